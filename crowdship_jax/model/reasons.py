"""Why each request that a plan leaves to the backup vehicle is left to it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.model import rules
from crowdship_jax.model.best_places import WORK_OF_A_CALL, BestPlaces, Effort, slowness
from crowdship_jax.model.fields import BASIC, OPTIONAL, fields_of
from crowdship_jax.model.fleet_rules import CAPACITY
from crowdship_jax.model.log import StopLists
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.rule import Hopeless, Rule
from crowdship_jax.model.timetable import Timetable

# Work is counted as in best_places.py.
WORK_LIMIT = 1_500_000
WORK_AT_ONCE = 50_000
WORK_OF_A_LONE_TRIP = 8
SECONDS_OF_WORK, SECONDS_A_REQUEST = 2e-7, 1e-5
LIKELY_COURIERS = 4
NOT_EXAMINED = "not_examined"

Verdict = tuple[str, str]  # the reason and its sentence


class Leftover(NamedTuple):
    number: int  # the request's place in the problem
    request: str
    cost: float
    reason: str  # docs/formats.md lists them
    explanation: str
    late: bool  # the backup vehicle would miss its window too

    @property
    def call_at(self) -> float | None:
        """On a live day, when the backup vehicle is called."""
        return getattr(self, "_call_at", None)


class _LiveLeftover(Leftover):
    """`call_at` is no field, since callers unpack a leftover."""

    _call_at: float | None


def with_call(leftover: Leftover, call_at: float | None) -> Leftover:
    live = _LiveLeftover(*leftover)
    live._call_at = call_at
    return live


def seconds_needed(problem: Problem, num_unserved: int) -> float:
    """Roughly how long `explain` takes, for a caller with a deadline."""
    if not num_unserved:
        return 0.0
    legs = 2 * (problem.num_requests - num_unserved) + problem.num_couriers
    each = 2 * legs + WORK_OF_A_LONE_TRIP * slowness(problem) * problem.num_couriers
    each += 2 * WORK_OF_A_CALL * any(name in problem.features for name in rules.CHARGES)
    work = min(num_unserved * each, WORK_LIMIT) + 3 * WORK_OF_A_CALL + 10 * legs
    return SECONDS_OF_WORK * work + SECONDS_A_REQUEST * num_unserved


def explain(
    problem: Problem, routes: StopLists, unserved: np.ndarray, *, is_log: bool = False
) -> Iterator[Leftover]:
    """A log's routes, seen with hindsight, tell nothing of why the dispatcher chose as it did."""
    if not len(unserved):
        return
    verdicts = {} if is_log else _verdicts(problem, routes, unserved)
    unknown = NOT_EXAMINED, "The plan is too large to work out the reason for every request."
    if is_log:
        unknown = "not_dispatched", "No courier was sent for it."
    columns = unserved, problem.backup_cost[unserved], _backup_lateness(problem, unserved)
    for request, cost, lateness in zip(*(column.tolist() for column in columns), strict=True):
        reason, sentence = verdicts.get(request) or unknown
        if lateness == np.inf:
            sentence += " The backup vehicle has no direct road, and may be late too."
        elif lateness > TOLERANCE:
            sentence += f" The backup vehicle would be {lateness:.1f} min late too."
        name = problem.request_ids[request]
        yield Leftover(request, name, cost, reason, sentence, lateness > TOLERANCE)


def _verdicts(
    problem: Problem, routes: StopLists, requests: np.ndarray
) -> dict[int, Verdict | None]:
    """For as many of the requests as the work allows, the earliest first."""
    if not problem.num_couriers:
        return dict.fromkeys(requests.tolist(), ("unreachable", "There are no couriers."))
    strongest = problem.capacity.argmax(0, keepdims=True)
    is_heavy = problem.weight[requests] > problem.capacity[strongest] + TOLERANCE
    verdicts: dict[int, Verdict | None] = {
        request: _hopeless(CAPACITY, Hopeless(problem, request, strongest, False))
        for request in requests[is_heavy].tolist()
    }
    requests = requests[~is_heavy]
    requests = requests[problem.earliest[requests].argsort(kind="stable")]
    kinds, effort = _courier_kinds(problem), Effort(WORK_LIMIT)
    idle = {kinds[courier]: courier for courier, stops in enumerate(routes) if not len(stops)}
    used = [courier for courier, stops in enumerate(routes) if len(stops)]
    places = BestPlaces(problem, routes, [*used, *idle.values()])
    alone = _LoneTrips(problem, kinds, len(requests), effort)
    step = max(WORK_AT_ONCE // len(places.legs.courier), 8)
    for first in range(0, len(requests), step):
        some = requests[first : first + step]
        at_least, at_most = places.added_costs(some, effort)
        if at_least[0] == -np.inf:
            break
        for request, *added in zip(some.tolist(), at_least.tolist(), at_most.tolist(), strict=True):
            verdicts[request] = _by_price(problem.backup_cost[request], *added)
        # Only now: with a matrix, a request that nobody can do alone may yet fit a route.
        verdicts |= alone.verdicts(some[at_least == np.inf])
    return verdicts


def _by_price(backup: float, at_least: float, at_most: float) -> Verdict | None:
    if at_least == np.inf:
        return (
            NOT_EXAMINED,
            "It fits in no route as planned; the plan is too large to find out why.",
        )
    if at_most < backup - TOLERANCE:
        price = f"{at_most:.2f} at best"
        if at_least < at_most:
            price = f"at most {math.ceil(100 * at_most) / 100:.2f}"
        prices = f"Adding it to a route costs {price}, and the backup {backup:.2f}"
        return "not_placed", f"{prices}: the method stopped before placing it."
    if at_least < backup - TOLERANCE:
        return None
    price = f"{at_most:.2f} at best"
    if at_least < at_most:
        price = f"at least {math.floor(100 * at_least) / 100:.2f}"
        price += ", if it fits at all" * (at_most == np.inf)
    return "backup_cheaper", f"Adding it to a route costs {price}, and the backup {backup:.2f}."


def _hopeless(rule: Rule, case: Hopeless) -> Verdict:
    return rule.reason, rule.explanation(case) if rule.explanation else ""


class _LoneTrips:
    """Tries requests that fit in no route with each kind of courier, who does nothing else."""

    def __init__(self, problem: Problem, kinds: list[int], requests: int, effort: Effort) -> None:
        self.problem, self.effort = problem, effort
        self.couriers, self.counts = np.unique(kinds, return_counts=True)
        self.rules = [rule for rule in rules.rules_for(problem, rules.ALONE) if rule.reason]
        self.work = WORK_OF_A_LONE_TRIP * slowness(problem)
        self.counts_all = requests * len(self.couriers) * self.work <= WORK_LIMIT / 8

    def verdicts(self, requests: np.ndarray) -> Iterator[tuple[int, Verdict]]:
        full = "could do it alone, but it fits in no route as planned."
        if len(requests) and not self.counts_all and len(self.couriers) > LIKELY_COURIERS:
            if (able := self._able(requests, self._likely(requests))) is None:
                return
            is_found = able[-1].any(1)
            for request in requests[is_found].tolist():
                yield request, ("couriers_full", f"Some courier {full}")
            requests = requests[~is_found]
        everyone = np.broadcast_to(self.couriers, (len(requests), len(self.couriers)))
        if not len(requests) or (able := self._able(requests, everyone)) is None:
            return
        for row, counts in enumerate((able * self.counts).sum(2).T.tolist()):
            request, count = int(requests[row]), counts[-1]
            if count:
                yield request, ("couriers_full", f"{count} courier{'s' * (count > 1)} {full}")
                continue
            stage = counts.index(0) - 1
            carriers = counts[min(stage, self.rules.index(CAPACITY) + 1)]
            left = self.couriers[able[stage, row]]
            case = Hopeless(self.problem, request, left, carriers < counts[0])
            yield request, _hopeless(self.rules[stage], case)

    def _likely(self, requests: np.ndarray) -> np.ndarray:
        """[request, courier] a few who can carry it and whose shifts overlap its window most."""
        problem, couriers, pickup = self.problem, self.couriers, requests[:, None]
        opens = np.maximum(problem.start[couriers], problem.earliest[pickup])
        closes = np.minimum(problem.end[couriers], problem.latest[pickup + problem.num_requests])
        can_carry = problem.weight[pickup] <= problem.capacity[couriers]
        can_carry &= rules.may_carry(problem, pickup, couriers)
        lack = np.where(can_carry, opens - closes, np.inf)
        return couriers[lack.argpartition(LIKELY_COURIERS, 1)[:, :LIKELY_COURIERS]]

    def _able(self, requests: np.ndarray, couriers: np.ndarray) -> np.ndarray | None:
        """[1 + rule, request, courier] who is left at first, and after each rule in turn."""
        if not self.effort.spend(self.work * couriers.size + WORK_OF_A_CALL):
            return None
        trips: Any = np.repeat(requests, couriers.shape[1])[:, None] + [
            0,
            self.problem.num_requests,
        ]
        if "one_stop" in self.problem.features:
            trips = [self.problem.stops_of(request) for request in trips[:, 0].tolist()]
        table = Timetable(self.problem, trips, couriers.ravel())
        able = [np.ones(couriers.size, bool)]
        for rule in self.rules:
            able.append(able[-1].copy())
            able[-1][(rule.excess(self.problem, table) > TOLERANCE).nonzero()[0]] = False
        return np.reshape(able, (-1, *couriers.shape))


def _courier_kinds(problem: Problem) -> list[int]:
    """For each courier, the first who is the same in all but the id."""
    couriers = np.arange(problem.num_couriers)
    named = np.full(len(couriers), -1)
    for field in OPTIONAL:
        if field.kind in ("courier", "couriers") and field.name in problem.rule_values:
            values = problem.values(field.name)
            mentioned = np.hstack(values[field.is_set(values)].tolist())
            named[mentioned] = mentioned
    ends = problem.places[problem.origin(couriers)], problem.places[problem.destination(couriers)]
    columns = [named, problem.has_destination, *np.column_stack(ends).T]
    given = (f for f in fields_of("courier") if f in BASIC or f.name in problem.rule_values)
    columns += [problem.values(field.name) for field in given]
    first: dict[tuple, int] = {}
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [first.setdefault(row, courier) for courier, row in enumerate(rows)]


def _backup_lateness(problem: Problem, pickups: np.ndarray) -> np.ndarray:
    """The vehicle may leave its depot from minute 0, and stops once, at the delivery."""
    deliveries, ready = pickups + problem.num_requests, problem.earliest[pickups]
    approach, ride = problem.backup_legs[:2, pickups]
    collects = np.maximum(approach + np.minimum(ready, 0), ready)
    delivers = np.maximum(collects + ride, problem.earliest[deliveries]) + problem.backup.service
    limits = np.where(problem.has_stop, problem.latest, np.inf)[[pickups, deliveries]]
    return (np.where(limits < np.inf, [collects, delivers], 0) - limits).max(0)
