"""Parcels on board: the least late order in which each courier can deliver them.

An order's lateness is the minutes past the deadlines of its parcels, plus those past the shift.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, permutations
from weakref import WeakKeyDictionary

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.fleet_rules import CAPACITY, FITNESS, ROUTE_LIMITS
from crowdship_jax.model.log import StopLists
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.rule import Breach, Rule
from crowdship_jax.model.timetable import Timetable, timetables

SMALL_BAG = 5  # parcels; all orders are always tried
# Work is counted in stops driven, never in seconds, so that `check` finds the same order.
WORK_FOR_ONE, WORK_FOR_ALL = 400_000, 4_000_000  # the first covers all orders of 8 parcels
WORK_AT_ONCE = 20_000
NO_ROAD = 1e15  # the lateness that a missing road counts as, or any other rule that must hold


@dataclass(frozen=True, eq=False)
class Bags:
    routes: tuple[tuple[int, ...], ...]  # [courier] deliveries, in the least late order found
    lateness: np.ndarray  # [courier] of that order; 0 if it is on time
    latest: np.ndarray  # [stop] the problem's and any `max_ride`, relaxed to what that order needs
    end: np.ndarray  # [courier] likewise


_known: WeakKeyDictionary[Problem, Bags] = WeakKeyDictionary()


def bag_routes(problem: Problem) -> list[list[int]]:
    """The least that a plan must do: each courier's parcels on board, in the least late order."""
    return [list(stops) for stops in bags_of(problem).routes]


def bags_of(problem: Problem) -> Bags:
    """Raises if some bag cannot be delivered at all."""
    if problem not in _known:
        bags, faults = _plan_bags(problem)
        for courier, fault in faults:
            raise CrowdshipError(f"Courier {problem.courier_ids[courier]}: {fault}")
        _known[problem] = bags
    return _known[problem]


def bag_faults(problem: Problem) -> list[tuple[int, str]]:
    """The couriers whose bags cannot be delivered, however late, and why."""
    bags, faults = _plan_bags(problem)
    if not faults:
        _known[problem] = bags
    return faults


def assume_on_time(problem: Problem, routes: StopLists) -> None:
    """For a caller who holds feasible `routes`: they prove that no bag has to be late."""
    is_parcel = [False] * problem.num_requests + problem.values("on_board").tolist()
    orders = tuple(tuple(stop for stop in stops if is_parcel[stop]) for stops in routes)
    _known[problem] = Bags(orders, np.zeros(len(routes)), _deadlines(problem), problem.end)


def plan_from(problem: Problem, routes: StopLists) -> None:
    """Begin the search for each bag's order at the one in `routes`, which was good until now.

    A bag with no road to go by is left to the caller.
    """
    places = {stop: place for stops in routes for place, stop in enumerate(stops)}
    _known[problem] = _plan_bags(problem, places)[0]


def _plan_bags(
    problem: Problem, places: Mapping[int, int] | None = None
) -> tuple[Bags, list[tuple[int, str]]]:
    parcels = np.flatnonzero(problem.values("on_board"))
    carriers, deliveries = problem.values("courier")[parcels], parcels + problem.num_requests
    routes: list[list[int]] = [[] for _ in problem.courier_ids]
    for index in problem.latest[deliveries].argsort(kind="stable").tolist():
        routes[carriers[index]].append(int(deliveries[index]))
    if places:
        routes = [sorted(stops, key=lambda stop: places.get(stop, math.inf)) for stops in routes]
    bags = _driven(problem, routes)
    if late := np.flatnonzero(bags.lateness).tolist():
        _reorder(problem, routes, late)
        bags = _driven(problem, routes)
    load = np.bincount(carriers, problem.weight[parcels], problem.num_couriers)
    faults = [
        (
            courier,
            f"the parcels on board weigh {load[courier]:g}, over the capacity of "
            f"{problem.capacity[courier]:g}. Correct the weights or the capacity.",
        )
        for courier in np.flatnonzero(load > problem.capacity + TOLERANCE).tolist()
    ]
    stuck = set(np.flatnonzero(bags.lateness >= NO_ROAD).tolist()) - dict(faults).keys()
    return bags, faults + [(one, _why_stuck(problem, one, routes[one])) for one in sorted(stuck)]


def _why_stuck(problem: Problem, courier: int, stops: list[int]) -> str:
    table = Timetable(problem, [stops], [courier])
    for rule in _firm_rules(problem):
        excess = rule.excess(problem, table)[0]
        if rule.sentence and excess.max() > TOLERANCE:
            breach = Breach(problem, table, (0, int(excess.argmax())), float(excess.max()))
            return f"with the parcels on board alone, the courier {rule.sentence(breach)}."
    return "no order of the parcels on board was found that has a road for every leg. Add one."


def _firm_rules(problem: Problem) -> list[Rule]:
    rules = [rule for rule in (*FITNESS, *ROUTE_LIMITS) if rule.applies(problem.features)]
    return rules + [CAPACITY] * ("returns" in problem.features)


def _deadlines(problem: Problem) -> np.ndarray:
    """[stop] The ride of a parcel on board counts from its courier's start."""
    latest = problem.latest.copy()
    if "max_ride" in problem.features:
        parcels = np.flatnonzero(problem.values("on_board"))
        ends = problem.start[problem.values("courier")[parcels]]
        ends += problem.values("max_ride")[parcels]
        np.minimum.at(latest, parcels + problem.num_requests, ends)
    return latest


def _driven(problem: Problem, routes: list[list[int]]) -> Bags:
    lateness, latest, end = np.zeros(len(routes)), _deadlines(problem), problem.end.copy()
    used = [courier for courier, stops in enumerate(routes) if stops]
    for rows, table in timetables(problem, routes, np.arange(len(routes)), used):
        lateness[rows] = _lateness(table)
        latest[table.stops] = np.maximum(latest[table.stops], table.departure[table.is_stop])
        end[rows] = np.maximum(end[rows], table.departure[:, -1])
    return Bags(tuple(map(tuple, routes)), lateness, latest, end)


def _lateness(table: Timetable) -> np.ndarray:
    total = table.lateness.sum(1) + NO_ROAD * np.isinf(table.ride).sum(1)
    for rule in _firm_rules(table.problem):
        total += NO_ROAD * (rule.excess(table.problem, table) > TOLERANCE).any(1)
    return np.where(total > TOLERANCE, total, 0)


def _reorder(problem: Problem, routes: list[list[int]], couriers: list[int]) -> None:
    by_size: dict[int, list[int]] = {}
    for courier in couriers:
        by_size.setdefault(len(routes[courier]), []).append(courier)
    work = min(
        WORK_FOR_ONE, WORK_FOR_ALL // max(sum(len(routes[c]) > SMALL_BAG for c in couriers), 1)
    )
    for size, group in by_size.items():
        if size <= SMALL_BAG:
            _try_every_order(problem, routes, group)
            continue
        for courier in group:
            routes[courier], lateness = _improved(problem, courier, routes[courier], work)
            if lateness and size < 12 and math.factorial(size) * size <= work:
                _try_every_order(problem, routes, [courier])


def _try_every_order(problem: Problem, routes: list[list[int]], couriers: list[int]) -> None:
    """For bags of one size, all at once. Of equally late orders, the shortest ride wins."""
    bags = np.array([routes[courier] for courier in couriers])
    orders = np.array(list(permutations(range(bags.shape[1]))))
    tried = bags[:, orders].reshape(-1, bags.shape[1])
    table = Timetable(problem, tried, np.repeat(couriers, len(orders)))
    keys = np.array([table.ride.sum(1), _lateness(table)]).reshape(2, len(couriers), -1)
    for courier, bag, best in zip(couriers, bags, np.lexsort(keys)[:, 0], strict=True):
        routes[courier] = bag[orders[best]].tolist()


def _improved(
    problem: Problem, courier: int, stops: list[int], work: int
) -> tuple[list[int], float]:
    """A local search, until the order is on time, no change helps or the work is spent."""

    def least_late(orders: list[list[int]]) -> tuple[list[int], float]:
        lateness = _lateness(Timetable(problem, orders, [courier] * len(orders)))
        return orders[lateness.argmin()], float(lateness.min())

    best, lateness = least_late([stops, _nearest_first(problem, courier, stops)])
    batch, changes, is_fresh = max(WORK_AT_ONCE // len(stops), 1), _changes(len(stops)), False
    while lateness and work > 0:
        if not (chosen := list(islice(changes, batch))):
            if not is_fresh:
                break
            changes, is_fresh = _changes(len(stops)), False
            continue
        order, found = least_late([order for ends in chosen for order in _changed(best, *ends)])
        work -= 3 * len(chosen) * len(stops)
        if found < lateness - TOLERANCE:
            best, lateness, is_fresh = order, found, True
    return best, lateness


def _changes(size: int) -> Iterator[tuple[int, int]]:
    """Stretches of a route, the short ones first."""
    return ((first, first + n) for n in range(2, size + 1) for first in range(size - n + 1))


def _changed(stops: list[int], first: int, end: int) -> Iterator[list[int]]:
    """With the stretch reversed, or one of its ends moved to the other."""
    part = stops[first:end]
    for changed in part[::-1], part[1:] + part[:1], part[-1:] + part[:-1]:
        yield stops[:first] + changed + stops[end:]


def _nearest_first(problem: Problem, courier: int, stops: list[int]) -> list[int]:
    left, places, order = list(stops), problem.places[stops], []
    at = problem.places[problem.origin(courier)]
    while left:
        nearest = int(problem.between(at, places[: len(left)], courier).argmin())
        at = places[nearest].copy()
        order.append(left[nearest])
        left[nearest], places[nearest] = left[-1], places[len(left) - 1]
        left.pop()
    return order
