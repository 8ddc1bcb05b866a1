"""The plan file, and the same plan as GeoJSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from crowdship_jax.formats.problems.li_lim import benchmark_result
from crowdship_jax.formats.versions import version_for
from crowdship_jax.model.clock import Clock
from crowdship_jax.model.lines import leg_lines, points_of
from crowdship_jax.model.plan import CheckedPlan, Itinerary, Visit, delays, overtime
from crowdship_jax.model.problem import TOLERANCE
from crowdship_jax.model.reasons import Leftover


def plan_to_dict(plan: CheckedPlan) -> dict[str, Any]:
    clock = plan.problem.clock
    is_live = bool(plan.log) or any(leftover.call_at is not None for leftover in plan.backup)
    return {
        "version": version_for(has_rules=is_live or bool(plan.problem.features)),
        "problem": plan.problem.name,
        "cost": round(plan.cost, 6),
        **({"objective": benchmark_result(plan)} if plan.problem.objective else {}),
        "method": plan.method,
        "seed": _plain(plan.seed),
        "compile_seconds": round(float(plan.compile_seconds), 4),
        "solve_seconds": round(float(plan.solve_seconds), 4),
        "details": _plain(plan.details),
        "routes": [
            _route(plan, route) | {"stops": [_stop(plan, visit) for visit in route.visits]}
            for route in plan.itineraries
        ],
        "backup": [_leftover(leftover, clock) for leftover in plan.backup],
    }


def plan_to_geojson(plan: CheckedPlan) -> dict[str, Any]:
    """A line for each route and each backup request, and a point for each stop."""
    problem, features = plan.problem, []

    def add(line: np.ndarray, properties: dict[str, Any]) -> None:
        points = line[~np.isnan(line).any(1)].tolist()
        geometry = {"type": "LineString", "coordinates": points} if points else None
        if len(points) == 1:
            geometry = {"type": "Point", "coordinates": points[0]}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})

    for route in plan.itineraries:
        add(_joined(leg_lines(plan, route.number)), {"type": "route", **_route(plan, route)})
        for number, visit in enumerate(route.visits, 1):
            point = points_of(problem, plan.places[[visit.node]])
            add(point, {"courier": route.courier, "stop": number} | _stop(plan, visit))
    for leftover in plan.backup:
        ends = points_of(problem, problem.places[problem.stops_of(leftover.number)])
        if problem.streets is not None and len(ends) == 2 and not np.isnan(ends).any():
            [ends] = problem.streets.lines("backup", ends)
        add(ends, {"type": "backup", **_leftover(leftover, problem.clock)})
    return {"type": "FeatureCollection", "features": features}


def _joined(lines: list[np.ndarray]) -> np.ndarray:
    """Where one leg begins at the end of the last, that point stands once."""
    parts = [line for line in lines if len(line)]
    rests = (line[int((line[0] == last[-1]).all()) :] for last, line in pairwise(parts))
    return np.concatenate([np.zeros((0, 2)), *parts[:1], *rests])


def _times(clock: Clock, **minutes: float) -> dict[str, Any]:
    """In the user's form; where that is a clock's, unrounded minutes follow for programs."""
    times = {key: clock.write(value) for key, value in minutes.items()}
    if clock.form != "minutes":
        times |= {f"{key}_minutes": round(value, 4) for key, value in minutes.items()}
    return times


def leave_times(clock: Clock, visit: Visit) -> dict[str, Any]:
    """Unrounded, since the other times of a log are worked out from these."""
    if visit.leave is None:
        return {}
    key = "leave" if clock.form == "minutes" else "leave_minutes"
    return {"leave": clock.write(visit.leave)} | {key: visit.leave}


def leave_by_times(clock: Clock, visit: Visit) -> dict[str, Any]:
    """Never rounded up, so that they can be followed as they stand."""
    if visit.leave_by is None:
        return {}
    if clock.form == "minutes":
        return {"leave_by": visit.leave_by}
    shown = clock.write(math.floor(visit.leave_by + TOLERANCE))
    return {"leave_by": shown, "leave_by_minutes": visit.leave_by}


def _route(plan: CheckedPlan, route: Itinerary) -> dict[str, Any]:
    entry = {"courier": route.courier, "cost": round(route.cost, 6)}
    entry |= _times(plan.problem.clock, finish=route.finish)
    if minutes := overtime(plan.problem, route):
        entry["minutes_past_shift"] = round(minutes, 6)
    if route.breaks:
        entry["breaks"] = [
            {"break": pause.number + 1, "after_stop": pause.position}
            | _times(plan.problem.clock, begin=pause.begin, end=pause.end)
            for pause in route.breaks
        ]
    return entry


def _stop(plan: CheckedPlan, visit: Visit) -> dict[str, Any]:
    clock = plan.problem.clock
    entry: dict[str, Any] = {"request": visit.request, "type": visit.type}
    if visit.type == "move":
        place = plan.places[[visit.node]]
        if plan.problem.streets is not None:  # its user has never seen the matrix
            place = points_of(plan.problem, place)
        entry = {"type": visit.type, "at": place[0].tolist()}
    entry |= leave_times(clock, visit)
    entry |= _times(clock, arrival=visit.arrival, departure=visit.departure) | {"load": visit.load}
    entry |= ({"amounts": visit.amounts} if visit.amounts else {}) | leave_by_times(clock, visit)
    return entry | {key: round(minutes, 6) for key, minutes in delays(plan.problem, visit).items()}


def _leftover(leftover: Leftover, clock: Clock) -> dict[str, Any]:
    fields = leftover._asdict() | {"cost": round(leftover.cost, 6), "late": bool(leftover.late)}
    del fields["number"]
    if leftover.call_at is not None:
        fields |= _times(clock, call_at=float(leftover.call_at))
    return fields


def _plain(value: Any) -> Any:
    """What a method recorded, as JSON can hold it."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
