"""Between the host's problems and the padded float32 arrays of the routing core."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import EARTH_RADIUS, TOLERANCE, Problem
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY, Routes

HostRoutes = Sequence[Sequence[int]]  # each courier's stops, as the problem numbers them
ROUNDING = 4e-7  # the relative error that a float32 sum along a route may gather


def to_instance(
    problem: Problem, requests: int | None = None, couriers: int | None = None
) -> Instance:
    """`problem` as an instance with NumPy leaves, padded to the given size."""
    real_requests, real_couriers = problem.num_requests, problem.num_couriers
    requests = max(real_requests, 1) if requests is None else requests
    couriers = max(real_couriers, 1) if couriers is None else couriers
    if requests < real_requests or couriers < real_couriers:
        raise CrowdshipError(
            f"{real_requests} requests × {real_couriers} couriers do not fit in "
            f"{requests} × {couriers}: pad to a larger size."
        )

    def padded(values: np.ndarray, size: int, fill: float = 0, parts: int = 1) -> Any:
        dtype = bool if values.dtype == bool else np.float32
        result = np.full((parts, size, *values.shape[1:]), fill, dtype)
        values = values if dtype is bool else np.clip(values, -NEVER, NEVER)
        count = len(values) // parts
        result[:, :count] = values.reshape(parts, count, *values.shape[1:])
        return result.reshape(parts * size, *values.shape[1:])

    def by_node(values: np.ndarray) -> np.ndarray:
        stops, ends = np.split(values, [2 * real_requests])
        return np.concatenate([padded(stops, requests, parts=2), padded(ends, couriers, parts=2)])

    zero, starts = _clock(problem)
    earliest = np.maximum(problem.earliest - zero, min(starts.min(initial=0), 0))
    limits = np.concatenate([problem.latest, problem.end]) - zero
    approach, ride, _ = problem.backup_legs
    points = by_node(_points(problem))
    return Instance(
        points=points,  # type: ignore[arg-type]
        minutes=_minutes(problem, by_node),
        earliest=padded(earliest, requests, parts=2),
        latest=padded(problem.latest - zero, requests, NEVER, parts=2),
        service=padded(problem.service, requests, parts=2),
        weight=padded(problem.weight, requests),
        backup_cost=padded(problem.backup_cost, requests),
        backup_approach=padded(approach, requests),
        backup_ride=padded(ride, requests),
        request_mask=padded(np.ones(real_requests, bool), requests),
        courier_mask=padded(np.ones(real_couriers, bool), couriers),
        has_destination=padded(problem.has_destination, couriers),
        start=padded(starts, couriers),
        end=padded(problem.end - zero, couriers),
        capacity=padded(problem.capacity, couriers),
        pace=padded(problem.pace, couriers, 1),
        pay=padded(problem.pay, couriers),
        fixed_cost=padded(problem.fixed_cost, couriers),
        curvature=_scalar((problem.metric == "haversine") / EARTH_RADIUS[problem.unit]),
        time_tolerance=_tolerance(limits, np.abs(earliest).max(initial=0) + 1440),
        load_tolerance=_tolerance(problem.capacity, problem.weight.sum()),
        metric=problem.metric,
    )


def _scalar(value: float) -> Any:
    return np.asarray(value, np.float32)


def _tolerance(limits: np.ndarray, reachable: float) -> Any:
    """Lenient enough for a limit that is met exactly; the host catches what slips through."""
    largest = limits[np.isfinite(limits)].max(initial=0)
    return _scalar(TOLERANCE + ROUNDING * min(largest, reachable))


def _clock(problem: Problem) -> tuple[float, np.ndarray]:
    """The time that becomes zero, and the couriers' starts counted from it.

    A courier who starts ages before any request is ready (0 against epoch minutes, say) must not
    set the zero, or float32 could not tell the requests' minutes apart.
    """
    if not (problem.num_requests and problem.num_couriers):
        return 0.0, problem.start
    first_ready = problem.earliest[: problem.num_requests].min()
    opens = np.concatenate([problem.earliest, problem.start, problem.latest, problem.end])
    opens = opens[np.isfinite(opens) & (opens != 0)]
    zero = max(problem.start.min(), first_ready)
    if zero == 0 and len(opens) and opens.min() > 1e5 and (problem.earliest > 0).any():
        zero = opens.min()
    return float(zero), problem.start - zero


def _points(problem: Problem) -> np.ndarray:
    """Coordinates about their centre, where float32 is finest."""
    points = problem.places
    if problem.minutes is not None:
        points = _embed(problem.minutes, points)
    elif problem.metric == "haversine":
        lon, lat = np.radians(points.T)
        sphere = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        points = EARTH_RADIUS[problem.unit] * np.column_stack(sphere)
    return points - np.median(points, axis=0) if len(points) else points


def _embed(minutes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Rough coordinates for a matrix, by FastMap (Faloutsos and Lin); they only judge nearness."""
    points = np.zeros((len(places), 2))

    def squared_from(pivot: int) -> np.ndarray:
        apart = np.minimum(minutes[places[pivot], places], minutes[places, places[pivot]])
        apart = np.where(apart < NEVER, apart, apart[apart < NEVER].max(initial=0))
        return np.maximum(apart**2 - ((points - points[pivot]) ** 2).sum(1), 0)

    for axis in range(2 if len(places) else 0):
        from_one_end = squared_from(int(squared_from(0).argmax()))
        other_end = int(from_one_end.argmax())
        length = np.sqrt(from_one_end[other_end]) + 1e-9
        points[:, axis] = (from_one_end - squared_from(other_end)) / (2 * length)
    return points


def _minutes(problem: Problem, by_node: Any) -> Any:
    if problem.minutes is None:
        return None
    places = by_node(problem.places).astype(np.intp)
    minutes = np.minimum(problem.minutes, NEVER, dtype=np.float32)
    if not minutes.size:
        return np.zeros((len(places), len(places)), np.float32)
    return minutes.take(places, axis=1).take(places, axis=0)


def pad_routes(problem: Problem, instance: Instance, routes: HostRoutes, max_stops: int) -> Routes:
    stops = np.full((instance.num_couriers, max_stops), EMPTY, np.int32)
    for courier, route in enumerate(routes):
        stops[courier, : len(route)] = _renumber(route, problem.num_requests, instance.num_requests)
    return Routes(stops)  # type: ignore[arg-type]


def link_routes(problem: Problem, instance: Instance, routes: HostRoutes) -> LinkedRoutes:
    first_origin, couriers = 2 * instance.num_requests, instance.num_couriers
    successor = np.full(first_origin + couriers, EMPTY, np.int32)
    successor[first_origin:] = first_origin + couriers + np.arange(couriers)
    for courier, route in enumerate(routes):
        stops = _renumber(route, problem.num_requests, instance.num_requests)
        successor[[first_origin + courier, *stops]] = [*stops, first_origin + couriers + courier]
    return LinkedRoutes(successor)  # type: ignore[arg-type]


def to_host_routes(
    problem: Problem, instance: Instance, routes: Routes | LinkedRoutes
) -> list[list[int]]:
    couriers, padded_requests = range(problem.num_couriers), instance.num_requests
    if isinstance(routes, Routes):
        found = [row[row != EMPTY].tolist() for row in np.asarray(routes.stops)[: len(couriers)]]
    else:
        successor, found = np.asarray(routes.successor).tolist(), [[] for _ in couriers]
        for courier, route in enumerate(found):
            node = 2 * padded_requests + courier
            while (node := successor[node]) < 2 * padded_requests:
                route.append(node)
    return [_renumber(route, padded_requests, problem.num_requests) for route in found]


def _renumber(stops: Sequence[int], requests: int, new_requests: int) -> list[int]:
    return [stop if stop < requests else stop - requests + new_requests for stop in stops]
