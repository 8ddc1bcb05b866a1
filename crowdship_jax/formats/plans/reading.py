"""Any plan or log, ours or edited by hand, read back and judged against its problem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crowdship_jax.formats.cells.ids import IdFinder
from crowdship_jax.formats.faults import quote
from crowdship_jax.formats.plans.stated import StatedPlan, StatedVisit, read_stated
from crowdship_jax.model import checker
from crowdship_jax.model.log import Relocation, make_log
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import with_call
from crowdship_jax.plan import Leftover, Plan, make_plan

COST_TOLERANCE = 0.01


@dataclass
class _NumberedRoute:
    courier: int | None
    stops: list[int] = field(default_factory=list)
    leaves: list[float | None] = field(default_factory=list)
    moves: list[Relocation] = field(default_factory=list)


def read_plan(
    problem: Problem,
    path: str | Path,
    *,
    complete: bool = False,
    encoding: str | None = None,
    repair: bool = False,
) -> Plan:
    """The plan in a plan file, a manifest or a Li & Lim solution, with its times worked out anew.

    Raises `checker.BrokenPlan` with every rule broken. Requests that it lacks go to backup, and
    parcels on board to their couriers, unless it must be `complete`: then those, and a wrong stated
    cost, count as broken rules. A log keeps the times at which its couriers set off.

    With `repair`, as for a start plan, what the problem no longer has or allows is dropped instead.
    """
    if repair:
        from crowdship_jax.formats.plans.start import read_start_plan

        return read_start_plan(problem, Path(path), encoding)
    stated = read_stated(problem, Path(path), encoding)
    found, is_log = stated.violations, stated.is_log
    requests = _Ids("request", problem.request_ids, found)
    fleet = _Ids("courier", problem.courier_ids, found)
    routes = [_numbered(problem, *route, requests, fleet) for route in stated.routes]
    listed = {stop % problem.num_requests for route in routes for stop in route.stops}
    routes = [
        route for route in routes if route.courier is not None and (route.stops or route.moves)
    ]
    counts = Counter(route.courier for route in routes)
    for courier, name in enumerate(problem.courier_ids):
        if counts[courier] > 1:
            found.append(f"Courier {name} has {counts[courier]} routes.")
        elif not counts[courier]:
            routes.append(_NumberedRoute(courier))
    in_order = sorted(routes, key=lambda route: route.courier or 0)
    if not (complete or is_log or found):
        mended = checker.with_bags(problem, [route.stops for route in in_order])
        for route, stops in zip(in_order, mended, strict=True):
            route.stops = stops
    stop_lists = [route.stops for route in routes]
    log = make_log(problem, stop_lists, **_live(routes)) if is_log else None
    found += checker.violations(problem, stop_lists, [route.courier or 0 for route in routes], log)
    backup = Counter(n for name in stated.backup if (n := requests.find(name)) is not None)
    found += _listing_violations(problem, listed, backup, complete=complete)
    if not found:
        live, backup_entries = (
            _live(in_order) if is_log else {},
            _leftovers(problem, stated, requests),
        )
        plan = make_plan(
            problem, [route.stops for route in in_order], backup=backup_entries, **live
        )
        if not complete or stated.cost is None or abs(stated.cost - plan.cost) <= COST_TOLERANCE:
            return plan
        found.append(
            f"The stated cost of {stated.cost:.2f} is off by {abs(stated.cost - plan.cost):.2f}: "
            f'the routes are feasible and the plan costs {plan.cost:.2f}. Correct or delete "cost".'
        )
    raise checker.BrokenPlan(list(dict.fromkeys(found)), str(path))


class _Ids:
    """An id that is not found counts as a broken rule."""

    def __init__(self, kind: str, ids: Sequence[str], violations: list[str]) -> None:
        self.kind, self.finder, self.violations = kind, IdFinder(ids), violations

    def find(self, name: str) -> int | None:
        if (index := self.finder.find(name)) is None:
            self.violations.append(f"The problem has no {self.kind} {quote(name)}.")
        return index


def _numbered(
    problem: Problem, courier: str, visits: list[StatedVisit], requests: _Ids, fleet: _Ids
) -> _NumberedRoute:
    route = _NumberedRoute(None)
    for visit in visits:
        if visit.type == "move":
            route.moves.append(Relocation(len(route.stops), visit.at, visit.leave))
        elif (request := requests.find(visit.request)) is not None:
            route.stops.append(request + problem.num_requests * (visit.type == "delivery"))
            route.leaves.append(visit.leave)
    route.courier = fleet.find(courier)
    return route


def _live(routes: list[_NumberedRoute]) -> dict[str, Any]:
    return {
        "leaves": [route.leaves for route in routes],
        "moves": [route.moves for route in routes],
    }


def _listing_violations(
    problem: Problem, on_routes: set[int], backup: Counter[int], *, complete: bool
) -> Iterator[str]:
    on_board = problem.values("on_board")
    for request, name in enumerate(problem.request_ids):
        if backup[request] > 1:
            yield f"Request {name} stands {backup[request]} times under backup."
        if backup[request] and request in on_routes:
            yield f"Request {name} stands both on a route and under backup."
        elif complete and backup[request] and on_board[request]:
            yield f"Request {name} is on board, and cannot go to backup."
        if complete and not (backup[request] or request in on_routes or on_board[request]):
            yield f"Request {name} is missing: it is on no route and not under backup."


def _leftovers(problem: Problem, stated: StatedPlan, requests: _Ids) -> list[Leftover]:
    """Only the dispatcher knew why it chose as it did, so a log's reasons are kept."""
    found = []
    for name, words in stated.reasons.items():
        if (number := requests.find(name)) is not None:
            fields = {key: value for key, value in words.items() if key != "call_at"}
            leftover = Leftover(number, problem.request_ids[number], 0, **fields)
            found.append(with_call(leftover, words.get("call_at")))
    return found
