"""Why each request that a plan leaves to the backup vehicle is left to it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.model import checker
from crowdship_jax.model.problem import TOLERANCE, Problem

PAIRS_AT_ONCE = 200_000  # of a request and a place in a route


class Leftover(NamedTuple):
    number: int  # the request's place in the problem
    request: str
    cost: float
    reason: str  # docs/formats.md lists them
    explanation: str
    late: bool  # the backup vehicle would miss its window too


class _Legs(NamedTuple):
    """Every leg of every route, an idle courier's included, route after route."""

    courier: np.ndarray
    source: np.ndarray  # node
    target: np.ndarray
    leaves: np.ndarray  # the source
    load: np.ndarray
    ride: np.ndarray  # paid minutes, so 0 for an idle courier
    arrive_by: np.ndarray  # at the target, or the rest of the route is late
    opening_cost: np.ndarray  # an idle courier's fixed cost


def seconds_needed(problem: Problem, num_unserved: int) -> float:
    """Roughly how long `explain` takes at most, for a caller with a deadline."""
    if not num_unserved:
        return 0.0
    legs = 2 * (problem.num_requests - num_unserved) + problem.num_couriers
    return 0.001 + 1e-5 * num_unserved + min(3e-7 * num_unserved * legs, 0.3)


def explain(
    problem: Problem, routes: checker.StopLists, unserved: np.ndarray
) -> Iterator[Leftover]:
    if not len(unserved):
        return
    legs = _legs(problem, routes)
    step = max(1, PAIRS_AT_ONCE // max(1, len(legs.courier)))
    for first in range(0, len(unserved), step):
        requests = unserved[first : first + step]
        cheapest = _cheapest_insertions(problem, legs, requests)
        for request, extra in zip(requests.tolist(), cheapest.tolist(), strict=True):
            reason, sentence = _reason(problem, request, extra)
            lateness = _backup_lateness(problem, request)
            if lateness == np.inf:
                sentence += " The backup vehicle has no direct road, and may be late too."
            elif lateness > TOLERANCE:
                sentence += f" The backup vehicle would be {lateness:.1f} min late too."
            cost, name = float(problem.backup_cost[request]), problem.request_ids[request]
            yield Leftover(request, name, cost, reason, sentence, lateness > TOLERANCE)


def _reason(problem: Problem, request: int, extra: float) -> tuple[str, str]:
    """`extra` comes first: with a matrix, a request that nobody can do alone may fit a route."""
    backup, weight = problem.backup_cost[request], problem.weight[request]
    if np.isfinite(extra):
        prices = f"Adding it to a route costs {extra:.2f} at best, and the backup {backup:.2f}"
        if extra >= backup - TOLERANCE:
            return "backup_cheaper", f"{prices}."
        return "not_placed", f"{prices}: the method stopped before placing it."
    if not problem.num_couriers:
        return "unreachable", "There are no couriers."
    able = np.flatnonzero(weight <= problem.capacity + TOLERANCE)
    if not len(able):
        most = problem.capacity.max()
        return "too_heavy", f"It weighs {weight:g}, and no courier carries more than {most:g}."
    nodes: list[ArrayLike] = [
        problem.origin(able),
        request,
        request + problem.num_requests,
        problem.destination(able),
    ]
    rides = [problem.distance(*nodes[leg : leg + 2]) * problem.pace[able] for leg in range(3)]
    who = "courier" if len(able) == problem.num_couriers else "courier who can carry it"
    if np.isinf(sum(rides)).all():
        return "unreachable", f"No {who} has a direct road for every leg of its trip."
    start, end = problem.start[able], problem.end[able] + TOLERANCE
    trip = sum(rides) + problem.service[request :: problem.num_requests].sum()
    if not (fits := np.isfinite(trip) & (start + trip <= end)).any():
        return "unreachable", f"No {who} can make its trip within their shift, even alone."
    clock = start
    for stop, ride in zip((request, request + problem.num_requests), rides, strict=False):
        clock = np.maximum(clock + ride, problem.earliest[stop]) + problem.service[stop]
        fits &= clock <= problem.latest[stop] + TOLERANCE
    fits &= clock + rides[2] <= end
    if not fits.any():
        return "window_too_tight", f"No {who} can keep its times within their shift, even alone."
    count = f"{fits.sum()} courier{'s' * int(fits.sum() > 1)}"
    return "couriers_full", f"{count} could do it alone, but it fits in no route as planned."


def _backup_lateness(problem: Problem, request: int) -> float:
    """The vehicle may leave its depot from minute 0, and stops once, at the delivery."""
    delivery = request + problem.num_requests
    approach, ride = problem.backup_legs[:2, request].tolist()
    collects = max(approach + min(problem.earliest[request], 0), problem.earliest[request])
    delivers = max(collects + ride, problem.earliest[delivery]) + problem.backup.service
    limits = zip((collects, delivers), problem.latest[[request, delivery]], strict=True)
    return float(max((time - limit for time, limit in limits if limit < np.inf), default=0))


def _legs(problem: Problem, routes: checker.StopLists) -> _Legs:
    couriers = np.arange(problem.num_couriers)
    table = checker.timetable(problem, routes, couriers)
    is_leg = np.arange(table.nodes.shape[1]) <= table.lengths[:, None]
    busy = np.cumsum(table.ride + table.service, 1)
    room = np.minimum.accumulate((table.latest - busy)[:, ::-1], 1)[:, ::-1]

    def before(first: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return np.hstack([first[:, None], rest[:, :-1]])[is_leg]

    courier = np.repeat(couriers, table.lengths + 1)
    return _Legs(
        courier=courier,
        source=before(problem.origin(couriers), table.nodes),
        target=table.nodes[is_leg],
        leaves=before(problem.start, table.departure),
        load=before(np.zeros(len(couriers)), table.load),
        ride=table.ride[is_leg],
        arrive_by=(room + busy - table.service)[is_leg],
        opening_cost=np.where(table.lengths == 0, problem.fixed_cost, 0)[courier],
    )


def _cheapest_insertions(problem: Problem, legs: _Legs, requests: np.ndarray) -> np.ndarray:
    """What each request would add to the plan's routes at its best place; inf if it has none.

    Every way to pick it up is followed along its route, trying the delivery at each step, until it
    breaks a rule. Nothing here assumes the triangle inequality.
    """
    count, cheapest = problem.num_requests, np.full(len(requests), np.inf)

    def serve(at: np.ndarray, clock: np.ndarray, stop: np.ndarray, leg: np.ndarray) -> tuple:
        ride = problem.distance(at, stop) * problem.pace[legs.courier[leg]]
        done = np.maximum(clock + ride, problem.earliest[stop]) + problem.service[stop]
        return ride, done, np.isfinite(done) & (done <= problem.latest[stop] + TOLERANCE)

    is_in_time = legs.leaves <= problem.latest[requests + count, None] + TOLERANCE
    is_in_time &= problem.earliest[requests, None] <= problem.end[legs.courier] + TOLERANCE
    row, leg = np.nonzero(is_in_time)
    at = requests[row]
    added, clock, is_alive = serve(legs.source[leg], legs.leaves[leg], at, leg)
    while len(row):
        load = legs.load[leg] + problem.weight[requests[row]]
        is_alive &= load <= problem.capacity[legs.courier[leg]] + TOLERANCE
        row, leg, at, clock, added = (part[is_alive] for part in (row, leg, at, clock, added))
        pickup, courier = requests[row], legs.courier[leg]
        ride, done, fits = serve(at, clock, pickup + count, leg)
        onward = problem.distance(pickup + count, legs.target[leg]) * problem.pace[courier]
        fits &= np.isfinite(onward) & (done + onward <= legs.arrive_by[leg] + TOLERANCE)
        service = (problem.service[pickup] + problem.service[pickup + count]) * problem.pays_service
        minutes = np.where(fits, added + ride + onward - legs.ride[leg] + service, 0)
        cost = legs.opening_cost[leg] + problem.pay[courier] * minutes
        np.minimum.at(cheapest, row[fits], cost[fits])

        goes_on = legs.target[leg] < 2 * count
        row, leg, at, clock, added = (part[goes_on] for part in (row, leg, at, clock, added))
        ride, clock, is_alive = serve(at, clock, legs.target[leg], leg)
        at, added, leg = legs.target[leg], added + ride - legs.ride[leg], leg + 1
    return cheapest
