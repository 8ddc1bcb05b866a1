"""Solve a problem by playing one episode with a policy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.paper.env import PaperEnv
from crowdship_jax.envs.paper.state import Action, PaperState
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import Routes
from crowdship_jax.routing.solver import Outcome, Stretch

NOT_A_STEP = 2**31 - 1  # the environment folds each step's number into the same key


@dataclass(frozen=True)
class PaperSolver:
    """Takes the action of the highest Q-value, or a random one if `q_values` is None.

    With `exploration`, each key draws its own chance of a random action, from 0 up to that value,
    so that sampled episodes range from the greedy one to bold ones.
    """

    env: PaperEnv
    q_values: Callable[[Any, Array], Array] | None
    exploration: float = 0.0

    def start(self, instance: Instance, routes: Routes, key: Array) -> PaperState:
        return self.env.reset_to(instance, routes, key)[0]

    def advance(
        self, params: Any, instance: Instance, state: PaperState, stretch: Stretch
    ) -> PaperState:
        last = state.steps + jnp.minimum(stretch.steps, self.env.max_steps - state.steps)
        return jax.lax.while_loop(
            lambda state: state.steps < last,
            lambda state: self.env.step(state, self._act(params, state))[0],
            state,
        )

    def outcome(self, instance: Instance, state: PaperState) -> Outcome:
        return Outcome(state.best_routes, state.best_cost, state.steps >= self.env.max_steps)

    def _act(self, params: Any, state: PaperState) -> Array:
        boldness_key, action_key = jax.random.split(jax.random.fold_in(state.key, NOT_A_STEP))
        chance, pick = jax.random.uniform(jax.random.fold_in(action_key, state.steps), (2,))
        at_random = (pick * len(Action)).astype(jnp.int32)
        if self.q_values is None:
            return at_random
        greedy = jnp.argmax(self.q_values(params, self.env.observe(state)))
        if not self.exploration:
            return greedy
        boldness = self.exploration * jax.random.uniform(boldness_key)
        return jnp.where(chance < boldness, at_random, greedy)
