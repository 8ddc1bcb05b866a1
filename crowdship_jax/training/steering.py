"""Steering the search as an objective for evolution strategies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from crowdship_jax.envs.search import SteeringEnv
from crowdship_jax.envs.search.features import FEATURES
from crowdship_jax.envs.search.levers import Levers
from crowdship_jax.evolution.step import Episode
from crowdship_jax.learning.blueprint import zero_params
from crowdship_jax.learning.networks import Params, QNetwork
from crowdship_jax.routing.instance import Instance
from crowdship_jax.training.config import Config

RAMP = 0.6  # of the noise: the part that changes with a run's progress


@dataclass(frozen=True)
class SteeringObjective:
    """Noise goes on the levers, which are few, and the gradient carries it to every weight."""

    env: SteeringEnv
    generator: Callable[[Array], Instance]
    network: QNetwork
    input_reach: float

    def first_params(self, key: Array) -> Params:
        params = jax.jit(self.network.init)(key, np.zeros(len(FEATURES), np.float32))
        params = jax.tree.map(np.array, params)
        params["params"]["actions"]["kernel"][:] = 0
        return params

    def baseline(self) -> Params:
        """The hand-set schedule."""
        return zero_params(self.network, len(FEATURES))

    def reach(self) -> Params:
        params = self.baseline()
        last = params["params"]["actions"]
        last["bias"] += 1
        if self.input_reach and not self.network.hidden:
            last["kernel"][list(FEATURES).index("progress")] = RAMP
        return params

    def play(self, params: Params, key: Array) -> Episode:
        def step(carry: tuple, _: None) -> tuple[tuple, Array]:
            state, seen = carry
            outputs: Any = self.network.apply(params, seen.observation)
            return self.env.step(state, outputs), seen.observation

        problem_key, play_key = jax.random.split(key)
        first = self.env.reset(self.generator(problem_key), play_key)
        (_, last), observations = lax.scan(step, first, length=self.env.steps)

        def credit(noise: Params) -> Params:
            _, levers_by = jax.linearize(lambda own: self.network.apply(own, observations), params)
            [change] = jax.linear_transpose(levers_by, params)(levers_by(noise) / self.env.steps)
            bias = change["params"]["actions"]["bias"]
            change = jax.tree.map(lambda part: self.input_reach * part, change)
            change["params"]["actions"]["bias"] = bias
            return change

        return Episode(last.cost, credit, None)

    def loss(self, params: Params, lessons: None) -> Array:
        return jnp.float32(0)


def steering_objective(config: Config) -> SteeringObjective:
    assert config.evolution is not None
    network = QNetwork(len(Levers._fields), config.network.hidden)
    return SteeringObjective(config.env, config.generator, network, config.evolution.input_reach)
