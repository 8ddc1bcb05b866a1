"""Live dispatch as an objective for evolution strategies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.envs.dispatch import Day, DispatchEnv
from crowdship_jax.envs.dispatch.learned import HEADS, LEVERS, MYOPIC_BIASES, Learned
from crowdship_jax.envs.dispatch.observation import DAY_FEATURES
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.evolution.step import Episode
from crowdship_jax.learning.blueprint import zero_params
from crowdship_jax.learning.networks import EntityNetwork, Params
from crowdship_jax.training.config import Config
from crowdship_jax.training.forecasts import Lessons, forecast_loss, play_for_lessons

# The gate is not trained. It gives days of short trips and long stops to the second expert.
EXPERTS, GATE = 2, {"trip": -8.0, "handling": 5.0}


@dataclass(frozen=True)
class DispatchObjective:
    """Evolution sets the levers, and the days that it plays teach the forecasts."""

    env: DispatchEnv
    generator: Callable[[Array], Day]
    network: EntityNetwork
    input_reach: float

    def first_params(self, key: Array) -> Params:
        inputs = {head: np.zeros((1, size), np.float32) for head, size, *_ in HEADS}
        day = np.zeros(len(DAY_FEATURES), np.float32)
        params = jax.tree.map(np.array, jax.jit(self.network.init)(key, inputs, day))
        for name, weight in GATE.items():
            params["params"]["gate"]["kernel"][DAY_FEATURES.index(name), 1] = weight
        return params

    def baseline(self) -> Params:
        """Myopic."""
        params = zero_params(self.network)
        for lever, bias in MYOPIC_BIASES.items():
            params["params"][f"{lever}_out"]["bias"] += bias
        return params

    def reach(self) -> Params:
        return self._on_levers(kernel=self.input_reach, bias=1)

    def play(self, params: Params, key: Array) -> Episode:
        day_key, play_key = jax.random.split(key)
        policy, day = Learned(params, self.network), self.generator(day_key)
        cost, lessons = play_for_lessons(self.env, policy, day, play_key)
        shares = policy.experts(lessons.moments.day).mean(
            (0, 1), where=lessons.moments.is_real[..., None] > 0
        )
        shares = jnp.nan_to_num(shares)  # a day without requests has no decision
        # A weight without effect on a day would only pick up its chance.
        use = self._on_levers(kernel=shares, bias=shares)
        return Episode(cost, partial(jax.tree.map, jnp.multiply, use), lessons)

    def loss(self, params: Params, lessons: Lessons) -> Array:
        return forecast_loss(Learned(params, self.network), lessons)

    def _on_levers(self, **values: Array | float) -> Params:
        params = zero_params(self.network)
        for lever in LEVERS:
            layer = params["params"][f"{lever}_out"]
            layer |= {name: layer[name] + value for name, value in values.items()}
        return params


def dispatch_objective(config: Config) -> DispatchObjective:
    env = config.env
    requests, couriers = getattr(config.generator, "most_at_once", (0, 0))
    if requests > env.open_requests or couriers > env.open_couriers:
        raise CrowdshipError(
            f"The days have up to {requests} requests open and {couriers} couriers at hand at "
            f"once. Set env.open_requests={requests} env.open_couriers={couriers}."
        )
    assert config.evolution is not None
    network = EntityNetwork(HEADS, config.network.hidden, len(DAY_FEATURES), EXPERTS)
    return DispatchObjective(env, config.generator, network, config.evolution.input_reach)
