"""Every way to add a request to a route, each priced and checked in constant time.

The answers are exact for any travel times, so also where a detour saves time or mends a late route.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.schedule import HORIZON, Schedule, paid_minutes, route_nodes


class Insertion(NamedTuple):
    """The positions are those that `routes.insert_request` takes."""

    cost: Array  # [] added to the route's cost; inf if there is no feasible place
    pickup_at: Array  # []
    delivery_at: Array  # []


class _Options(NamedTuple):
    """[position] A pair of positions is judged from one value for each of the two.

    Along a route, the time minus the minutes worked changes only by waiting. So this one number,
    the lag, carries the delay from the new pickup to the new delivery.
    """

    lag: Array  # after a pickup here
    waiting_lag: Array  # [position, pickup_at] the least lag on coming here, set by the windows
    most_lag: Array  # that a delivery here allows
    reach: Array  # the last position to which a pickup here can be carried
    pickup_cost: Array
    delivery_cost: Array
    adjacent_cost: Array  # of both stops here; inf if that is infeasible


def insertion_costs(instance: Instance, schedule: Schedule, request: ArrayLike) -> Array:
    """[delivery_at, pickup_at] the added cost; inf where the new route would be infeasible."""
    options = _options(instance, schedule, request)
    pickup_at = jnp.arange(len(options.lag))
    delivery_at = pickup_at[:, None]
    fits = _is_in_time(options) & (pickup_at < delivery_at) & (delivery_at <= options.reach)
    apart = jnp.where(fits, options.pickup_cost + options.delivery_cost[:, None], jnp.inf)
    return jnp.where(delivery_at == pickup_at, options.adjacent_cost, apart)


def may_insert(instance: Instance, schedule: Schedule, request: ArrayLike) -> Array:
    """Whether any place is feasible; quicker than pricing them all."""
    options = _options(instance, schedule, request)
    return jnp.any(
        (_first(_is_in_time(options), 1) <= options.reach) | (options.adjacent_cost < jnp.inf)
    )


def cheapest(costs: Array) -> Insertion:
    """The least of `insertion_costs`; ties go to the earliest delivery, then pickup."""
    least = jnp.min(costs, axis=1)
    delivery_at = jnp.argmin(least)
    return Insertion(jnp.min(least), jnp.argmin(costs[delivery_at]), delivery_at)


def best_insertion(instance: Instance, schedule: Schedule, request: ArrayLike) -> Insertion:
    """The cheapest feasible place on one route; `vmap` it over routes or requests."""
    return cheapest(insertion_costs(instance, schedule, request))


def may_append(instance: Instance, schedule: Schedule, request: ArrayLike) -> Array:
    """Whether the route is feasible with the request's two stops at its end."""
    courier, last = schedule.courier, jnp.maximum(schedule.length - 1, 0)
    pickup = jnp.asarray(request)
    delivery = pickup + instance.num_requests
    is_idle, pace = schedule.length == 0, instance.pace[courier]
    node = jnp.where(is_idle, instance.origin(courier), schedule.stops[last])
    clock = jnp.where(is_idle, instance.start[courier], schedule.departure[last])
    clock = _serve(instance, pickup, clock + pace * instance.distance(node, pickup))
    clock = _serve(instance, delivery, clock + pace * instance.distance(pickup, delivery))
    clock += pace * instance.distance(delivery, instance.destination(courier))
    return (
        _is_open(instance, schedule, pickup)
        & (schedule.on_time == schedule.length)
        & (instance.weight[pickup] <= instance.capacity[courier] + instance.load_tolerance)
        & (clock <= jnp.minimum(instance.end[courier] + instance.time_tolerance, HORIZON))
    )


def _options(instance: Instance, schedule: Schedule, request: ArrayLike) -> _Options:
    courier, position = schedule.courier, jnp.arange(len(schedule.stops))
    pickup = jnp.asarray(request)
    delivery = pickup + instance.num_requests
    to_pickup, from_pickup = _rides(instance, schedule, pickup)
    to_delivery, from_delivery = _rides(instance, schedule, delivery)
    direct = instance.pace[courier] * instance.distance(pickup, delivery)
    spared, worked = paid_minutes(schedule.leg), _behind(schedule.worked, 0.0)

    room = instance.capacity[courier] + instance.load_tolerance - instance.weight[pickup]
    may_pick_up = _is_open(instance, schedule, pickup) & (position <= schedule.on_time)
    may_pick_up &= _behind(schedule.load, 0.0) <= room
    arrival = _behind(schedule.departure, instance.start[courier]) + to_pickup
    picked_up = jnp.where(may_pick_up, _serve(instance, pickup, arrival), NEVER)

    due = jnp.minimum(instance.latest[delivery] + instance.time_tolerance, HORIZON)
    deliver_by = jnp.minimum(due, schedule.latest_arrival - from_delivery)
    deliver_by -= instance.service[delivery]
    deliver_by = jnp.where(instance.earliest[delivery] <= deliver_by, deliver_by, -NEVER)

    may_pass = (position < schedule.length) & (schedule.load <= room)
    lag, passing_lag = settled(
        (
            picked_up + from_pickup - spared - worked,
            jnp.where(may_pass, schedule.last_departure - schedule.worked, -jnp.inf),
        )
    )
    waiting_lag = _waiting_lag(instance, schedule)
    is_blocked = (lag > passing_lag[:, None]) | (waiting_lag > passing_lag[:, None])
    if instance.minutes is not None:
        is_blocked |= (schedule.leg >= HORIZON)[:, None] & (position[:, None] > position)

    pay = instance.pay[courier]
    opening = jnp.where(schedule.length == 0, instance.fixed_cost[courier], 0.0)
    base = opening + pay * (instance.service[pickup] + instance.service[delivery])
    adjacent_cost = base + pay * (to_pickup + direct + from_delivery - spared)
    options = _Options(
        lag=lag,
        waiting_lag=jnp.roll(waiting_lag, 1, axis=0),
        most_lag=deliver_by - to_delivery - worked,
        reach=_first(is_blocked, 0),
        pickup_cost=base + pay * (to_pickup + from_pickup - spared),
        delivery_cost=pay * (to_delivery + from_delivery - spared),
        adjacent_cost=jnp.where(picked_up + direct <= deliver_by, adjacent_cost, jnp.inf),
    )
    return settled(options)


def _is_in_time(options: _Options) -> Array:
    return (options.lag <= options.most_lag[:, None]) & (
        options.waiting_lag <= options.most_lag[:, None]
    )


def _first(holds: Array, offset: int) -> Array:
    """[pickup_at] the first position, `offset` or more behind it, at which something holds."""
    position = jnp.arange(len(holds))
    is_behind = position[:, None] >= position + offset
    return jnp.min(jnp.where(holds & is_behind, position[:, None], len(holds) + offset), axis=0)


def _rides(instance: Instance, schedule: Schedule, stop: Array) -> tuple[Array, Array]:
    """[position] minutes to a new stop from the one before that position, and on from it."""
    courier = schedule.courier
    if instance.minutes is None:
        offsets = schedule.points - instance.points[stop][:, None]
        minutes = instance.pace[courier] * instance.span(list(offsets))
        there, onward = minutes[:-1], minutes[1:]
    else:
        path = route_nodes(instance, courier, schedule.stops)
        there = instance.pace[courier] * instance.minutes[path[:-2], stop]
        onward = instance.pace[courier] * instance.minutes[stop, path[1:-1]]
    goes_on = (jnp.arange(len(onward)) < schedule.length) | instance.has_destination[courier]
    return there, jnp.where(goes_on, onward, 0.0)


def _waiting_lag(instance: Instance, schedule: Schedule) -> Array:
    """[stop, pickup_at] the least lag on leaving a stop, set by the windows since the pickup."""
    if instance.minutes is None:
        # A detour never saves time here, so no stop is left earlier than it is now.
        return (schedule.departure - schedule.worked)[:, None]
    position = jnp.arange(len(schedule.stops))
    lag = (schedule.first_departure - schedule.worked)[:, None]
    return jax.lax.cummax(jnp.where(position[:, None] >= position, lag, -NEVER), axis=0)


def _is_open(instance: Instance, schedule: Schedule, request: Array) -> Array:
    return (
        instance.request_mask[request]
        & instance.courier_mask[schedule.courier]
        & (schedule.length + 2 <= schedule.stops.shape[-1])
        & (schedule.overloads == 0)
    )


def _serve(instance: Instance, stop: Array, arrival: Array) -> Array:
    """The departure, or NEVER if it is too late."""
    departure = jnp.maximum(arrival, instance.earliest[stop]) + instance.service[stop]
    due = jnp.minimum(instance.latest[stop] + instance.time_tolerance, HORIZON)
    return jnp.where(departure <= due, departure, NEVER)


def _behind(values: Array, first: ArrayLike) -> Array:
    """Each position's value at the stop before it."""
    return jnp.concatenate([jnp.asarray(first, values.dtype)[None], values[:-1]])
