"""What requests would add to a plan's routes at their best places, within a bound on the work.

Places are screened first. The rules themselves then judge the most promising.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from crowdship_jax.model import rules
from crowdship_jax.model.checker import route_costs
from crowdship_jax.model.log import StopLists
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.screening import (
    MARGIN,
    UNSCREENED,
    OpenLegs,
    Screened,
    lasting_costs,
    least_before,
    legs_of,
    pair_bounds,
    screen,
)
from crowdship_jax.model.timetable import STOP_BY_STOP, Timetable, timetables

# Work is counted in places screened for one request.
WORK_OF_A_STOP, WORK_OF_A_CALL = 2, 3_000  # for judging routes by the rules
SLOW_DRIVING = 8  # times the work, where routes are driven stop by stop


def slowness(problem: Problem) -> int:
    return SLOW_DRIVING if problem.features & STOP_BY_STOP else 1


@dataclass
class Effort:
    """The work that may still be done. It is counted, not timed, so that results repeat."""

    left: float

    def spend(self, work: float, share: float = 1.0) -> bool:
        """False, and nothing is spent, if it would take more than that share of what is left."""
        if work > share * self.left:
            return False
        self.left -= work
        return True


class BestPlaces:
    def __init__(self, problem: Problem, routes: StopLists, couriers: list[int]) -> None:
        """Only the feasible routes of `couriers` are tried."""
        self.problem, self.routes = problem, routes
        self.costs = np.zeros(problem.num_couriers)
        parts, relaxed = [], problem
        if problem.features & UNSCREENED:
            kept = {key: one for key, one in problem.rule_values.items() if key not in UNSCREENED}
            relaxed = replace(problem, rule_values=kept)
        for rows, table in timetables(problem, routes, np.arange(len(routes)), couriers):
            self.costs[rows] = rules.prices(problem, table) * (table.lengths > 0)
            change = lasting_costs(problem, table) - self.costs[rows]
            if relaxed is not problem:
                table = Timetable(relaxed, [routes[row] for row in rows], rows)
            parts.append(legs_of(problem, table, change))
        self.legs = OpenLegs(*map(np.concatenate, zip(*parts, strict=True)))

    def added_costs(self, requests: np.ndarray, effort: Effort) -> tuple[np.ndarray, np.ndarray]:
        """At least and at most, for each. They are equal if the work sufficed; inf is no place."""
        legs, rows = self._legs_in_time(requests), np.arange(len(requests))
        at_most = np.full(len(requests), np.inf)
        if not len(legs.courier):
            return at_most, at_most
        if not effort.spend(len(requests) * len(legs.courier) + WORK_OF_A_CALL):
            return -at_most, at_most
        screened = screen(self.problem, legs, requests)
        apart = screened.delivery + least_before(screened.pickup, screened.stretch)
        apart[least_before(screened.delay, screened.stretch) > screened.room] = np.inf
        bounds = np.minimum(apart, screened.both)
        second = bounds.argmin(1)
        at_least = bounds[rows, second]

        rows = rows[at_least < np.inf]
        second = second[rows]
        pairs = pair_bounds(screened, rows[:, None], np.arange(bounds.shape[1]), second[:, None])
        costs = self._judge(legs, requests[rows], pairs.argmin(1), second, effort)
        if costs is None:
            return at_least, at_most
        at_most[rows] = costs
        for row in rows[costs > at_least[rows] + TOLERANCE].tolist():
            seconds = np.flatnonzero(bounds[row] < at_most[row])
            known = at_least[row], at_most[row]
            at_least[row], at_most[row] = self._narrow(
                legs, screened, row, requests[row], seconds, known, effort
            )
        return np.where(at_least >= at_most - TOLERANCE, at_most, at_least), at_most

    def _legs_in_time(self, requests: np.ndarray) -> OpenLegs:
        """Of each route, the one run of legs that overlaps the requests' windows."""
        problem, legs = self.problem, self.legs
        opens = problem.earliest[requests].min() - MARGIN
        closes = problem.latest[requests + problem.num_requests].max() + MARGIN
        overlaps = (legs.leaves - legs.shortcut <= closes) & (
            legs.arrive_by + legs.shortcut >= opens
        )
        return legs if overlaps.all() else OpenLegs(*(values[overlaps] for values in legs))

    def _narrow(
        self,
        legs: OpenLegs,
        screened: Screened,
        row: int,
        request: int,
        seconds: np.ndarray,
        known: tuple[float, float],
        effort: Effort,
    ) -> tuple[float, float]:
        """Judge one request's places in the order of their bounds, until none can be better."""
        (at_least, at_most), share = known, 1 / 16  # so that a hard case leaves work for the rest
        stretch = screened.stretch[row]
        begins = np.searchsorted(stretch, stretch[seconds])
        counts = seconds - begins + 1
        if not effort.spend(counts.sum() + WORK_OF_A_CALL, share):
            return known
        second = np.repeat(seconds, counts)
        first = np.arange(len(second)) + np.repeat(begins - (counts.cumsum() - counts), counts)
        bounds = pair_bounds(screened, row, first, second)
        order, size = np.flatnonzero(bounds < at_most), 16
        order = order[bounds[order].argsort(kind="stable")]
        while len(order := order[bounds[order] < at_most - TOLERANCE]):
            tried, at_least = order[:size], bounds[order[0]]
            requests = np.full(len(tried), request)
            costs = self._judge(legs, requests, first[tried], second[tried], effort, share)
            if costs is None:
                return at_least, at_most
            at_most, order, size = min(at_most, costs.min()), order[size:], 4 * size
        return at_most, at_most

    def _judge(
        self,
        legs: OpenLegs,
        requests: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        effort: Effort,
        share: float = 1.0,
    ) -> np.ndarray | None:
        """What each adds with its stops on these legs; None if that is too much work."""
        couriers, tried = legs.courier[first].tolist(), []
        stops = sum(len(self.routes[courier]) + 3 for courier in couriers)
        if not effort.spend(
            WORK_OF_A_STOP * slowness(self.problem) * stops + WORK_OF_A_CALL, share
        ):
            return None
        places = requests.tolist(), legs.position[first].tolist(), legs.position[second].tolist()
        for courier, request, here, there in zip(couriers, *places, strict=True):
            route, delivery = self.routes[courier], request + self.problem.num_requests
            tried.append([*route[:here], request, *route[here:there], delivery, *route[there:]])
        if "one_stop" in self.problem.features:
            has_stop = self.problem.has_stop.tolist()
            tried = [[stop for stop in route if has_stop[stop]] for route in tried]
        return route_costs(self.problem, tried, couriers) - self.costs[couriers]
