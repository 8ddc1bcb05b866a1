"""Carry a decision out: who sets off, who refuses, and what is paid."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from crowdship_jax.envs.dispatch.decision import Decision
from crowdship_jax.envs.dispatch.snapshot import (
    RECENT_BACKUPS,
    RECENT_REQUESTS,
    Snapshot,
)
from crowdship_jax.envs.dispatch.state import DispatchState, latest_events
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.kernel import scramble, uniform


def advance(
    state: DispatchState, snapshot: Snapshot, decision: Decision, every: float
) -> tuple[DispatchState, Array]:
    """Set off as decided, and pay. Also gives the stops begun. After a refusal the clock stands."""
    instance, times, count = snapshot.instance, decision.trace.stops, len(state.request)
    courier, is_stand_in = times.courier, jnp.pad(state.is_aboard, (0, count))
    is_begun = (courier != EMPTY) & decision.goes[courier] & (times.leave < every) & ~is_stand_in
    is_refused, is_begun = _refusals(state, decision, is_begun)
    is_picked, is_delivered = jnp.split(is_begun, 2)
    state = _pay_and_ride(state, snapshot, decision, is_begun)

    is_closed = is_delivered | decision.calls_backup
    is_mine = courier[:count, None] == jnp.arange(instance.num_couriers)
    may_carry = jnp.where(is_picked[:, None], is_mine, state.may_carry)
    called = decision.calls_backup.sum()
    ranks = jnp.arange(RECENT_BACKUPS) - called
    state = state._replace(
        now=state.now + jnp.where(is_refused.any(), 0, every),
        decisions=state.decisions + 1,
        request=jnp.where(is_closed, EMPTY, state.request),
        is_aboard=(state.is_aboard | is_picked) & ~is_closed,
        may_carry=may_carry & ~(is_refused[:, None] & is_mine),
        successor=_without(decision.routes.successor, jnp.tile(is_delivered | is_refused, 2)),
        backup_times=jnp.where(ranks < 0, state.now, state.backup_times[ranks]),
        offers=state.offers + jnp.stack([(is_picked | is_refused).sum(), is_refused.sum()]),
        cost=state.cost + jnp.where(decision.calls_backup, instance.backup_cost, 0).sum(),
        outcomes=state.outcomes + jnp.stack([is_delivered.sum(), called]),
    )
    return state, is_begun


def _refusals(state: DispatchState, decision: Decision, is_begun: Array) -> tuple[Array, Array]:
    """[request] refused, and [stop] begun all the same. A pair's answer never changes."""
    times, count = decision.trace.stops, len(state.request)
    salt = scramble(jax.random.key_data(state.key)[-1], state.fleet.turn[times.courier[:count]])
    is_refused = is_begun[:count] & (uniform(salt, state.request) < state.day.refusals)
    is_refusal = jnp.pad(is_refused, (0, count))

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Nothing behind a refused stop is begun."""
        follows = is_begun & (times.before < 2 * count) & carry[0][times.before]
        return carry[0] | follows, (follows & ~carry[0]).any()

    is_off, _ = lax.while_loop(lambda carry: carry[1], spread, (is_refusal, is_refused.any()))
    return is_refused, is_begun & ~is_off


def _pay_and_ride(
    state: DispatchState, snapshot: Snapshot, decision: Decision, is_begun: Array
) -> DispatchState:
    day, instance, fleet = state.day.instance, snapshot.instance, state.fleet
    times, successor, count = decision.trace.stops, decision.routes.successor, len(state.request)
    request = state.orders.numbers[state.request]
    following = successor[: 2 * count]
    is_last = is_begun & ~((following < 2 * count) & is_begun[following])
    last = jnp.full(len(fleet.at), EMPTY, jnp.int32)
    last = last.at[jnp.where(is_last, times.courier, len(last))].set(
        jnp.arange(2 * count), mode="drop"
    )
    reached = jnp.concatenate([request, request + day.num_requests])[last]

    stand = latest_events(state.orders, RECENT_REQUESTS, state.now)[0][decision.stand]
    way = instance.pace * day.distance(fleet.at, stand)
    home = day.destination(fleet.number)
    moves = (decision.stand != EMPTY) & (
        instance.start + way + instance.pace * day.distance(stand, home) <= instance.end
    )
    rides = (last != EMPTY) | moves
    at = jnp.where(moves, stand, jnp.where(rides, reached, fleet.at))
    free_at = state.now + jnp.where(moves, instance.start + way, times.departure[last])

    # The way home is paid ahead, and put right with each further stop.
    homeward = day.distance(at, home) - fleet.has_worked * day.distance(fleet.at, home)
    minutes = instance.pace * homeward + jnp.where(moves, way, 0)
    by_courier = jnp.where(rides, instance.fixed_cost + instance.pay * minutes, 0)
    by_stop = instance.pay[times.courier] * (times.ride + instance.service)
    if "target" in instance.rules:
        rules = instance.rules
        by_stop += rules["late_cost"] * jnp.maximum(times.departure - rules["target"], 0)
    return state._replace(
        fleet=fleet._replace(
            at=at,
            free_at=jnp.where(rides, free_at, fleet.free_at),
            has_worked=fleet.has_worked | rides,
        ),
        cost=state.cost + by_courier.sum() + jnp.where(is_begun, by_stop, 0).sum(),
    )


def _without(successor: Array, is_gone: Array) -> Array:
    """Unlink the stops that are gone."""

    def leads_to_gone(successor: Array) -> Array:
        return (successor >= 0) & (successor < len(is_gone)) & is_gone[successor]

    successor = lax.while_loop(
        lambda successor: leads_to_gone(successor).any(),
        lambda successor: jnp.where(leads_to_gone(successor), successor[successor], successor),
        successor,
    )
    return jnp.where(jnp.pad(is_gone, (0, len(successor) - len(is_gone))), EMPTY, successor)
