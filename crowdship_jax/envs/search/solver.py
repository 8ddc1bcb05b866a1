"""Solve a problem by playing one search episode, in stretches that need not match its steps."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from crowdship_jax.envs.search.actions import ACTIONS, levers_of
from crowdship_jax.envs.search.env import (
    ROUND_WORK,
    UNLIMITED,
    SearchProgress,
    SteeringEnv,
    advance_burst,
    begin,
    choose,
    end_step,
    is_building,
)
from crowdship_jax.envs.search.observation import survey
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import Routes
from crowdship_jax.routing.solver import Outcome, Stretch
from crowdship_jax.search.blocks import Layout
from crowdship_jax.search.chains import best_routes
from crowdship_jax.search.kernel import below


class Chooser(IntEnum):
    LEARNED = 0
    FIXED = 1
    RANDOM = 2


class SearchParams(NamedTuple):
    weights: Any
    chooser: ArrayLike  # [] data, so that the three share one compilation


class SolverState(NamedTuple):
    layout: Layout
    progress: SearchProgress
    rounds: Array  # [] made so far


@dataclass(frozen=True)
class SearchSolver:
    """An iteration is a round; when timed, as much work as a typical round takes.

    The first plan is built first, which counts against a time limit but not against rounds. Last,
    the best plan is offered every request that it leaves to the backup vehicle once more.
    """

    env: SteeringEnv
    network: Any  # whose `apply` goes from observations to actions or their values

    def start(self, instance: Instance, routes: Routes | LinkedRoutes, key: Array) -> SolverState:
        return SolverState(*begin(instance, routes, key), jnp.float32(0))

    def advance(
        self, params: SearchParams, instance: Instance, state: SolverState, stretch: Stretch
    ) -> SolverState:
        layout, last_step = state.layout, self.env.steps
        effort = stretch.total / jnp.maximum(layout.num_requests, 1)
        steps = jnp.asarray(stretch.steps, jnp.float32)

        def next_step(progress: SearchProgress, was_building: Array) -> SearchProgress:
            progress = end_step(self.env, layout, progress, effort, is_first=was_building)
            levers = self._levers(params, progress, effort)
            built = jnp.where(progress.step == last_step, 0, progress.chain.built)
            progress = progress._replace(chain=progress.chain._replace(built=built))
            return choose(self.env, progress, levers)

        def burst(carry: tuple) -> tuple:
            progress, spent, rounds, _ = carry
            building, is_last_pass = is_building(layout, progress), progress.step == last_step
            boundary = (progress.step + 1) / last_step
            share = (boundary - stretch.begin) / jnp.maximum(stretch.end - stretch.begin, 1e-9)
            left = jnp.round(steps * jnp.where(building, 1, jnp.clip(share, 0, 1))) - spent
            is_free = building & (is_last_pass | jnp.logical_not(stretch.timed))
            left = jnp.where(is_free, UNLIMITED / ROUND_WORK, jnp.where(is_last_pass, 0, left))
            progress = advance_burst(
                layout,
                progress,
                rounds=jnp.where(stretch.timed, UNLIMITED, left),
                work=jnp.where(stretch.timed, left * ROUND_WORK, UNLIMITED),
            )
            made = jnp.where(building, 0, progress.chain.tally.rounds)
            spent += jnp.where(stretch.timed, progress.chain.tally.work / ROUND_WORK, made)
            is_over = jnp.where(building, ~is_building(layout, progress), boundary <= stretch.end)
            is_over &= ~is_last_pass
            progress = lax.cond(is_over, next_step, lambda same, _: same, progress, building)
            return progress, spent, rounds + made, is_over

        carry = state.progress, jnp.float32(0), state.rounds, layout.num_requests > 0
        progress, _, rounds, _ = lax.while_loop(lambda carry: carry[3], burst, carry)
        return state._replace(progress=progress, rounds=rounds)

    def outcome(self, instance: Instance, state: SolverState) -> Outcome:
        layout, chain = state.layout, state.progress.chain
        is_trivial = (layout.num_requests == 0) | (layout.num_couriers == 0)
        return Outcome(
            routes=best_routes(layout, chain),
            cost=survey(layout, chain).cost - chain.excess,
            finished=is_trivial | (state.progress.step == self.env.steps),
            iterations=state.rounds,
        )

    def _levers(self, params: SearchParams, progress: SearchProgress, effort: Array) -> Array:
        outputs = self.network.apply(params.weights, self.env.observe(progress, effort))
        learned = self.env.levers(self.env.greedy(outputs, effort), progress.easing)
        any_action = below(progress.chain.rng, progress.step, len(ACTIONS))
        at_random = levers_of(any_action, progress.easing)
        return jnp.stack([learned, jnp.zeros_like(learned), at_random])[params.chooser]
