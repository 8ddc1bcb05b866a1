"""A checked and priced answer to a problem."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.model import checker
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import Leftover, explain


class Visit(NamedTuple):
    """One stop of a route. Times are minutes; `problem.clock.write` gives the user's form."""

    node: int
    request: str
    type: str  # pickup or delivery
    arrival: float
    begin: float  # of service, after any waiting
    departure: float
    load: float  # on leaving


class Itinerary(NamedTuple):
    number: int  # the courier's place in the problem
    courier: str
    cost: float
    visits: tuple[Visit, ...]
    finish: float  # at the destination, or on leaving the last stop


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

    def __repr__(self) -> str:
        return (
            f"<Plan for {self.problem.name!r}: cost {self.cost:.2f}, {self.couriers_used} couriers "
            f"used, {len(self.unserved)} requests to backup>"
        )

    @property
    def couriers_used(self) -> int:
        return sum(map(bool, self.routes))

    def path(self, courier: int) -> list[int]:
        """The nodes that a courier passes: origin, stops, and the destination if there is one."""
        problem = self.problem
        home = [int(problem.destination(courier))] if problem.has_destination[courier] else []
        return [int(problem.origin(courier)), *self.routes[courier], *home]

    @cached_property
    def backup(self) -> tuple[Leftover, ...]:
        """The requests that no courier takes, each with the reason."""
        return tuple(explain(self.problem, self.routes, self.unserved))

    @cached_property
    def itineraries(self) -> tuple[Itinerary, ...]:
        """The stops and times of every courier who works."""
        problem = self.problem
        used = [courier for courier, stops in enumerate(self.routes) if stops]
        table = checker.timetable(problem, [self.routes[courier] for courier in used], used)
        load = table.load.round(9).clip(0) + 0.0
        columns = np.stack(
            [table.arrival, table.departure - table.service, table.departure, load], -1
        )
        return tuple(
            Itinerary(
                courier,
                problem.courier_ids[courier],
                float(self.route_costs[courier]),
                tuple(
                    Visit(stop, problem.request_id(stop), problem.stop_type(stop), *values.tolist())
                    for stop, values in zip(self.routes[courier], columns[row], strict=False)
                ),
                float(table.departure[row, -1]),
            )
            for row, courier in enumerate(used)
        )
