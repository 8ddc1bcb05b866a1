"""What requests would add to a plan's routes at their best places, within a bound on the work.

Places are screened by conditions that every feasible insertion meets, which also give a lower bound
on its cost. The rules themselves then judge the most promising. Nothing assumes the triangle
inequality: a new stop may be a shortcut. Screening leaves out set-up, breaks and the gaps between
windows, since a route without them is never later or dearer.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crowdship_jax.model import rules
from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.checker import route_costs
from crowdship_jax.model.log import StopLists
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.timetable import STOP_BY_STOP, Timetable, timetables

MARGIN = 2 * TOLERANCE  # screening must let through all that the rules accept
ENDLESS = 1e200  # a limit that a ride without a road still misses
# Work is counted in places screened for one request.
WORK_OF_A_STOP, WORK_OF_A_CALL = 2, 3_000  # for judging routes by the rules
SLOW_DRIVING = 8  # times the work, where routes are driven stop by stop
UNSCREENED = frozenset({"setup", "windows", "breaks"})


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


class _Legs(NamedTuple):
    """Every leg of every route, an idle courier's included, route after route."""

    courier: np.ndarray
    position: np.ndarray  # of the target in its route
    source: np.ndarray  # node
    target: np.ndarray
    leaves: np.ndarray  # the source
    arrives: np.ndarray
    waited: np.ndarray  # on the route so far
    load: np.ndarray
    ride: np.ndarray  # paid minutes, so 0 for an idle courier
    arrive_by: np.ndarray  # at the target, or the rest of the route is late
    shortcut: np.ndarray  # the most that one new stop could save on this route
    least_change: np.ndarray  # of the route's cost, apart from its pay by the minute


class _Screened(NamedTuple):
    """[request, leg]. Costs are lower bounds, and inf where the stop cannot go."""

    both: np.ndarray  # the pickup and the delivery on this leg
    pickup: np.ndarray  # with the delivery on a later leg
    delivery: np.ndarray  # with the pickup on an earlier leg
    delay: np.ndarray  # that the pickup causes; a pair of legs needs delay <= room
    room: np.ndarray
    stretch: np.ndarray  # a pair of legs needs the same: one route, and capacity all the way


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
            if relaxed is not problem:
                table = Timetable(relaxed, [routes[row] for row in rows], rows)
            parts.append(_legs(problem, table, self.costs[rows]))
        self.legs = _Legs(*map(np.concatenate, zip(*parts, strict=True)))

    def added_costs(self, requests: np.ndarray, effort: Effort) -> tuple[np.ndarray, np.ndarray]:
        """At least and at most, for each. They are equal if the work sufficed; inf is no place."""
        legs, rows = self._legs_in_time(requests), np.arange(len(requests))
        at_most = np.full(len(requests), np.inf)
        if not len(legs.courier):
            return at_most, at_most
        if not effort.spend(len(requests) * len(legs.courier) + WORK_OF_A_CALL):
            return -at_most, at_most
        screened = _screen(self.problem, legs, requests)
        apart = screened.delivery + _least_before(screened.pickup, screened.stretch)
        apart[_least_before(screened.delay, screened.stretch) > screened.room] = np.inf
        bounds = np.minimum(apart, screened.both)
        second = bounds.argmin(1)
        at_least = bounds[rows, second]

        rows = rows[at_least < np.inf]
        second = second[rows]
        pairs = _pair_bounds(screened, rows[:, None], np.arange(bounds.shape[1]), second[:, None])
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

    def _legs_in_time(self, requests: np.ndarray) -> _Legs:
        """Of each route, the one run of legs that overlaps the requests' windows."""
        problem, legs = self.problem, self.legs
        opens = problem.earliest[requests].min() - MARGIN
        closes = problem.latest[requests + problem.num_requests].max() + MARGIN
        overlaps = (legs.leaves - legs.shortcut <= closes) & (
            legs.arrive_by + legs.shortcut >= opens
        )
        return legs if overlaps.all() else _Legs(*(values[overlaps] for values in legs))

    def _narrow(
        self,
        legs: _Legs,
        screened: _Screened,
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
        bounds = _pair_bounds(screened, row, first, second)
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
        legs: _Legs,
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


def _legs(problem: Problem, table: Timetable, costs: np.ndarray) -> _Legs:
    is_leg, courier = table.is_visit | table.is_end, table.couriers[:, None]
    latest = table.at_stops(problem.latest, problem.end[courier])
    if "on_board" in problem.features:
        latest += bags_of(problem).lateness[courier] * (table.is_on_board | ~table.is_stop)
    busy = (table.ride + table.service).cumsum(1)
    room = np.minimum.accumulate((np.minimum(latest, ENDLESS) - busy)[:, ::-1], 1)[:, ::-1]
    waits = table.departure - table.service - table.arrival
    least_cost = rules.wages(problem, table)
    if "pay_per_request" in problem.features:
        requests = table.firsts_and_lasts[0].sum(1) + 1
        least_cost += problem.values("pay_per_request")[table.couriers] * requests
    columns = _Legs(
        courier=courier,
        position=np.arange(is_leg.shape[1]),
        source=table.sources,
        target=table.nodes,
        leaves=table.leave,
        arrives=table.arrival,
        waited=waits.cumsum(1) - waits,
        load=table.weights[:, :-1],
        ride=table.ride,
        arrive_by=room + busy - table.service,
        shortcut=table.ride.max(1, keepdims=True) * (not problem.travel.has_coordinates),
        least_change=(least_cost - costs)[:, None],
    )
    return _Legs(*(np.broadcast_to(values, is_leg.shape)[is_leg] for values in columns))


def _screen(problem: Problem, legs: _Legs, requests: np.ndarray) -> _Screened:
    pickup, delivery = requests[:, None], requests[:, None] + problem.num_requests
    pace, pay = problem.pace[legs.courier], problem.pay[legs.courier]
    nodes, index = np.unique([legs.source, legs.target], return_inverse=True)
    sources, targets = index.reshape(2, -1)

    def rides(stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if "profile" in problem.features:
            ends = (legs.source, stop), (stop, legs.target)
            there, onward = (problem.distance(*leg, legs.courier) * pace for leg in ends)
            return there, onward
        away = problem.distance(stop, nodes)
        towards = away if problem.travel.has_coordinates else problem.distance(nodes, stop)
        return towards.take(sources, 1) * pace, away.take(targets, 1) * pace

    def saving(stop: np.ndarray, detour: np.ndarray) -> np.ndarray:
        return np.maximum(-detour.min(1, keepdims=True) - problem.service[stop], 0) + MARGIN

    def cost(fits: np.ndarray, minutes: np.ndarray, fixed: np.ndarray | float = 0) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # no road at no pay; it does not fit anyway
            return np.where(fits, pay * minutes + fixed, np.inf)

    (to_pickup, from_pickup), (to_delivery, from_delivery) = rides(pickup), rides(delivery)
    has_both = problem.has_stop[pickup] & problem.has_stop[delivery]
    direct = np.where(has_both, problem.distance(pickup, delivery, legs.courier), 0) * pace
    pickup_detour = to_pickup + from_pickup - legs.ride
    delivery_detour = to_delivery + from_delivery - legs.ride
    service = problem.service[pickup] + problem.service[delivery]
    fixed = legs.least_change + problem.service_pay[legs.courier] * service

    has_space = legs.load + problem.weight[pickup] <= problem.capacity[legs.courier] + MARGIN
    if problem.features & {"courier", "skills"}:
        has_space &= rules.may_carry(problem, pickup, legs.courier)
    picked = np.maximum(legs.leaves + to_pickup, problem.earliest[pickup]) + problem.service[pickup]
    can_pick = has_space & (picked <= np.minimum(problem.latest[pickup], ENDLESS) + MARGIN)
    begin_by = np.minimum(problem.latest[delivery], legs.arrive_by - from_delivery)
    begin_by += MARGIN - problem.service[delivery]
    can_deliver = has_space & (problem.earliest[delivery] <= begin_by)
    fit_together = can_pick & can_deliver & (picked + direct <= begin_by)

    back_on_route, room = picked + from_pickup, begin_by - to_delivery - legs.leaves
    can_pick &= has_both & (back_on_route <= legs.arrive_by + saving(delivery, delivery_detour))
    can_deliver &= room >= -saving(pickup, pickup_detour)
    return _Screened(
        both=cost(fit_together, to_pickup + direct + from_delivery - legs.ride, fixed),
        pickup=cost(can_pick, pickup_detour, fixed),
        delivery=cost(can_deliver, delivery_detour),
        # Waiting between the two legs absorbs as much of the delay.
        delay=np.where(can_pick, back_on_route + (legs.waited - legs.arrives), np.inf),
        room=room + legs.waited,
        stretch=(~has_space | (np.diff(legs.courier, prepend=-1) != 0)).cumsum(1),
    )


def _pair_bounds(
    screened: _Screened, row: np.ndarray | int, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """With the pickup on the first leg and the delivery on the second, broadcast."""
    fits = (first < second) & (screened.stretch[row, first] == screened.stretch[row, second])
    fits &= screened.delay[row, first] <= screened.room[row, second]
    apart = np.where(fits, screened.pickup[row, first] + screened.delivery[row, second], np.inf)
    return np.where(first == second, screened.both[row, second], apart)


def _least_before(values: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The least of the earlier values in the same stretch."""
    keys = np.empty(values.shape, complex)  # ordered by the real part first, so a stretch restarts
    keys.real, keys.imag = -stretch, values
    least = np.full(values.shape, np.inf)
    goes_on = stretch[:, 1:] == stretch[:, :-1]
    np.copyto(least[:, 1:], np.minimum.accumulate(keys, 1).imag[:, :-1], where=goes_on)
    return least
