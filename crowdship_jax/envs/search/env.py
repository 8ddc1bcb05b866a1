"""The search as an episode: a step is a burst of rounds under the levers of its action."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from crowdship_jax.envs.interface import TimeStep
from crowdship_jax.envs.search.actions import ACTIONS, FIXED_ACTION, levers_of
from crowdship_jax.envs.search.features import features
from crowdship_jax.envs.search.levers import Levers, from_units
from crowdship_jax.envs.search.observation import Survey, observe, survey
from crowdship_jax.envs.search.schedule import (
    FADING,
    STANDARD,
    easing_for,
    no_easing,
    tactic_for,
)
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.linked import LinkedRoutes, link, unlink
from crowdship_jax.routing.routes import Routes
from crowdship_jax.runtime.jax_settings import shielded
from crowdship_jax.search.blocks import NEARBY_BLOCKS, Layout, lay_out
from crowdship_jax.search.chains import (
    Chain,
    RoundCounts,
    best_routes,
    no_counts,
    return_to_best,
    start_chain,
)
from crowdship_jax.search.easing import Easing
from crowdship_jax.search.rounds import Burst, run_burst
from crowdship_jax.search.rules import with_bags
from crowdship_jax.search.tactic import Tactic

ROUND_WORK = 8000.0  # a typical round's `LegTable.work`
UNLIMITED = 1e30
# The gain, in percent, that a Q-network must expect before it departs from the hand-set action.
# Smaller differences between its values are mostly noise.
CONFIDENCE = 0.1


class SearchProgress(NamedTuple):
    """Everything of an episode that changes."""

    chain: Chain
    plan: Survey  # as of the start of this step
    step: Array  # [] bursts finished
    tactic: Tactic  # of the latest burst
    tally: RoundCounts  # of the latest burst
    first_cost: Array  # [] of the constructed plan
    improved_at: Array  # [] the step that last lowered the best cost
    easing: Easing  # of this step
    levers: Array  # [lever] of the latest burst


class SearchState(NamedTuple):
    layout: Layout
    progress: SearchProgress
    effort: Array  # [] the episode's budget, in typical rounds for each request


@dataclass(frozen=True)
class SteeringEnv:
    """An action is a number for each of `Levers`, in its unit; all 0 is the hand-set schedule.

    The budget is counted in work, not in rounds, so an agent pays for choosing slow rounds.
    """

    steps: int = 16
    min_effort: float = 20.0  # `reset` draws the effort between these two, log-uniformly
    max_effort: float = 200.0

    @shielded
    def reset(self, instance: Instance, key: Array) -> tuple[SearchState, TimeStep]:
        """Build a first plan by cheapest insertion."""
        chain_key, effort_key = jax.random.split(key)
        layout, progress = begin(instance, None, chain_key)
        effort = self.min_effort * (self.max_effort / self.min_effort) ** jax.random.uniform(
            effort_key
        )
        progress = advance_burst(layout, progress, UNLIMITED, UNLIMITED)
        state = SearchState(layout, end_step(self, layout, progress, effort, is_first=True), effort)
        return state, self._time_step(state, jnp.float32(0))

    @shielded
    def step(self, state: SearchState, action: Array) -> tuple[SearchState, TimeStep]:
        """The reward is the fall in the best cost, in percent of the first plan's cost."""
        layout, progress, effort = state
        is_live = progress.step < self.steps
        work = is_live * effort * layout.num_requests * ROUND_WORK / self.steps
        after = choose(self, progress, self.levers(action, progress.easing))
        after = advance_burst(layout, after, UNLIMITED, work)
        after = end_step(self, layout, after, effort, is_first=False)
        reward = 100 * after.tally.gain / (progress.first_cost + 1e-9)
        after = jax.tree.map(lambda new, old: jnp.where(is_live, new, old), after, progress)
        state = state._replace(progress=after)
        return state, self._time_step(state, reward)

    @shielded
    def best_routes(self, state: SearchState) -> Routes:
        return unlink(state.layout.instance, best_routes(state.layout, state.progress.chain))

    def levers(self, action: Array, easing: Easing) -> Array:
        return from_units(action)

    def greedy(self, outputs: Array, effort: Array) -> Array:
        """The action of a network that solves. What it learned on shorter runs fades out."""
        return outputs * jnp.minimum(self.max_effort / (effort + 1e-6), 1) ** 2

    def observe(self, progress: SearchProgress, effort: Array) -> Array:
        return features(progress.plan, progress.easing, progress.step / self.steps)

    def _time_step(self, state: SearchState, reward: Array) -> TimeStep:
        return TimeStep(
            observation=self.observe(state.progress, state.effort),
            reward=reward,
            done=state.progress.step >= self.steps,
            truncated=jnp.bool_(False),
            penalty=jnp.float32(0),
            cost=_best_cost(state.progress),
        )


@dataclass(frozen=True)
class SearchEnv(SteeringEnv):
    """The same for a DQN: an action is one of a few settings of the levers."""

    @property
    def action_names(self) -> tuple[str, ...]:
        return tuple(ACTIONS)

    def levers(self, action: Array, easing: Easing) -> Array:
        return levers_of(action, easing)

    def greedy(self, outputs: Array, effort: Array) -> Array:
        return jnp.argmax(outputs.at[FIXED_ACTION].add(CONFIDENCE))

    def observe(self, progress: SearchProgress, effort: Array) -> Array:
        percent = 100 / (progress.first_cost + 1e-9)
        return observe(
            progress.plan,
            progress.tally,
            progress=progress.step / self.steps,
            effort=effort,
            heat=jnp.exp(Levers(*progress.levers).heat),
            excess=percent * progress.chain.excess,
            fallen=percent * (progress.first_cost - _best_cost(progress)),
            stagnation=(progress.step - progress.improved_at) / self.steps,
        )


def _best_cost(progress: SearchProgress) -> Array:
    return progress.plan.cost - progress.chain.excess


def begin(
    instance: Instance, routes: Routes | LinkedRoutes | None, key: Array
) -> tuple[Layout, SearchProgress]:
    instance = jax.tree.map(jnp.asarray, instance)
    layout = lay_out(instance)
    chain = start_chain(layout, with_bags(instance, link(instance, routes)), key)
    plan, zero = survey(layout, chain), jnp.int32(0)
    tactic, levers = jax.tree.map(jnp.float32, STANDARD), jnp.asarray(Levers().as_array())
    return layout, SearchProgress(
        chain, plan, zero, tactic, chain.tally, plan.cost, zero, no_easing(), levers
    )


def is_building(layout: Layout, progress: SearchProgress) -> Array:
    return progress.chain.built < layout.num_requests


def choose(env: SteeringEnv, progress: SearchProgress, levers: Array) -> SearchProgress:
    middle = (progress.step + 0.5) / env.steps
    tactic = tactic_for(progress.plan, progress.easing, levers, middle)
    return progress._replace(tactic=tactic, levers=levers, tally=no_counts())


def advance_burst(
    layout: Layout,
    progress: SearchProgress,
    rounds: ArrayLike,
    work: ArrayLike,
) -> SearchProgress:
    """Go on with this step's burst, or with the first plan, for so many rounds or so much work."""
    tactic = progress.tactic
    thorough = tactic._replace(breadth=NEARBY_BLOCKS + 1.0, blink=0.0)
    building = is_building(layout, progress)
    burst = Burst(
        tactic=jax.tree.map(lambda a, b: jnp.where(building, a, b), thorough, tactic),
        unit_cost=progress.plan.unit_cost,
        temperature=progress.plan.unit_cost * tactic.heat,
        rounds=jnp.asarray(rounds, jnp.float32),
        work=jnp.asarray(work, jnp.float32),
        easing=progress.easing,
    )
    chain = run_burst(layout, progress.chain, burst)
    return progress._replace(chain=chain, tally=jax.tree.map(jnp.add, progress.tally, chain.tally))


def end_step(
    env: SteeringEnv, layout: Layout, progress: SearchProgress, effort: Array, is_first: ArrayLike
) -> SearchProgress:
    """End a step, or the construction if `is_first`."""
    step, chain, last = jnp.where(is_first, 0, progress.step + 1), progress.chain, progress.easing
    plan = survey(layout, chain)
    easing = easing_for(layout, chain, plan, last, progress.levers, step / env.steps, effort)
    has_failed = last.is_on & ~easing.is_on & (chain.backup_excess + chain.fee_excess > 0)
    returns = (has_failed & (chain.excess > 0)) | (step == env.steps)
    plan = plan._replace(cost=plan.cost - jnp.where(returns, chain.excess, 0))
    chain = lax.cond(returns, return_to_best, lambda _, same: same, layout, chain)
    return progress._replace(
        chain=chain._replace(absences=chain.absences * FADING),
        easing=easing,
        plan=plan,
        step=step,
        tally=jax.tree.map(lambda count: jnp.where(is_first, 0, count), progress.tally),
        first_cost=jnp.where(is_first, plan.cost, progress.first_cost),
        improved_at=jnp.where(progress.tally.gain > 0, step, progress.improved_at),
    )
