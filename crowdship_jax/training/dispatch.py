"""Live dispatch as an objective for evolution strategies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
from jax import Array

from crowdship_jax.envs.dispatch import Day, DispatchEnv
from crowdship_jax.envs.dispatch.controllers import HEADS, INPUTS, MYOPIC_BIASES, Learned
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.networks import EntityNetwork, Params, layer_shapes
from crowdship_jax.learning.policy import load_policy, shipped_policy
from crowdship_jax.training.config import Config

# For each output, the inputs that are likely to matter most.
MAJOR_INPUTS = {
    "request": (
        "spare urgency unready length weight planned partners past_partners pickup_demand "
        "few_carriers few_carriers_later carriers_near "
        "backlog coming_shifts walk_ins rush idle_share handling",
        "urgency on_board backlog idle_share handling",
    ),
    "courier": ("shift_left demand handling", "shift_left leaving idle bag"),
    "route": (
        "leaving bag demand shift_after next_leg fetches detour "
        "backlog walk_ins idle_share handling",
        "gain_of_moving",
    ),
}
BIAS_REACH, MINOR_REACH = 1.6, 0.25


@dataclass(frozen=True)
class DispatchObjective:
    env: DispatchEnv
    generator: Callable[[Array], Day]
    network: EntityNetwork

    def first_params(self, key: Array) -> Params:
        inputs = {kind: np.zeros((1, size), np.float32) for kind, size, _ in HEADS}
        return jax.jit(self.network.init)(key, inputs)

    def baseline(self) -> Params:
        """Myopic."""
        params = self._filled(0)
        for kind, biases in MYOPIC_BIASES.items():
            params["params"][f"{kind}_out"]["bias"][:] = biases
        return params

    def reach(self) -> Params:
        """The episodes that evolution needs grow with the square of the weights that it tries."""
        params = self._filled(MINOR_REACH)
        for kind, outputs in MAJOR_INPUTS.items():
            last = params["params"][f"{kind}_out"]
            last["bias"][:] = BIAS_REACH
            for output, names in enumerate(outputs):
                last["kernel"][[INPUTS[kind].index(name) for name in names.split()], output] = 1
        return params

    def _filled(self, value: float) -> Params:
        layers = {
            name: {"kernel": np.full(shape, value, "f"), "bias": np.full(shape[1], value, "f")}
            for name, shape in layer_shapes(self.network).items()
        }
        return {"params": layers}

    def cost(self, params: Params, key: Array) -> Array:
        day_key, play_key = jax.random.split(key)
        return self.env.play(Learned(params, self.network), self.generator(day_key), play_key).cost


def dispatch_network(config: Config) -> EntityNetwork:
    return EntityNetwork(HEADS, config.network.hidden)


def dispatch_objective(config: Config) -> DispatchObjective:
    env = config.env
    requests, couriers = getattr(config.generator, "most_at_once", (0, 0))
    if requests > env.open_requests or couriers > env.open_couriers:
        raise CrowdshipError(
            f"The days have up to {requests} requests open and {couriers} couriers at hand at "
            f"once. Set env.open_requests={requests} env.open_couriers={couriers}."
        )
    return DispatchObjective(env, config.generator, dispatch_network(config))


def first_weights(config: Config, network: EntityNetwork) -> Params | None:
    if (source := config.start_from) is None:
        return None
    policy = shipped_policy("dispatch") if source == "shipped" else load_policy(Path(source))
    if policy.network != network:
        remedy = "Give a policy for live days."
        if getattr(policy.network, "heads", None) == HEADS:
            remedy = f"Set network.hidden={list(policy.network.hidden)}."
        raise CrowdshipError(f"start_from: {source} has another network than this run. {remedy}")
    return policy.params
