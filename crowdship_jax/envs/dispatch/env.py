"""A live day as an episode: a step is one decision, and the minutes until the next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from crowdship_jax.envs.dispatch.advancing import advance
from crowdship_jax.envs.dispatch.decision import Controller, Decision, decide
from crowdship_jax.envs.dispatch.generator import Day
from crowdship_jax.envs.dispatch.observation import Observation, RouteView, observe
from crowdship_jax.envs.dispatch.replanning import Prices
from crowdship_jax.envs.dispatch.state import (
    DispatchState,
    admit,
    begin,
    has_no_more_news,
    is_over,
    take_snapshot,
)
from crowdship_jax.envs.dispatch.tracing import trace_routes
from crowdship_jax.envs.interface import TimeStep
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.runtime.jax_settings import shielded


class DispatchAction(NamedTuple):
    """The plainest `Controller`: its orders do not depend on the new plan."""

    price_list: Prices
    order_list: Array  # [courier slot] an `Order` each

    def prices(self, observation: Observation) -> Prices:
        return self.price_list

    def orders(self, observation: Observation, view: RouteView) -> Array:
        return self.order_list


class DayResult(NamedTuple):
    cost: Array
    backups: Array
    decisions: Array


@dataclass(frozen=True)
class DispatchEnv:
    """Observations and actions have a row for each slot of two windows of fixed size.

    A request or a courier that finds its window full is seen once a slot is free.
    """

    open_requests: int = 128
    open_couriers: int = 96
    every: float = 2.0  # minutes between decisions
    effort: float = 1.0  # rounds of the search at a decision, for each open request

    def __post_init__(self) -> None:
        for name in "open_requests", "open_couriers", "every", "effort":
            if not 0 < getattr(self, name) < NEVER:
                raise CrowdshipError(f"env.{name} must be above 0, not {getattr(self, name)}.")

    @shielded
    def reset(self, day: Day, key: Array) -> tuple[DispatchState, TimeStep]:
        state = self.first_state(day, key)
        return state, self._time_step(state, jnp.float32(0))

    @shielded
    def step(self, state: DispatchState, action: Controller) -> tuple[DispatchState, TimeStep]:
        """The reward is what the decision commits to pay, negated."""
        after = self.run(state, action, 1)
        return after, self._time_step(after, state.cost - after.cost)

    @shielded
    def play(self, controller: Controller, day: Day, key: Array) -> DayResult:
        """A whole day."""
        state = self.run(self.first_state(day, key), controller, 2**30)
        return DayResult(state.cost, state.outcomes[1], state.decisions)

    def first_state(self, day: Day, key: Array) -> DispatchState:
        if missing := sorted(day.instance.rules.keys() - {"may_carry", "target", "late_cost"}):
            raise CrowdshipError(f"DispatchEnv does not support the rule {missing[0]!r}.")
        day = jax.tree.map(jnp.asarray, day)
        return admit(begin(day, key, self.open_requests, self.open_couriers, self.every))

    def run(self, state: DispatchState, controller: Controller, decisions: int) -> DispatchState:
        """So many decisions, or fewer if the day is over."""
        last = state.decisions + decisions
        return lax.while_loop(
            lambda state: (state.decisions < last) & ~is_over(state),
            lambda state: self.turn(state, controller)[0],
            state,
        )

    def observe(self, state: DispatchState) -> Observation:
        snapshot = take_snapshot(state, self.every)
        return observe(snapshot, trace_routes(snapshot.instance, snapshot.routes))

    def turn(
        self, state: DispatchState, controller: Controller
    ) -> tuple[DispatchState, Decision, Array]:
        """One decision: the state after it, the decision, and [stop] those set off for."""
        snapshot = take_snapshot(state, self.every)
        rounds = jnp.ceil(self.effort * snapshot.instance.request_mask.sum()).astype(jnp.int32)
        # By the clock, so that two policies meet the same random numbers at the same minute.
        key = jax.random.fold_in(state.key, jnp.round(state.now / self.every).astype(jnp.int32))
        decision = decide(controller, snapshot, rounds, key)
        calls_backup = decision.calls_backup | (decision.is_stranded & has_no_more_news(state))
        decision = decision._replace(calls_backup=calls_backup)
        state, is_begun = advance(state, snapshot, decision, self.every)
        return admit(state), decision, is_begun

    def _time_step(self, state: DispatchState, reward: Array) -> TimeStep:
        observation: Any = self.observe(state)
        no, none = jnp.bool_(False), jnp.float32(0)
        return TimeStep(observation, reward, is_over(state), no, none, state.cost)
