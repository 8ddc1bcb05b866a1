"""The timetable of linked routes, with everything done as early as it can be."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.envs.dispatch.snapshot import promised
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.fleet.facts import absent_stops
from crowdship_jax.search.kernel import (
    as_one_kernel,
    count,
    later,
    loop,
    read,
    sooner,
    write_column,
)
from crowdship_jax.search.rules import is_on_board


class StopTimes(NamedTuple):
    """[stop] 0 for one on no route."""

    courier: Array  # EMPTY for one on no route
    before: Array  # node
    leave: Array  # the node before
    ride: Array
    departure: Array


class RouteTimes(NamedTuple):
    """[courier] The stand-in pickups of parcels on board are no stops here."""

    first: Array  # the next stop; EMPTY if there is none
    last: Array  # the last stop, or the origin
    stops: Array  # how many
    bag: Array  # parcels on board
    load: Array  # their weight
    busy: Array  # minutes of riding and service, the way home included
    finish: Array  # of the last stop
    homecoming: Array  # the arrival at the destination, or `finish`
    leave_by: Array  # the latest start that keeps every promise


class Trace(NamedTuple):
    stops: StopTimes
    routes: RouteTimes


def trace_routes(instance: Instance, routes: LinkedRoutes) -> Trace:
    is_stand_in = jnp.pad(is_on_board(instance), (0, instance.num_requests))
    by_stop, by_route = _ride(instance, routes.successor, promised(instance), is_stand_in)
    stops, times = StopTimes(*by_stop), RouteTimes(*by_route)
    # The absent stop of a request counts as being with the other's courier.
    courier = jnp.where(
        absent_stops(instance), jnp.roll(stops.courier, instance.num_requests), stops.courier
    )
    return Trace(
        stops._replace(courier=_whole(courier) - 1, before=_whole(stops.before)),
        times._replace(first=_whole(times.first), last=_whole(times.last)),
    )


def _whole(values: Array) -> Array:
    return values.astype(jnp.int32)


@as_one_kernel
def _ride(instance: Instance, successor: Array, due: Array, is_stand_in: Array) -> tuple:
    num_stops = len(due)

    def ride_route(courier: Array, tables: tuple) -> tuple:
        origin = instance.origin(courier)

        def visit(carry: tuple) -> tuple:
            at, route, table = carry
            stop = read(successor, at)
            is_real = ~read(is_stand_in, stop)
            ride, service = instance.ride(courier, at, stop), read(instance.service, stop)
            ride = jnp.where(is_real, ride, 0)
            done = later(route.finish + ride, read(instance.earliest, stop)) + service
            busy = route.busy + ride + service
            route = route._replace(
                first=jnp.where(is_real & (route.first == EMPTY), stop, route.first),
                last=stop,
                stops=route.stops + is_real,
                bag=route.bag + ~is_real,
                load=route.load + jnp.where(is_real, 0, read(instance.weight, stop)),
                busy=busy,
                finish=done,
                leave_by=sooner(route.leave_by, jnp.where(is_real, read(due, stop) - busy, NEVER)),
            )
            times = StopTimes(courier + 1, at, carry[1].finish, ride, done)
            return stop, route, write_column(table, times, stop)

        zero, start = np.float32(0), read(instance.start, courier)
        blank = [np.int32(EMPTY), origin, zero, zero, zero, zero, start, start, np.float32(NEVER)]
        at, route, by_stop = loop(
            lambda c: read(successor, c[0]) < num_stops,
            visit,
            (origin, RouteTimes._make(blank), tables[0]),
        )
        home = instance.ride(courier, at, instance.destination(courier))
        home = jnp.where(route.stops > 0, home, 0)
        route = route._replace(
            busy=route.busy + home,
            homecoming=route.finish + home,
            leave_by=sooner(route.leave_by, read(instance.end, courier) - route.busy - home),
        )
        return by_stop, write_column(tables[1], route, courier)

    tables = (
        jnp.zeros((len(StopTimes._fields), num_stops), jnp.float32),
        jnp.zeros((len(RouteTimes._fields), instance.num_couriers), jnp.float32),
    )
    return count(0, instance.num_couriers, ride_route, tables)
