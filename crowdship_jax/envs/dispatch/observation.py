"""What a policy sees: figures of about 0 to 1 that mean the same on a day of any size."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.dispatch.snapshot import (
    Snapshot,
    direct_rides,
    fleet_mean,
    is_waiting,
    mean_where,
    promised,
    time_to_spare,
)
from crowdship_jax.envs.dispatch.tracing import Trace
from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.rules import is_on_board

MEMORY = 90.0  # minutes in which the weight of a past request falls by e
LONGEST = 240.0  # minutes; anything longer looks the same
# fmt: off
DAY_FEATURES = (
    "backlog", "inflow", "coming_shifts", "walk_ins", "rush", "fleet_size", "idle_share",
    "backups", "handling", "refusals",
)
REQUEST_FEATURES = (
    "spare", "urgency", "unready", "length", "weight", "backup_cost", "planned", "on_board",
    "partners", "past_partners", "pickup_demand", "delivery_demand",
    "few_carriers", "few_carriers_later", "carriers_near",
)
COURIER_FEATURES = ("shift_left", "leaving", "idle", "stops", "bag", "load", "busy", "demand")
ROUTE_FEATURES = (
    *COURIER_FEATURES, "slack", "pressed", "shift_after", "early", "waiting", "next_leg",
    "fetches", "detour", "gain_of_moving",
)
# fmt: on


class Observation(NamedTuple):
    """Before planning. The features that describe routes are of the last plan."""

    day: Array  # [feature]
    requests: Array  # [request, feature]
    couriers: Array  # [courier, feature]
    spare: Array  # [request] minutes until a courier must be at the pickup
    ride: Array  # [request] direct minutes
    service: Array  # [request] minutes at both stops
    pay: Array  # [] the fleet's mean
    trip: Array  # [] a typical direct ride
    demand: Array  # [courier] recent pickups nearby, from 0 to 1


class RouteView(NamedTuple):
    """After planning: what decides whether each courier sets off."""

    features: Array  # [courier, feature]
    slack: Array  # [courier] minutes by which the route can be put off
    early: Array  # [courier] minutes of waiting at the next stop, on setting off at once
    stand: Array  # [courier] the recent request whose pickup is the best place to wait
    way: Array  # [courier] minutes to it


class _Map(NamedTuple):
    """Points as [axis, ...], scaled so that a typical trip has length 1."""

    nodes: Array
    recent_pickups: Array
    recent_deliveries: Array
    recency: Array  # [recent request] weights
    trip: Array  # [] minutes


def observe(snapshot: Snapshot, trace: Trace) -> Observation:
    instance, ground = snapshot.instance, _map(snapshot)
    ride = jnp.minimum(direct_rides(instance), LONGEST)
    spare = jnp.minimum(time_to_spare(instance, promised(instance)), LONGEST)
    service = instance.service.reshape(2, -1).sum(0)
    pay = fleet_mean(instance, instance.pay)
    origins = ground.nodes[:, 2 * instance.num_requests :][:, : instance.num_couriers]
    demand = _demand(ground, origins)
    requests = [
        *_request_features(snapshot, trace, ground, spare, ride, service, pay),
        *_partners(instance, ground),
        *_carriers(instance, trace, ground, spare, ride + service),
    ]
    return Observation(
        day=_stacked(_day_features(snapshot, trace, ground, spare, ride, service)),
        requests=_stacked(requests),
        couriers=_stacked([*_courier_features(instance, trace), demand]),
        spare=spare,
        ride=ride,
        service=service,
        pay=pay,
        trip=ground.trip,
        demand=demand,
    )


def view_routes(snapshot: Snapshot, observation: Observation, trace: Trace) -> RouteView:
    instance, stops, routes, ground = snapshot.instance, trace.stops, trace.routes, _map(snapshot)
    count, first = instance.num_requests, jnp.maximum(routes.first, 0)
    has_route = routes.first != EMPTY
    slack = jnp.minimum(routes.leave_by - instance.start, LONGEST)
    leg = stops.ride[first] * has_route
    early = (stops.departure[first] - instance.service[first] - leg - instance.start) * has_route
    is_mine = stops.courier[:count, None] == jnp.arange(instance.num_couriers)
    alone = jnp.where(is_mine, (observation.ride + observation.service)[:, None], 0).sum(0)
    waiting = routes.homecoming - instance.start - routes.busy
    stand, way, gain = _stands(instance, ground)
    features = [
        *_courier_features(instance, trace),
        observation.demand,
        slack / 60,
        _fading(slack, 15),
        jnp.clip(instance.end - routes.homecoming, 0, 120) / 60,
        1 - _fading(early, 4),
        1 - _fading(waiting, 10),
        1 - _fading(leg / ground.trip, 0.6),
        has_route & (first < count),
        jnp.minimum(routes.busy / (alone + 1), 2.5) - has_route,
        gain,
    ]
    return RouteView(_stacked(features), slack, early, stand, way)


def _stacked(features: list[Array]) -> Array:
    return jnp.clip(jnp.stack(features, -1, dtype=jnp.float32), -4, 4)


def _fading(value: Array, scale: float) -> Array:
    """From 1 at 0 down to 0."""
    return jnp.exp(-jnp.maximum(value, 0) / scale)


def _saturating(value: Array, half: Array | float) -> Array:
    """From 0 up to 1."""
    return value / (value + half)


def _map(snapshot: Snapshot) -> _Map:
    instance, past = snapshot.instance, snapshot.past
    recency = _fading(past.request_ages, MEMORY)
    lengths = jnp.sqrt(_squared(past.pickups.T - past.deliveries.T))
    length = ((recency * lengths).sum() + 1e-6) / (recency.sum() + 1e-6)
    pace = fleet_mean(instance, instance.pace)
    trip = jnp.clip(pace * length, 3, 60)
    scale = jnp.where(pace > 0, pace / trip, 1 / (length + 1e-6))
    points = instance.points, past.pickups, past.deliveries
    nodes, pickups, deliveries = (scale * part.T for part in points)
    return _Map(nodes, pickups, deliveries, recency, trip)


def _squared(offsets: Any) -> Any:
    return sum(axis * axis for axis in offsets)


def _apart(others: Array, points: Array) -> Array:
    """[other, point] squared distances."""
    return _squared([a[:, None] - b for a, b in zip(others, points, strict=True)])


def _near(squared: Array, reach: float) -> Array:
    """1 at the place, a quarter at `reach`."""
    # Fused into the sum that follows, it takes ten times as long on a CPU.
    return settled(jnp.square(reach**2 / (reach**2 + squared)))


def _demand(ground: _Map, points: Array) -> Array:
    nearness = _near(_apart(ground.recent_pickups, points), 0.7)
    return jnp.sqrt((ground.recency[:, None] * nearness).sum(0) / (ground.recency.sum() + 1e-6))


def _day_features(
    snapshot: Snapshot, trace: Trace, ground: _Map, spare: Array, ride: Array, service: Array
) -> list[Array]:
    instance, past, routes = snapshot.instance, snapshot.past, trace.routes

    def hourly(ages: Array, memory: float) -> Array:
        seen = memory * (1 - _fading(past.elapsed + 10, memory))
        return 60 * _fading(ages, memory).sum() / seen

    def on_shift(begin: float, end: float) -> Array:
        overlap = jnp.minimum(instance.end, end) - jnp.maximum(instance.start, begin)
        return jnp.where(instance.courier_mask, jnp.maximum(overlap, 0), 0).sum() / (end - begin)

    lately, usually = hourly(past.request_ages, 12), hourly(past.request_ages, 45)
    soon, later = on_shift(0, 40), on_shift(40, 100)
    walk_ins = hourly(past.walk_in_ages, 40)
    handling = mean_where(service, is_waiting(instance))
    work = jnp.where(instance.request_mask, ride + service, 0).sum() / 60
    is_present = instance.courier_mask & (instance.start < 20)
    return [
        _saturating(work, soon + 1) * 2 - 1,
        _saturating(lately * (ground.trip + handling) / 60, soon + 1) * 2 - 1,
        _saturating(later, soon + 1) * 2 - 1,
        _saturating(walk_ins, soon + 1) * 2 - 0.5,
        _saturating(lately, usually + 1) * 4 - 2,
        _saturating(soon, 15) * 2 - 1,
        mean_where(routes.stops == 0, is_present) * 2 - 1,
        _saturating(_fading(past.backup_ages, 40).sum(), 1.5),
        _saturating(handling, ground.trip) * 3 - 1,
        3 * past.refusal_share,
    ]


def _request_features(
    snapshot: Snapshot,
    trace: Trace,
    ground: _Map,
    spare: Array,
    ride: Array,
    service: Array,
    pay: Array,
) -> list[Array]:
    instance, count = snapshot.instance, snapshot.instance.num_requests
    spare = jnp.minimum(spare, snapshot.last_call)
    room = fleet_mean(instance, jnp.minimum(instance.capacity, 1e6)) + 1e-6
    alone = pay * (ride + service + ground.trip) + 1e-6
    return [
        jnp.clip(spare, 0, 150) / 40 - 1.2,
        2 * _fading(spare, 20) - 0.5,
        2 - 2 * _fading(instance.earliest[:count], 12),
        jnp.log((ride + 1) / ground.trip + 0.1),
        2 * jnp.minimum(instance.weight / room, 1) - 0.5,
        jnp.log(instance.backup_cost / alone + 0.1) - 1.2,
        is_waiting(instance) & (trace.stops.courier[:count] != EMPTY),
        is_on_board(instance),
    ]


def _partners(instance: Instance, ground: _Map) -> list[Array]:
    """How many requests, open or of late, could share a ride with each or follow it."""
    count = instance.num_requests
    pickups, deliveries = ground.nodes[:, :count], ground.nodes[:, count : 2 * count]

    def alike(other_pickups: Array, other_deliveries: Array, weights: Array) -> Array:
        apart = _apart(other_pickups, pickups) + _apart(other_deliveries, deliveries)
        return (weights[:, None] * _near(apart, 0.7)).sum(0)

    waiting = is_waiting(instance).astype(jnp.float32)
    now = jnp.maximum(alike(pickups, deliveries, waiting) - waiting, 0)
    lately = alike(ground.recent_pickups, ground.recent_deliveries, ground.recency)
    return [
        3 * _saturating(now, 1.5) - 1,
        3 * _saturating(lately, 2.5) - 1,
        4 * _demand(ground, pickups) - 2,
        4 * _demand(ground, deliveries) - 2,
    ]


def _carriers(
    instance: Instance, trace: Trace, ground: _Map, spare: Array, work: Array
) -> list[Array]:
    """How many couriers could take each request after their route, now and in a while."""
    count, routes = instance.num_requests, trace.routes
    apart = _apart(ground.nodes[:, routes.last], ground.nodes[:, :count])
    approach = ground.trip * jnp.sqrt(apart)
    free = jnp.where(instance.courier_mask, routes.finish, NEVER)[:, None]

    def able(delay: float) -> Array:
        at_pickup = jnp.maximum(jnp.maximum(free, delay) + approach, instance.earliest[:count])
        return (at_pickup <= spare) & (at_pickup + work <= instance.end[:, None])

    now, later = (jnp.where(able(delay), 1.0, 0.0).sum(0) for delay in (0, 15))
    close = jnp.where(able(0), _near(apart, 0.6), 0).sum(0)
    return [2 * _fading(now, 3), 2 * _fading(later, 3) - 0.5, 3 * _saturating(close, 1) - 1]


def _courier_features(instance: Instance, trace: Trace) -> list[Array]:
    routes, left = trace.routes, instance.end - instance.start
    return [
        jnp.clip(left, 0, 180) / 60 - 1.2,
        2 * _fading(left, 40) - 0.5,
        routes.stops == 0,
        2 * _saturating(routes.stops, 3) - 0.5,
        2 * _saturating(routes.bag, 1),
        jnp.minimum(routes.load / (instance.capacity + 1e-6), 1),
        1 - _fading(instance.start, 15),
    ]


def _stands(instance: Instance, ground: _Map) -> tuple[Array, Array, Array]:
    """[courier] where to wait, the minutes to there, and how much nearer the demand is there."""
    origins = ground.nodes[:, 2 * instance.num_requests :][:, : instance.num_couriers]
    distance = jnp.sqrt(_apart(ground.recent_pickups, origins))
    demand = jnp.where(ground.recency > 0, _demand(ground, ground.recent_pickups), -NEVER)
    stand = jnp.argmax(demand[:, None] - 0.1 * distance, axis=0)
    way = jnp.sqrt(_squared(ground.recent_pickups[:, stand] - origins))
    gain = jnp.maximum(demand[stand] - _demand(ground, origins), 0)
    return stand, ground.trip * way, 3 * gain
