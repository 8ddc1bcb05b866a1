"""The plan file, and the same plan as GeoJSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from crowdship_jax.formats.versions import version_for
from crowdship_jax.model.clock import Clock
from crowdship_jax.model.plan import CheckedPlan, Itinerary, Visit
from crowdship_jax.model.reasons import Leftover


def plan_to_dict(plan: CheckedPlan) -> dict[str, Any]:
    clock = plan.problem.clock
    return {
        "version": version_for(has_rules=bool(plan.problem.features)),
        "problem": plan.problem.name,
        "cost": round(plan.cost, 6),
        "method": plan.method,
        "seed": _plain(plan.seed),
        "compile_seconds": round(float(plan.compile_seconds), 4),
        "solve_seconds": round(float(plan.solve_seconds), 4),
        "details": _plain(plan.details),
        "routes": [
            _route(route, clock) | {"stops": [_stop(visit, clock) for visit in route.visits]}
            for route in plan.itineraries
        ],
        "backup": list(map(_leftover, plan.backup)),
    }


def plan_to_geojson(plan: CheckedPlan) -> dict[str, Any]:
    """A line for each route and each backup request, and a point for each stop."""
    problem, features = plan.problem, []

    def add(nodes: list[int], properties: dict[str, Any]) -> None:
        points = problem.places[nodes].tolist()
        geometry = {"type": "LineString", "coordinates": points}
        if len(points) == 1:
            geometry = {"type": "Point", "coordinates": points[0]}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})

    for route in plan.itineraries:
        add(plan.path(route.number), {"type": "route", **_route(route, problem.clock)})
        for number, visit in enumerate(route.visits, 1):
            add(
                [visit.node],
                {"courier": route.courier, "stop": number} | _stop(visit, problem.clock),
            )
    for leftover in plan.backup:
        ends = [leftover.number, leftover.number + problem.num_requests]
        add(ends, {"type": "backup", **_leftover(leftover)})
    return {"type": "FeatureCollection", "features": features}


def _times(clock: Clock, **minutes: float) -> dict[str, Any]:
    """In the user's form; where that is a clock's, unrounded minutes follow for programs."""
    times = {key: clock.write(value) for key, value in minutes.items()}
    if clock.form != "minutes":
        times |= {f"{key}_minutes": round(value, 4) for key, value in minutes.items()}
    return times


def _route(route: Itinerary, clock: Clock) -> dict[str, Any]:
    return {"courier": route.courier, "cost": round(route.cost, 6)} | _times(
        clock, finish=route.finish
    )


def _stop(visit: Visit, clock: Clock) -> dict[str, Any]:
    times = _times(clock, arrival=visit.arrival, departure=visit.departure)
    return {"request": visit.request, "type": visit.type, **times, "load": visit.load}


def _leftover(leftover: Leftover) -> dict[str, Any]:
    fields = leftover._asdict() | {"cost": round(leftover.cost, 6)}
    del fields["number"]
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
