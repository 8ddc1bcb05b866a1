"""What a policy sees: figures of about 0 to 1 that mean the same on a day of any size."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.dispatch.snapshot import (
    Snapshot,
    bulk,
    direct_rides,
    fleet_mean,
    is_waiting,
    mean_where,
    promised,
    time_to_spare,
)
from crowdship_jax.envs.dispatch.surroundings import (
    Carriers,
    Ground,
    carriers,
    demand_at,
    fading,
    partners,
    scarcity,
    stands,
    survey,
)
from crowdship_jax.envs.dispatch.tracing import Trace
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.rules import is_on_board

LONGEST = 240.0  # minutes; anything longer looks the same
# fmt: off
DAY_FEATURES = (
    "backlog", "inflow", "coming_shifts", "walk_ins", "rush", "fleet_size", "idle_share",
    "backups", "handling", "trip", "refusals", "dawn", "booked", "window", "bulk", "next_shifts",
)
REQUEST_FEATURES = (
    "spare", "urgency", "unready", "length", "weight", "backup_cost", "planned", "on_board",
    "partners", "past_partners", "pickup_demand", "delivery_demand",
    "few_carriers", "few_carriers_later", "carriers_near", "last_carrier", "rivals",
)
COURIER_FEATURES = (
    "shift_left", "leaving", "idle", "stops", "bag", "load", "busy", "demand", "scarcity", "wanted",
)
PLACE_FEATURES = 3  # the last of those, which are not worked out again for the new plan
ROUTE_FEATURES = (
    *COURIER_FEATURES, "shift_after", "next_leg", "fetches", "detour", "gain_of_moving",
    "fill", "empty_leg", "next_load", "next_urgency", "next_partners",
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
    backup_cost: Array  # [request]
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


def observe(snapshot: Snapshot, trace: Trace) -> Observation:
    instance, ground = snapshot.instance, survey(snapshot)
    ride = jnp.minimum(direct_rides(instance), LONGEST)
    spare = jnp.minimum(time_to_spare(instance, promised(instance)), LONGEST)
    service = instance.service.reshape(2, -1).sum(0)
    pay = fleet_mean(instance, instance.pay)
    demand = demand_at(ground, ground.origins)
    able = carriers(instance, trace, ground, spare, ride + service)
    requests = [
        *_request_features(snapshot, trace, ground, spare, ride, service, pay),
        *_neighbour_features(instance, ground, able),
    ]
    couriers = [
        *_courier_features(instance, trace),
        4 * demand - 2,
        jnp.log(scarcity(instance, ground) + 0.2),
        3 * _saturating(able.wanted, 1) - 1,
    ]
    return Observation(
        day=_stacked(_day_features(snapshot, trace, ground, spare, ride + service)),
        requests=_stacked(requests),
        couriers=_stacked(couriers),
        spare=spare,
        ride=ride,
        service=service,
        backup_cost=instance.backup_cost,
        pay=pay,
        trip=ground.trip,
        demand=demand,
    )


def view_routes(snapshot: Snapshot, observation: Observation, trace: Trace) -> RouteView:
    instance, stops, routes, ground = snapshot.instance, trace.stops, trace.routes, survey(snapshot)
    count, first = instance.num_requests, jnp.maximum(routes.first, 0)
    has_route = routes.first != EMPTY
    slack = jnp.minimum(routes.leave_by - instance.start, LONGEST)
    leg = stops.ride[first] * has_route
    early = (stops.departure[first] - instance.service[first] - leg - instance.start) * has_route
    is_mine = stops.courier[:count, None] == jnp.arange(instance.num_couriers)
    minutes = observation.ride + observation.service
    alone = jnp.where(is_mine, minutes[:, None], 0).sum(0)
    carried = jnp.where(is_mine, (minutes * bulk(instance))[:, None], 0).sum(0)
    stand, way, gain = stands(ground)
    fetches, request = has_route & (first < count), first % count
    next_load = routes.load + jnp.where(fetches, 1, -1) * instance.weight[request]
    features = [
        *_courier_features(instance, trace),
        *observation.couriers[:, -PLACE_FEATURES:].T,
        1 - 2 * fading(instance.end - routes.homecoming, 40),
        1.2 - 2.5 * fading(leg / ground.trip, 0.6),
        fetches - 0.5,
        3 * (jnp.minimum(routes.busy / (alone + 1), 1.7) - 0.9),
        3 * gain,
        4 * jnp.minimum(carried / (routes.busy + 1), 1.2) - 2,
        3 * (routes.bag == 0) * (1 - fading(leg / ground.trip, 0.6)) - 0.6,
        2 * jnp.clip(next_load / (instance.capacity + 1e-6), 0, 1) - 0.8,
        *(
            fetches * observation.requests[request, REQUEST_FEATURES.index(name)]
            for name in ("urgency", "past_partners")
        ),
    ]
    return RouteView(_stacked(features), slack, early, stand, way)


def _stacked(features: list[Array]) -> Array:
    return jnp.clip(jnp.stack(features, -1, dtype=jnp.float32), -4, 4)


def _saturating(value: Array, half: Array | float) -> Array:
    """From 0 up to 1."""
    return value / (value + half)


def _day_features(
    snapshot: Snapshot, trace: Trace, ground: Ground, spare: Array, alone: Array
) -> list[Array]:
    instance, past, routes = snapshot.instance, snapshot.past, trace.routes

    def hourly(ages: Array, memory: float) -> Array:
        # On a busy day the list reaches back less far than the day does.
        seen = memory * (1 - fading(jnp.minimum(past.elapsed + 10, ages[-1] + 1), memory))
        return 60 * fading(ages, memory).sum() / seen

    def on_shift(begin: float, end: float) -> Array:
        overlap = jnp.minimum(instance.end, end) - jnp.maximum(instance.start, begin)
        return jnp.where(instance.courier_mask, jnp.maximum(overlap, 0), 0).sum() / (end - begin)

    lately, usually = hourly(past.request_ages, 12), hourly(past.request_ages, 45)
    soon, later = on_shift(0, 40), on_shift(40, 100)
    walk_ins = hourly(past.walk_in_ages, 40)
    handling = 2 * mean_where(instance.service[instance.num_requests :], instance.request_mask)
    work = jnp.where(instance.request_mask, alone, 0).sum() / 60
    booked = jnp.where(instance.courier_mask, routes.busy, 0).sum()
    is_present = instance.courier_mask & (instance.start < 20)
    return [
        _saturating(work, soon + 1) * 2 - 1,
        _saturating(lately * (ground.trip + handling) / 60, soon + 1) * 2 - 1,
        _saturating(later, soon + 1) * 2 - 1,
        _saturating(walk_ins, soon + 1) * 2 - 0.5,
        _saturating(lately, usually + 1) * 4 - 2,
        _saturating(soon, 15) * 2 - 1,
        mean_where(routes.stops == 0, is_present) * 2 - 1,
        _saturating(hourly(past.backup_ages, 40), 0.04 * usually + 1),
        _saturating(handling, ground.trip) * 3 - 1,
        jnp.log(ground.trip / 13),
        6 * past.refusal_share,
        2 * fading(past.elapsed, 60),
        _saturating(booked / 60, soon + 1) * 4 - 1.5,
        jnp.clip(jnp.where(is_waiting(instance), spare, 0).max(), 0, 150) / 40 - 2,
        2 * mean_where(bulk(instance), instance.request_mask) - 0.5,
        _saturating(on_shift(75, 100), on_shift(0, 15) + 1) * 3 - 1.5,
    ]


def _request_features(
    snapshot: Snapshot,
    trace: Trace,
    ground: Ground,
    spare: Array,
    ride: Array,
    service: Array,
    pay: Array,
) -> list[Array]:
    instance, count = snapshot.instance, snapshot.instance.num_requests
    spare = jnp.minimum(spare, snapshot.last_call)
    alone = pay * (ride + service + ground.trip) + 1e-6
    return [
        jnp.clip(spare, 0, 150) / 40 - 1.2,
        2 * fading(spare, 20) - 0.5,
        2 - 2 * fading(instance.earliest[:count], 12),
        jnp.log((ride + 1) / ground.trip + 0.1),
        3 * bulk(instance) - 1.2,
        jnp.log(instance.backup_cost / alone + 0.1) - 1.2,
        is_waiting(instance) & (trace.stops.courier[:count] != EMPTY),
        is_on_board(instance),
    ]


def _neighbour_features(instance: Instance, ground: Ground, able: Carriers) -> list[Array]:
    count = instance.num_requests
    now, lately = partners(instance, ground)
    return [
        3 * _saturating(now, 1.5) - 1,
        3 * _saturating(lately, 0.06) - 1,
        4 * demand_at(ground, ground.nodes[:, :count]) - 2,
        4 * demand_at(ground, ground.nodes[:, count : 2 * count]) - 2,
        2 * fading(able.now, 3),
        2 * fading(able.later, 3) - 0.5,
        3 * _saturating(able.near, 1) - 1,
        2 * fading(able.minutes, 20) - 0.5,
        3 * _saturating(able.rivals, 1) - 1,
    ]


def _courier_features(instance: Instance, trace: Trace) -> list[Array]:
    routes, left = trace.routes, instance.end - instance.start
    return [
        jnp.clip(left, 0, 180) / 60 - 1.2,
        2 * fading(left, 40) - 0.5,
        routes.stops == 0,
        3 * _saturating(routes.stops, 3) - 1.5,
        2 * _saturating(routes.bag, 1) - 0.6,
        2 * jnp.minimum(routes.load / (instance.capacity + 1e-6), 1) - 0.5,
        1 - fading(instance.start, 15),
    ]
