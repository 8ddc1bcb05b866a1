"""A day under way: a window of fixed size on the open requests and the couriers at hand."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.dispatch.generator import Day
from crowdship_jax.envs.dispatch.snapshot import (
    LOOKAHEAD,
    RECENT_AGES,
    RECENT_BACKUPS,
    RECENT_COURIERS,
    RECENT_REQUESTS,
    SHORT_NOTICE,
    Past,
    Snapshot,
)
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY


class Queue(NamedTuple):
    """Events of one kind in the order of their times, then NEVER."""

    numbers: Array  # [event] of the request or courier in the day
    times: Array  # [event]
    taken: Array  # [] how many have happened


class Fleet(NamedTuple):
    """[slot] The couriers at hand come first."""

    number: Array  # in the day; EMPTY for a free slot
    turn: Array  # in the queue
    at: Array  # the day's node at which the stop under way is
    free_at: Array
    has_worked: Array


class DispatchState(NamedTuple):
    day: Day
    key: Array
    now: Array  # []
    decisions: Array  # [] so far
    orders: Queue
    shifts: Queue
    walk_ins: Queue
    request: Array  # [slot] its turn in `orders`; EMPTY for a free slot
    is_aboard: Array  # [slot]
    fleet: Fleet
    may_carry: Array  # [request slot, courier slot]
    successor: Array  # [stop or origin of the window] the plan
    backup_times: Array  # [recent backup]
    offers: Array  # [2] made and refused
    cost: Array  # [] so far
    outcomes: Array  # [2] requests delivered, and left to the backup vehicle


def begin(day: Day, key: Array, requests: int, couriers: int, every: float) -> DispatchState:
    instance = day.instance
    is_walk_in = instance.courier_mask & (instance.start - day.announced <= SHORT_NOTICE)
    entry = jnp.maximum(day.announced, instance.start - LOOKAHEAD)
    orders = _queue(day.placed, instance.request_mask)
    none, zeros = jnp.full(couriers, EMPTY, jnp.int32), jnp.zeros(couriers, jnp.float32)
    homes = 2 * requests + couriers + jnp.arange(couriers, dtype=jnp.int32)
    first = jnp.where(orders.times[0] < NEVER, orders.times[0], 0)
    return DispatchState(
        day=day,
        key=key,
        now=jnp.ceil(first / every) * every,
        decisions=jnp.int32(0),
        orders=orders,
        shifts=_queue(entry, instance.courier_mask),
        walk_ins=_queue(day.announced, is_walk_in),
        request=jnp.full(requests, EMPTY, jnp.int32),
        is_aboard=jnp.zeros(requests, bool),
        fleet=Fleet(none, none, none, zeros, zeros > 0),
        may_carry=jnp.ones((requests, couriers), bool),
        successor=jnp.concatenate([jnp.full(2 * requests, EMPTY, jnp.int32), homes]),
        backup_times=jnp.full(RECENT_BACKUPS, -NEVER, jnp.float32),
        offers=jnp.zeros(2, jnp.float32),
        cost=jnp.float32(0),
        outcomes=jnp.zeros(2, jnp.int32),
    )


def _queue(times: Array, mask: Array) -> Queue:
    times = jnp.append(jnp.where(mask, times, NEVER), NEVER)
    numbers = jnp.argsort(times).astype(jnp.int32)
    return Queue(jnp.minimum(numbers, len(mask) - 1), times[numbers], jnp.int32(0))


def _take(queue: Queue, is_free: Array, now: Array) -> tuple[Queue, Array, Array]:
    """Fill free slots with what has happened; the rest waits. Which slots, and with what turn."""
    turn = jnp.minimum(queue.taken + jnp.cumsum(is_free) - 1, len(queue.times) - 1)
    is_new = is_free & (queue.times[turn] <= now)
    return queue._replace(taken=queue.taken + is_new.sum()), is_new, turn


def has_no_more_news(state: DispatchState) -> Array:
    times = jnp.concatenate([state.orders.times, state.shifts.times])
    return ((times <= state.now) | (times >= NEVER)).all()


def is_over(state: DispatchState) -> Array:
    return (state.request == EMPTY).all() & (state.orders.times[state.orders.taken] >= NEVER)


def admit(state: DispatchState) -> DispatchState:
    """Let in what has become known by now, in place of the couriers whose shifts are over."""
    instance, state = state.day.instance, _retire(state)
    orders, is_new, turn = _take(state.orders, state.request == EMPTY, state.now)
    shifts, joins, rank = _take(state.shifts, state.fleet.number == EMPTY, state.now)
    number = shifts.numbers[rank]
    joining = Fleet(number, rank, instance.origin(number), instance.start[number], ~joins)
    fleet = jax.tree.map(lambda new, old: jnp.where(joins, new, old), joining, state.fleet)
    request = jnp.where(is_new, turn, state.request)
    may_carry = jnp.bool_(True)
    if "may_carry" in instance.rules:
        may_carry = instance.rules["may_carry"][orders.numbers[request][:, None], fleet.number]
    is_new_pair = (is_new[:, None] | joins) & ~state.is_aboard[:, None]
    return state._replace(
        orders=orders,
        shifts=shifts,
        walk_ins=_take(state.walk_ins, jnp.ones(RECENT_COURIERS, bool), state.now)[0],
        request=request,
        fleet=fleet,
        may_carry=jnp.where(is_new_pair, may_carry, state.may_carry),
    )


def _retire(state: DispatchState) -> DispatchState:
    instance, fleet = state.day.instance, state.fleet
    stops, couriers = 2 * len(state.request), len(fleet.number)
    is_over = (instance.end[fleet.number] <= state.now) & (state.successor[stops:] >= stops)
    stays = (fleet.number != EMPTY) & ~is_over
    slot = jnp.where(stays, jnp.cumsum(stays) - 1, couriers - jnp.cumsum(~stays))
    source = jnp.zeros_like(slot).at[slot].set(jnp.arange(couriers), unique_indices=True)
    home = state.successor - stops - couriers
    successor = jnp.where(home >= 0, stops + couriers + slot[home], state.successor)
    fleet = fleet._replace(number=jnp.where(stays, fleet.number, EMPTY))
    return state._replace(
        fleet=jax.tree.map(lambda column: column[source], fleet),
        may_carry=state.may_carry[:, source],
        successor=jnp.concatenate([successor[:stops], successor[stops:][source]]),
    )


def take_snapshot(state: DispatchState, every: float) -> Snapshot:
    day, fleet, now, aboard = state.day.instance, state.fleet, state.now, state.is_aboard
    request, courier = state.orders.numbers[state.request], fleet.number
    is_open, stops = state.request != EMPTY, jnp.concatenate([request, request + day.num_requests])
    start = jnp.maximum(fleet.free_at - now, 0)
    holder = jnp.argmax(state.may_carry, axis=1)
    pickups = jnp.where(aboard, fleet.at[holder], request)
    nodes = jnp.concatenate([pickups, stops[len(request) :], fleet.at, day.destination(courier)])
    is_real = jnp.concatenate([is_open, is_open, *[courier != EMPTY] * 2])
    nodes = jnp.where(is_real, nodes, state.orders.numbers[0])

    def by_stop(values: Array, stand_in: Array | float) -> Array:
        return jnp.where(jnp.pad(aboard, (0, len(aboard))), stand_in, values)

    minutes = None
    if day.minutes is not None:
        is_stay = (nodes[:, None] == nodes) & jnp.pad(aboard, (0, len(nodes) - len(aboard)))
        minutes = jnp.where(is_stay, 0, day.minutes[nodes[:, None], nodes])
    rules = {"may_carry": state.may_carry, "on_board": aboard.astype(jnp.int32)}
    if "target" in day.rules:
        rules["target"] = day.rules["target"][stops] - now
        rules["late_cost"] = by_stop(day.rules["late_cost"][stops], 0)
    bag_start = jnp.tile(start[holder], 2)
    instance = day.replace(
        points=day.points[nodes],
        minutes=minutes,
        earliest=by_stop(day.earliest[stops] - now, bag_start),
        latest=by_stop(day.latest[stops] - now, bag_start),
        service=by_stop(day.service[stops], 0),
        request_mask=is_open,
        courier_mask=courier != EMPTY,
        start=start,
        end=day.end[courier] - now,
        fixed_cost=jnp.where(fleet.has_worked, 0, day.fixed_cost[courier]),
        rules=rules,
        **{name: getattr(day, name)[request] for name in _BY_REQUEST},
        **{name: getattr(day, name)[courier] for name in _BY_COURIER},
    )
    last_call = state.day.last_call[request] - now
    routes = LinkedRoutes(state.successor)
    return Snapshot(instance, routes, last_call, _past(state), jnp.float32(every))


_BY_REQUEST = "weight", "backup_cost", "backup_approach", "backup_ride"
_BY_COURIER = "has_destination", "capacity", "pace", "pay"


def latest_events(queue: Queue, count: int, now: Array) -> tuple[Array, Array]:
    turn = queue.taken - 1 - jnp.arange(count)
    ages = jnp.where(turn >= 0, now - queue.times[jnp.maximum(turn, 0)], NEVER)
    return queue.numbers[jnp.maximum(turn, 0)], ages


def _past(state: DispatchState) -> Past:
    day, now = state.day.instance, state.now
    recent, ages = latest_events(state.orders, RECENT_AGES, now)
    recent = recent[:RECENT_REQUESTS]
    return Past(
        pickups=day.points[recent],
        deliveries=day.points[recent + day.num_requests],
        request_ages=ages,
        walk_in_ages=latest_events(state.walk_ins, RECENT_COURIERS, now)[1],
        backup_ages=now - state.backup_times,
        refusal_share=state.offers[1] / (state.offers[0] + 10),
        elapsed=now - state.orders.times[0],
    )
