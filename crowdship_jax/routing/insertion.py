"""Every way to add a request to a route, each priced and checked in constant time.

The answers are exact for any travel times, so also where a detour saves time or mends a late route.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.schedule import HORIZON, Schedule, route_nodes


class Insertion(NamedTuple):
    """The positions are those that `routes.insert_request` takes."""

    cost: Array  # [] added to the route's cost; inf if there is no feasible place
    pickup_at: Array  # []
    delivery_at: Array  # []


def insertion_costs(instance: Instance, schedule: Schedule, request: ArrayLike) -> Array:
    """[delivery_at, pickup_at] the added cost; inf where the new route would be infeasible."""
    courier, size = schedule.courier, schedule.stops.shape[-1]
    position = jnp.arange(size)
    pickup = jnp.asarray(request)
    delivery = pickup + instance.num_requests
    path = route_nodes(instance, courier, schedule.stops)
    pace, pay = instance.pace[courier], instance.pay[courier]
    to_pickup = pace * instance.distance(path[:-2], pickup)
    from_pickup = pace * instance.distance(pickup, path[1:-1])
    to_delivery = pace * instance.distance(path[:-2], delivery)
    from_delivery = pace * instance.distance(delivery, path[1:-1])
    direct = pace * instance.distance(pickup, delivery)

    def serve(stop: Array, arrival: Array) -> Array:
        """The departure, or NEVER if it is too late."""
        departure = jnp.maximum(arrival, instance.earliest[stop]) + instance.service[stop]
        due = jnp.minimum(instance.latest[stop] + instance.time_tolerance, HORIZON)
        return jnp.where(departure <= due, departure, NEVER)

    room = instance.capacity[courier] + instance.load_tolerance - instance.weight[pickup]
    is_open = (
        instance.request_mask[pickup]
        & instance.courier_mask[courier]
        & (schedule.length + 2 <= size)
        & (schedule.overloads == 0)
    )
    may_pick_up = is_open & (position <= schedule.on_time) & (_behind(schedule.load, 0.0) <= room)
    picked_up = serve(pickup, _behind(schedule.departure, instance.start[courier]) + to_pickup)
    picked_up = jnp.where(may_pick_up, picked_up, NEVER)
    due_with_load = jnp.where(
        (position < schedule.length) & (schedule.load <= room), schedule.due, -NEVER
    )

    opening = jnp.where(schedule.length == 0, instance.fixed_cost[courier], 0.0)
    base = opening + pay * (instance.service[pickup] + instance.service[delivery])

    def deliver_at(left: Array, at: Array) -> tuple[Array, Array]:
        """`left[pickup_at]` is when the courier leaves the stop before `at`, request on board."""
        adjacent = position == at
        left = jnp.where(adjacent, picked_up, left)
        delivered = serve(delivery, left + jnp.where(adjacent, direct, to_delivery[at]))
        fits = delivered + from_delivery[at] <= schedule.latest_arrival[at]
        detour = jnp.where(adjacent, direct, from_pickup - schedule.leg + to_delivery[at])
        detour += to_pickup + from_delivery[at] - schedule.leg[at]
        arrival = left + jnp.where(adjacent, from_pickup, schedule.leg[at])
        left = jnp.maximum(arrival, schedule.earliest[at]) + schedule.service[at]
        left = jnp.where(left <= due_with_load[at], left, NEVER)
        return left, jnp.where(fits, base + pay * detour, jnp.inf)

    return jax.lax.scan(deliver_at, jnp.full(size, NEVER, jnp.float32), position)[1]


def cheapest(costs: Array) -> Insertion:
    """The least of `insertion_costs`; ties go to the earliest delivery, then pickup."""
    size = costs.shape[-1]
    least = jnp.min(costs)
    index = jnp.min(jnp.where(costs == least, jnp.arange(size * size).reshape(size, size), size**2))
    return Insertion(least, index % size, index // size)


def best_insertion(instance: Instance, schedule: Schedule, request: ArrayLike) -> Insertion:
    """The cheapest feasible place on one route; `vmap` it over routes or requests."""
    return cheapest(insertion_costs(instance, schedule, request))


def _behind(values: Array, first: ArrayLike) -> Array:
    """Each position's value at the stop before it."""
    return jnp.concatenate([jnp.asarray(first, values.dtype)[None], values[:-1]])
