"""A live day as a DQN can play it: now and then it chooses one of several hand-set rules."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from crowdship_jax.envs.dispatch.controllers import FIXED, MYOPIC, HandRule
from crowdship_jax.envs.dispatch.env import DispatchEnv
from crowdship_jax.envs.dispatch.generator import Day
from crowdship_jax.envs.dispatch.observation import Observation, RouteView
from crowdship_jax.envs.dispatch.replanning import Prices
from crowdship_jax.envs.dispatch.snapshot import direct_rides
from crowdship_jax.envs.dispatch.state import DispatchState, is_over
from crowdship_jax.envs.interface import TimeStep
from crowdship_jax.routing.routes import EMPTY

RULES = {
    "fixed": FIXED,
    "myopic": MYOPIC,
    "take more": FIXED._replace(premium=2.5 * FIXED.premium),
    "take less": FIXED._replace(premium=0.4 * FIXED.premium),
    "leave sooner": FIXED._replace(slack=2 * FIXED.slack),
    "leave later": FIXED._replace(slack=0.5 * FIXED.slack),
    "hurry": FIXED._replace(premium=2.5 * FIXED.premium, slack=2 * FIXED.slack, haste=0.1),
}


def rule_of(action: Array) -> HandRule:
    return jax.tree.map(lambda *values: jnp.array(values, jnp.float32)[action], *RULES.values())


@dataclass(frozen=True)
class RuleChoiceEnv:
    """The reward is the cost of lone trips for the requests dealt with, less what was paid.

    The first term is the same over a day for any policy, and takes most of the noise out.
    """

    day: DispatchEnv = field(default_factory=DispatchEnv)
    decisions: int = 10  # for which a choice holds

    @property
    def action_names(self) -> tuple[str, ...]:
        return tuple(RULES)

    def reset(self, day: Day, key: Array) -> tuple[DispatchState, TimeStep]:
        state = self.day.first_state(day, key)
        return state, self._time_step(state, jnp.float32(0))

    def step(self, state: DispatchState, action: Array) -> tuple[DispatchState, TimeStep]:
        after = self.day.run(state, rule_of(action), self.decisions)
        return after, self._time_step(after, _surplus(after) - _surplus(state))

    def _time_step(self, state: DispatchState, reward: Array) -> TimeStep:
        no, none = jnp.bool_(False), jnp.float32(0)
        return TimeStep(self.day.observe(state).day, reward, is_over(state), no, none, state.cost)


def _surplus(state: DispatchState) -> Array:
    """In percent of the lone trips of the whole day."""
    instance, orders = state.day.instance, state.orders
    minutes = direct_rides(instance) + instance.service.reshape(2, -1).sum(0)
    lone = jnp.where(instance.request_mask, instance.pay.mean() * minutes, 0)
    by_turn = lone[orders.numbers]
    placed = jnp.where(jnp.arange(len(by_turn)) < orders.taken, by_turn, 0).sum()
    waiting = jnp.where((state.request != EMPTY) & ~state.is_aboard, by_turn[state.request], 0)
    return 100 * (placed - waiting.sum() - state.cost) / (lone.sum() + 1e-9)


@struct.dataclass
class RuleChooser:
    """A Q-network of `RuleChoiceEnv` as a controller."""

    params: Any
    network: Any = struct.field(pytree_node=False)

    def prices(self, observation: Observation) -> Prices:
        return self._rule(observation).prices(observation)

    def orders(self, observation: Observation, view: RouteView) -> Array:
        return self._rule(observation).orders(observation, view)

    def _rule(self, observation: Observation) -> HandRule:
        return rule_of(self.network.apply(self.params, observation.day).argmax())
