"""A checked and priced answer to a problem."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.model.breaks import Pause
from crowdship_jax.model.departures import latest_leaves
from crowdship_jax.model.log import Log
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.reasons import Leftover, explain
from crowdship_jax.model.timetable import Timetable, timetables


class Visit(NamedTuple):
    """One stop of a route. Times are minutes; `problem.clock.write` gives the user's form."""

    node: int  # a move's is a row of the plan's `places`
    request: str  # empty for a move
    type: str  # pickup, delivery or move
    arrival: float
    begin: float  # of service, after any waiting
    departure: float
    load: float  # on leaving

    @property
    def leave(self) -> float | None:
        """In a log, when the courier set off for it."""
        return getattr(self, "_leave", None)

    @property
    def leave_by(self) -> float | None:
        """Outside a log, the latest time to set off for it that makes the route no worse."""
        return getattr(self, "_leave_by", None)

    @property
    def amounts(self) -> dict[str, float]:
        """The named amounts on board on leaving."""
        return getattr(self, "_amounts", {})


class Itinerary(NamedTuple):
    number: int  # the courier's place in the problem
    courier: str
    cost: float
    visits: tuple[Visit, ...]
    finish: float  # at the destination, or on leaving the last stop

    @property
    def breaks(self) -> tuple[Pause, ...]:
        return getattr(self, "_breaks", ())


class _DetailedVisit(Visit):
    """The details are no fields, since callers unpack visits and itineraries."""

    def __repr__(self) -> str:
        return repr(Visit(*self))


class _ItineraryWithBreaks(Itinerary):
    _breaks: tuple[Pause, ...]


@dataclass(frozen=True, eq=False)
class CheckedPlan:
    """What a `Plan` holds, for the writers and pictures that `Plan` itself calls."""

    problem: Problem
    routes: tuple[tuple[int, ...], ...]  # each courier's stops, numbered as the problem's nodes
    route_costs: np.ndarray  # [courier]
    unserved: np.ndarray  # the requests left to the backup vehicle
    cost: float
    method: str = ""
    seed: int | None = None
    compile_seconds: float = 0.0
    solve_seconds: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)  # the method's own: rounds, bound...
    log: Log | None = None  # when the couriers set off, and their moves
    given_backup: tuple[Leftover, ...] = ()  # these need no reason worked out

    def __repr__(self) -> str:
        return (
            f"<Plan for {self.problem.name!r}: cost {self.cost:.2f}, {self.couriers_used} couriers "
            f"used, {len(self.unserved)} requests to backup>"
        )

    @property
    def couriers_used(self) -> int:
        return sum(map(bool, self._visited))

    @property
    def places(self) -> np.ndarray:
        """[node] the problem's, and then where the moves lead."""
        return self.log.places if self.log else self.problem.places

    @property
    def _visited(self) -> tuple[tuple[int, ...], ...]:
        return self.log.routes if self.log else self.routes

    def path(self, courier: int) -> list[int]:
        """The nodes that a courier passes: origin, stops and moves, and any destination."""
        problem = self.problem
        home = [int(problem.destination(courier))] if problem.has_destination[courier] else []
        return [int(problem.origin(courier)), *self._visited[courier], *home]

    @cached_property
    def backup(self) -> tuple[Leftover, ...]:
        """The requests that no courier takes, each with the reason."""
        entries = {leftover.number: leftover for leftover in self.given_backup}
        numbers = self.unserved.tolist()
        others = np.array([number for number in numbers if number not in entries], int)
        for leftover in explain(self.problem, self.routes, others, is_log=bool(self.log)):
            entries[leftover.number] = leftover
        return tuple(entries[number] for number in numbers)

    @cached_property
    def itineraries(self) -> tuple[Itinerary, ...]:
        """The stops and times of every courier who works."""
        used = [courier for courier, nodes in enumerate(self._visited) if nodes]
        tables = timetables(self.problem, self.routes, np.arange(len(self.routes)), used, self.log)
        routes = (route for _, table in tables for route in self._itineraries(table))
        return tuple(sorted(routes, key=lambda route: route.number))

    def _itineraries(self, table: Timetable) -> Iterator[Itinerary]:
        problem, names = self.problem, self.problem.amount_names
        key = "_leave" if self.log else "_leave_by"
        leave = table.leave if self.log else latest_leaves(problem, table)
        times = np.stack([leave, table.arrival, table.departure - table.service, table.departure])
        loads = table.loads[:, 1:] if names else table.load[..., None]
        values = np.concatenate([times.transpose(1, 2, 0), loads.round(9).clip(0) + 0.0], -1)

        def visit(node: int, numbers: list[float]) -> Visit:
            is_move = node >= len(problem.places)
            what = ("", "move") if is_move else (problem.request_id(node), problem.stop_type(node))
            made = _DetailedVisit(node, *what, *numbers[1:5])  # type: ignore[arg-type]
            vars(made)[key] = numbers[0]
            if names:
                vars(made)["_amounts"] = dict(zip(names, numbers[5:], strict=True))
            return made

        for row, courier in enumerate(table.couriers.tolist()):
            visits = tuple(map(visit, self._visited[courier], values[row].tolist()))
            cost, finish = float(self.route_costs[courier]), float(table.departure[row, -1])
            route = Itinerary(courier, problem.courier_ids[courier], cost, visits, finish)
            if row in table.pauses:
                route = _ItineraryWithBreaks(*route)
                route._breaks = tuple(table.pauses[row])
            yield route


def delays(problem: Problem, visit: Visit) -> dict[str, float]:
    """By how much a visit misses its `target`, and on board its `latest` or `max_ride`."""
    if visit.type == "move" or not problem.features:
        return {}
    found = {"minutes_late": visit.departure - float(problem.latest[visit.node])}
    if "setup_overruns" in problem.rule_values and problem.values("setup_overruns")[visit.node]:
        found["minutes_late"] -= visit.departure - visit.begin - float(problem.service[visit.node])
    request = visit.node % problem.num_requests
    if "max_ride" in problem.features and problem.values("on_board")[request]:
        start = problem.start[problem.values("courier")[request]]
        overlong = float(visit.departure - start - problem.values("max_ride")[request])
        found["minutes_late"] = max(found["minutes_late"], overlong)
    if "target" in problem.features:
        target = float(problem.values("target")[visit.node])
        found["minutes_past_target"] = visit.departure - target
    return {key: minutes for key, minutes in found.items() if minutes > TOLERANCE}


def overtime(problem: Problem, route: Itinerary) -> float:
    """Minutes past the end of the shift, which only parcels on board can make necessary."""
    minutes = route.finish - float(problem.end[route.number])
    return minutes if minutes > TOLERANCE else 0.0
