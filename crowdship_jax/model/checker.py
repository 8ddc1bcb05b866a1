"""Routes judged and priced by the rules, in float64."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model import rules
from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.log import Log, StopLists
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.rule import Breach
from crowdship_jax.model.timetable import Timetable, timetables


class BrokenPlan(CrowdshipError):
    """A plan that breaks rules; `violations` has a sentence for each."""

    def __init__(self, violations: Sequence[str], heading: str = "The plan") -> None:
        self.violations = list(violations)
        count = f"{len(violations)} rule{'s' * (len(violations) != 1)}"
        super().__init__("\n  ".join([f"{heading} breaks {count}:", *violations]))


def route_costs(
    problem: Problem, routes: StopLists, couriers: ArrayLike | None = None, log: Log | None = None
) -> np.ndarray:
    """What each route costs, inf if infeasible. Route i is courier i's unless `couriers` says."""
    costs = np.zeros(len(routes))
    for rows, table in _driven(problem, routes, couriers, log):
        is_broken = np.zeros(table.nodes.shape, bool)
        for rule in rules.rules_for(problem, rules.LOG if log else ""):
            excess = rule.excess(problem, table)
            is_broken |= excess if excess.dtype == bool else excess > TOLERANCE
        costs[rows] = np.where(is_broken.any(1), np.inf, rules.prices(problem, table))
    return costs


def route_cost(problem: Problem, courier: int, stops: Sequence[int]) -> float:
    """What one route costs, inf if infeasible."""
    return float(route_costs(problem, [stops], [courier])[0])


def violations(
    problem: Problem, routes: StopLists, couriers: ArrayLike | None = None, log: Log | None = None
) -> list[str]:
    """A sentence for every rule that the routes break, with its amount."""
    found = []
    for rows, table in _driven(problem, routes, couriers, log):
        for rank, rule in enumerate(rules.rules_for(problem, rules.LOG if log else "")):
            if not rule.sentence:
                continue
            excess = rule.excess(problem, table)
            for row, position in np.argwhere(excess > TOLERANCE).tolist():
                breach = Breach(problem, table, (row, position), float(excess[row, position]))
                place = table.lengths[row] - 0.5 if rule.is_told_last else position
                text = f"Courier {problem.courier_ids[breach.courier]} {rule.sentence(breach)}."
                found.append((rows[row], place, rank, position, text))
    visits = np.bincount(np.fromiter(chain.from_iterable(routes), int), minlength=1)
    repeats = [
        f"The {problem.stop_type(stop)} of request {problem.request_id(stop)} is visited "
        f"{visits[stop]} times."
        for stop in np.flatnonzero(visits > 1).tolist()
    ]
    return repeats + [text for *_, text in sorted(found)]


def with_bags(problem: Problem, routes: StopLists) -> list[list[int]]:
    """Routes from before some parcels came on board, with each bag where it must be.

    What a route lacks of its bag goes first, or else last. If neither keeps the rules, the courier
    delivers the bag alone.
    """
    mended = [list(stops) for stops in routes]
    mended += [[] for _ in range(problem.num_couriers - len(routes))]
    if "on_board" not in problem.features:
        return mended
    is_on_board = problem.values("on_board").tolist() * 2
    for courier, bag in enumerate(bags_of(problem).routes):
        own = set(bag)
        mended[courier] = stops = [s for s in mended[courier] if s in own or not is_on_board[s]]
        if lacking := own.difference(stops):
            rest = [stop for stop in bag if stop in lacking]
            options = [rest + stops, stops + rest] if stops else []
            costs = route_costs(problem, options, [courier] * len(options)) if options else ()
            fitting = (route for route, cost in zip(options, costs, strict=True) if cost < np.inf)
            mended[courier] = next(fitting, list(bag))
    return mended


def _driven(
    problem: Problem, routes: StopLists, couriers: ArrayLike | None, log: Log | None
) -> Iterator[tuple[list[int], Timetable]]:
    """The routes of the couriers who work, or ought to."""
    stops = list(chain.from_iterable(routes))
    if stops and not 0 <= min(stops) <= max(stops) < 2 * problem.num_requests:
        raise BrokenPlan(["A route holds a node that is not a pickup or a delivery."])
    couriers = np.arange(len(routes)) if couriers is None else np.asarray(couriers, int)
    visits = log.routes if log else routes
    rows = [row for row, route in enumerate(visits) if len(route)]
    if "on_board" in problem.features and len(rows) < len(routes):
        bags = bags_of(problem).routes
        rows = [row for row, one in enumerate(couriers.tolist()) if len(visits[row]) or bags[one]]
    return timetables(problem, routes, couriers, rows, log)
