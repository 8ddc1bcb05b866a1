"""A played day as lessons for the dispatch policy's forecasts."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from crowdship_jax.envs.dispatch import Day, DispatchEnv
from crowdship_jax.envs.dispatch.decision import Decision
from crowdship_jax.envs.dispatch.learned import Learned
from crowdship_jax.envs.dispatch.ledger import blank_ledger, enter, fates
from crowdship_jax.envs.dispatch.observation import DAY_FEATURES, REQUEST_FEATURES
from crowdship_jax.envs.dispatch.state import DispatchState, is_over
from crowdship_jax.routing.routes import EMPTY

BATCHES, ROWS, DRAWS = 32, 1024, 3  # of a day, whose latest rows are kept; rows of a decision
CROWD = 16  # postponed requests from which a decision's rows count in full
ABOUT_NOW = 30.0, 90.0  # minutes before and after a decision, for the forecast of stress
LONGEST = 5.0  # typical trips; more counts as this


class Moments(NamedTuple):
    """[row] a decision, and one of the requests that it postponed."""

    now: Array
    day: Array  # [row, feature]
    is_real: Array
    number: Array  # of the request in the day
    features: Array  # [row, feature]
    ride: Array  # in typical trips
    trip: Array
    weight: Array  # 0 if none was postponed


class Lessons(NamedTuple):
    moments: Moments
    share: Array  # in typical trips, like the next
    detour: Array
    is_backup: Array
    backup_rate: Array  # of the requests placed about then


def play_for_lessons(
    env: DispatchEnv, policy: Learned, day: Day, key: Array
) -> tuple[Array, Lessons]:
    """The day's cost, and lessons as [batch, row]."""

    def take_turn(carry: tuple) -> tuple:
        state, ledger, moments = carry
        after, decision, is_begun = env.turn(state, policy)
        row = state.decisions % (ROWS // DRAWS) * DRAWS
        moments = jax.tree.map(
            lambda table, new: lax.dynamic_update_slice_in_dim(table, new, row, 0),
            moments,
            _moments(state, decision),
        )
        return after, enter(ledger, state, decision.trace.stops, is_begun), moments

    state = env.first_state(day, key)
    day = state.day
    carry = state, blank_ledger(day.instance), _no_moments()
    state, ledger, moments = lax.while_loop(lambda c: ~is_over(c[0]), take_turn, carry)
    share, detour, is_backup = fates(day.instance, ledger)
    since = day.placed - moments.now[:, None]
    is_near = day.instance.request_mask & (since > -ABOUT_NOW[0]) & (since <= ABOUT_NOW[1])
    lessons = Lessons(
        moments=moments,
        share=jnp.clip(share[moments.number] / moments.trip, 0, LONGEST),
        detour=jnp.clip(detour[moments.number] / moments.trip, 0, LONGEST),
        is_backup=is_backup[moments.number].astype(jnp.float32),
        backup_rate=(is_near & is_backup).sum(1) / jnp.maximum(is_near.sum(1), 1),
    )

    def deal(rows: Array) -> Array:
        """So that each batch spans the day."""
        return rows.reshape(-1, BATCHES, *rows.shape[1:]).swapaxes(0, 1)

    return state.cost, jax.tree.map(deal, lessons)


def forecast_loss(policy: Learned, lessons: Lessons) -> Array:
    """Of one batch."""
    moments = lessons.moments
    share, detour, odds = policy.fate(moments.features, moments.day, moments.ride)
    errors = (share - lessons.share) ** 2 + (detour - lessons.detour) ** 2
    surprise = optax.sigmoid_binary_cross_entropy(odds, lessons.is_backup)
    fate = moments.weight * ((1 - lessons.is_backup) * errors + 2 * surprise)
    stress = optax.sigmoid_binary_cross_entropy(policy.stress(moments.day), lessons.backup_rate)
    return (fate + moments.is_real * stress).mean()


def _no_moments() -> Moments:
    zeros, numbers = jnp.zeros(ROWS, jnp.float32), jnp.zeros(ROWS, jnp.int32)
    day, features = (
        jnp.zeros((ROWS, len(names)), jnp.float32) for names in (DAY_FEATURES, REQUEST_FEATURES)
    )
    return Moments(zeros, day, zeros, numbers, features, zeros, zeros + 1, zeros)


def _moments(state: DispatchState, decision: Decision) -> Moments:
    seen, slots = decision.observation, len(state.request)
    is_postponed = (state.request != EMPTY) & (decision.trace.stops.courier[:slots] == EMPTY)
    count = is_postponed.sum()
    # Steps of the golden ratio spread as evenly as random draws, and cost nothing.
    draws = (0.618034 * (DRAWS * state.decisions + jnp.arange(DRAWS))) % 1
    slot = (jnp.cumsum(is_postponed) > (draws * count)[:, None]).argmax(1)

    def each(value: Array | float) -> Array:
        return jnp.full((DRAWS, *jnp.shape(value)), value, jnp.float32)

    return Moments(
        now=each(state.now),
        day=each(seen.day),
        is_real=each(1),
        number=state.orders.numbers[state.request[slot]],
        features=seen.requests[slot],
        ride=seen.ride[slot] / seen.trip,
        trip=each(seen.trip),
        weight=each(jnp.minimum(count / CROWD, 1)),
    )
