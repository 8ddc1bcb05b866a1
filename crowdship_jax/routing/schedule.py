"""Times, loads, cost and violations of a route, feasible or not."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.routes import EMPTY, Routes, courier_of

HORIZON = NEVER / 2  # later than any real time, and earlier than any arrival without a road


class Schedule(NamedTuple):
    """One courier's route. The position behind the last stop stands for the end of the route."""

    courier: Array  # []
    points: Array  # [axis, position + 1] the origin, then each position; no axis with a matrix
    stops: Array  # [position] like all down to `latest_arrival`
    leg: Array  # minutes of the ride to this position
    departure: Array  # when service here is finished
    load: Array  # after service here
    service: Array
    worked: Array  # paid minutes up to the departure
    first_departure: Array  # that the stop's window allows
    last_departure: Array  # the same, tolerance included
    latest_arrival: Array  # that keeps this and all later stops on time; -NEVER if none does
    length: Array  # [] stops, and scalar like all below
    on_time: Array  # how many stops come before the first late one
    finish: Array  # when the route is over; the courier's start if idle
    minutes: Array  # paid: riding and service
    cost: Array
    lateness: Array  # minutes, summed over the stops (Eq. 9)
    overtime: Array  # minutes past the courier's end
    overloads: Array  # pickups that leave the courier overloaded (Eq. 11)
    has_roads: Array  # for every leg; if not, the route is late without bound
    feasible: Array  # Definition 1


def schedule_route(instance: Instance, courier: ArrayLike, stops: Array) -> Schedule:
    """Ride through `stops` ([position], padded with EMPTY) as early as possible."""
    courier = jnp.asarray(courier, jnp.int32)
    size = stops.shape[-1]
    position = jnp.arange(size)
    is_stop = stops != EMPTY
    length = jnp.sum(is_stop, dtype=jnp.int32)
    stop = jnp.maximum(stops, 0)
    is_pickup = is_stop & (stops < instance.num_requests)

    path = route_nodes(instance, courier, stops)
    if instance.minutes is None:
        points = jnp.asarray(instance.points)[path].T
        distances = instance.span(list(points[:, 1:] - points[:, :-1]))
    else:
        points = jnp.zeros((0, size + 2))
        distances = instance.minutes[path[:-1], path[1:]]
    is_ridden = (jnp.arange(size + 1) < length + instance.has_destination[courier]) & (length > 0)
    legs = jnp.where(is_ridden, instance.pace[courier] * distances, 0.0)
    earliest = jnp.where(is_stop, instance.earliest[stop], -NEVER)
    service = jnp.where(is_stop, instance.service[stop], 0.0)
    latest = jnp.where(is_stop, instance.latest[stop], NEVER)
    due = jnp.minimum(latest + instance.time_tolerance, HORIZON)
    closing = jnp.minimum(instance.end[courier] + instance.time_tolerance, HORIZON)

    # Running sums and extremes are masked reductions: far quicker than scans on short routes.
    up_to = position[:, None] <= position
    worked = jnp.sum(jnp.where(up_to, (legs[:-1] + service)[:, None], 0.0), axis=0)
    set_off = jnp.max(jnp.where(up_to, (earliest + service - worked)[:, None], -NEVER), axis=0)
    departure = worked + jnp.maximum(set_off, instance.start[courier])
    finish = departure[-1] + legs[-1]
    if instance.minutes is not None:
        paid = paid_minutes(legs[:-1]) + service
        worked = jnp.sum(jnp.where(up_to, paid[:, None], 0.0), axis=0)
    minutes = worked[-1] + paid_minutes(legs[-1])

    to_go = jnp.sum(jnp.where(up_to.T, (service + legs[1:])[:, None], 0.0), axis=0)
    last_finish = jnp.min(jnp.where(up_to.T, (due - service + to_go)[:, None], NEVER), axis=0)
    latest_arrival = jnp.minimum(last_finish, closing) - to_go
    last_doomed = jnp.max(jnp.where(is_stop & (earliest > latest_arrival), position, -1))

    weight = instance.weight[jnp.where(is_pickup, stop, stop - instance.num_requests)]
    change = jnp.where(is_stop, jnp.where(is_pickup, weight, -weight), 0.0)
    load = jnp.sum(jnp.where(up_to, change[:, None], 0.0), axis=0)
    limit = instance.capacity[courier] + instance.load_tolerance
    overloads = jnp.sum(is_pickup & (load > limit), dtype=jnp.int32)

    is_late = is_stop & (departure > due)
    on_time = jnp.min(jnp.where(is_late, position, length))
    works_late = (length > 0) & (finish > closing)
    return Schedule(
        courier=courier,
        points=points[:, :-1],
        stops=stops,
        leg=legs[:-1],
        departure=departure,
        load=load,
        service=service,
        worked=worked,
        first_departure=earliest + service,
        last_departure=due,
        latest_arrival=jnp.where(position <= last_doomed, -NEVER, latest_arrival),
        length=length,
        on_time=on_time,
        finish=finish,
        minutes=minutes,
        cost=jnp.where(
            length > 0, instance.fixed_cost[courier] + instance.pay[courier] * minutes, 0
        ),
        lateness=jnp.sum(jnp.where(is_late, departure - jnp.minimum(latest, HORIZON), 0.0)),
        overtime=jnp.where(works_late, finish - jnp.minimum(instance.end[courier], HORIZON), 0.0),
        overloads=overloads,
        has_roads=finish < HORIZON,
        feasible=(on_time == length) & ~works_late & (overloads == 0),
    )


def schedule_routes(instance: Instance, routes: Routes) -> Schedule:
    """Every courier's schedule, along a leading axis."""
    couriers = jnp.arange(instance.num_couriers)
    return jax.vmap(schedule_route, (None, 0, 0))(instance, couriers, routes.stops)


def route_nodes(instance: Instance, courier: ArrayLike, stops: Array) -> Array:
    """[position + 2] the origin, the stops, then the destination over and over."""
    destination = instance.destination(courier)
    visits = jnp.where(stops == EMPTY, destination, stops)
    return jnp.concatenate([instance.origin(courier)[None], visits, destination[None]])


def paid_minutes(legs: Array) -> Array:
    """A missing road counts as 0, or it would swallow the cost of the rest of the route."""
    return jnp.where(legs < HORIZON, legs, 0.0)


def total_cost(instance: Instance, schedules: Schedule) -> Array:
    """Total shipping cost: the couriers' pay and the backup cost of all that they leave."""
    left = courier_of(Routes(schedules.stops), instance.num_requests) == EMPTY
    return jnp.sum(schedules.cost) + jnp.sum(jnp.where(left, instance.backup_cost, 0.0))
