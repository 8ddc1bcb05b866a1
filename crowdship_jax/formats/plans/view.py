"""A plan as the page shows it. The page's code goes wherever a view goes, so it has no version."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from crowdship_jax.formats.cells.sheets import csv_bytes
from crowdship_jax.formats.cells.text import dump_json
from crowdship_jax.formats.plans.json_file import plan_to_dict, plan_to_geojson
from crowdship_jax.formats.plans.manifest import manifest_rows
from crowdship_jax.formats.vroom.records import VroomInput
from crowdship_jax.model import checker
from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.clock import Clock
from crowdship_jax.model.lines import is_on_map, leg_lines, points_of
from crowdship_jax.model.plan import CheckedPlan, Itinerary, Visit, delays, overtime
from crowdship_jax.model.reasons import Leftover

Entry = dict[str, Any]


def plan_view(plan: CheckedPlan, label: str) -> Entry:
    problem, viewed = plan.problem, _ViewedPlan(plan)
    files = {"csv": csv_bytes(manifest_rows(plan)).decode(), "json": dump_json(plan_to_dict(plan))}
    if viewed.ground == "earth":
        files["geojson"] = dump_json(plan_to_geojson(plan))
    working = {route.number for route in plan.itineraries}
    bags = checker.route_costs(problem, bags_of(problem).routes)  # which cannot go to backup
    return {
        "label": label,
        "name": problem.name,
        "ground": viewed.ground,
        "unit": problem.unit,
        "clock": _clock(problem.clock),
        "is_log": bool(plan.log),
        "is_on_streets": viewed.streets is not None,
        "has_weights": bool(problem.weight.any()),
        # With VROOM's input, backup costs only rank the tasks, and nobody pays them.
        "cost": float(plan.route_costs.sum()) if viewed.vroom else plan.cost,
        "all_backup": None if viewed.vroom else float(bags.sum() + problem.backup_cost.sum()),
        "requests": problem.num_requests,
        "couriers": problem.num_couriers,
        "routes": list(map(viewed.route, plan.itineraries)),
        "idle": [
            {"courier": name, "at": viewed.points[problem.origin(number)]}
            for number, name in enumerate(problem.courier_ids)
            if number not in working
        ],
        "backup": list(map(viewed.leftover, plan.backup)),
        "files": files,
    }


class _ViewedPlan:
    def __init__(self, plan: CheckedPlan) -> None:
        self.plan, self.problem = plan, plan.problem
        problem, points = plan.problem, points_of(plan.problem, plan.places)
        self.ground = "earth" if is_on_map(problem) else "plane"
        if np.isnan(points).any():
            self.ground, points = "sketch", problem.travel.points(plan.places)
        self.streets = problem.streets if self.ground == "earth" else None
        self.crosses_date_line = (
            self.ground == "earth" and len(points) > 0 and np.ptp(points[:, 0]) > 180
        )
        self.points = self._listed(points)
        self.vroom = problem.source if isinstance(problem.source, VroomInput) else None
        names = "placed", "target", "windows", "profile"
        self.placed, self.targets, self.windows, self.profiles = map(problem.values, names)
        self.earliest = problem.stated("earliest")

    def route(self, route: Itinerary) -> Entry:
        problem, courier = self.problem, route.number
        stops, free = [], float(problem.start[courier])
        for visit in route.visits:
            stops.append(self._stop(visit, free))
            free = visit.departure
        if problem.has_destination[courier]:
            at = self.points[problem.destination(courier)]
            ends = dict.fromkeys(("arrival", "begin", "departure"), route.finish)
            stops.append(_entry(type="destination", at=at, leave=free, **ends))
        if route.breaks:
            for stop, arrival in zip(stops, self._ends_of_rides(route, stops), strict=True):
                stop["arrival"] = min(stop["arrival"], round(arrival, 4))
        if self.streets is not None:
            for stop, line in zip(stops, leg_lines(self.plan, courier), strict=True):
                stop["line"] = self._listed(line)
        return _entry(
            courier=route.courier,
            description=self.vroom and self.vroom.vehicles[route.courier].description,
            number=courier,
            cost=route.cost,
            start=problem.start[courier],
            end=problem.end[courier],
            finish=route.finish,
            capacity=problem.capacity[courier],
            profile=self.profiles[courier] or None,
            minutes_past_shift=overtime(problem, route) or None,
            origin=self.points[problem.origin(courier)],
            stops=stops,
            breaks=[
                _entry(after=pause.position, begin=pause.begin, end=pause.end)
                for pause in route.breaks
            ],
        )

    def _ends_of_rides(self, route: Itinerary, stops: list[Entry]) -> Iterator[float]:
        """A visit's own arrival follows its breaks, even those that are taken at its place."""
        problem, places = self.problem, self.plan.places[self.plan.path(route.number)]
        rides = problem.between(places[:-1], places[1:], route.number) * problem.pace[route.number]
        for stop, minutes in zip(stops, rides.tolist(), strict=True):
            ends = stop["leave"] + minutes
            for pause in route.breaks:
                if pause.begin < ends:
                    ends += max(pause.end - max(pause.begin, stop["leave"]), 0)
            yield ends

    def leftover(self, leftover: Leftover) -> Entry:
        nodes = self.problem.stops_of(leftover.number)
        line = None
        if self.streets is not None and len(nodes) > 1:
            ends = points_of(self.problem, self.problem.places[nodes])
            line = self._listed(self.streets.lines("backup", ends)[0])
        return _entry(
            request=leftover.request,
            description=self._description(nodes[-1]),
            cost=None if self.vroom else leftover.cost,
            reason=leftover.reason,
            explanation=leftover.explanation,
            late=bool(leftover.late),
            call_at=leftover.call_at,
            placed=self.placed[leftover.number] or None,
            stops=list(map(self._wish, nodes)),
            line=line,
        )

    def _stop(self, visit: Visit, free: float) -> Entry:
        stop = _entry(
            type=visit.type,
            at=self.points[visit.node],
            leave=free if visit.leave is None else visit.leave,
            leave_by=visit.leave_by,
            arrival=visit.arrival,
            begin=visit.begin,
            departure=visit.departure,
            load=visit.load,
            amounts=visit.amounts or None,
            **delays(self.problem, visit),
        )
        if visit.type == "move":
            return stop
        placed = self.placed[visit.node % self.problem.num_requests] or None
        return stop | self._wish(visit.node) | _entry(request=visit.request, placed=placed)

    def _wish(self, node: int) -> Entry:
        """What the request asks of this stop."""
        problem = self.problem
        return _entry(
            type=problem.stop_type(node),
            at=self.points[node],
            earliest=self.earliest[node] or None,
            latest=problem.latest[node],
            windows=[_entry(earliest=a or None, latest=b) for a, b in self.windows[node]] or None,
            target=self.targets[node],
            description=self._description(node),
        )

    def _description(self, node: int) -> str | None:
        if not self.vroom:
            return None
        tasks = self.vroom.requests[self.problem.request_id(node)]
        return tasks[-1 if self.problem.stop_type(node) == "delivery" else 0].description

    def _listed(self, points: np.ndarray) -> list[list[float]]:
        points = np.array(points, float)
        if self.crosses_date_line:
            points[:, 0] %= 360
        return points.round(6).tolist()


def _entry(**values: Any) -> Entry:
    """Without what is absent or unlimited."""
    return {
        key: round(float(value), 4) if isinstance(value, float) else value
        for key, value in values.items()
        if value is not None and not (isinstance(value, float) and math.isinf(value))
    }


def _clock(clock: Clock) -> Entry:
    """`offset` is the minute of its day at which the problem's minute 0 lies."""
    if clock.zero is None:
        return {"form": clock.form, "offset": 0}
    offset = 60 * clock.zero.hour + clock.zero.minute + clock.zero.second / 60
    return {"form": clock.form, "offset": offset, "date": clock.zero.date().isoformat()}
