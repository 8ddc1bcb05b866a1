"""A plan for VROOM's input, as VROOM's output."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.vroom.records import (
    TICKS,
    Location,
    Sizes,
    Vehicle,
    VroomBreak,
    VroomInput,
    VroomTask,
    nearest,
    stop_type,
)
from crowdship_jax.formats.vroom.timing import Activity, timed
from crowdship_jax.formats.vroom.values import ALWAYS
from crowdship_jax.model.lines import leg_lines
from crowdship_jax.model.plan import CheckedPlan, Itinerary
from crowdship_jax.model.problem import Problem

INTERNAL_ERROR, INPUT_ERROR = 1, 2
TOTALS = ("setup", "service", "duration", "waiting_time", "priority")
AMOUNTS = ("delivery", "amount", "pickup")
NOT_VROOM = "VROOM's output needs VROOM's input. Write this plan as .json or .csv."


class _Way(NamedTuple):
    """One leg."""

    ticks: int
    metres: int
    cost: int  # by a matrix of costs


def is_from_vroom(problem: Problem) -> bool:
    return isinstance(problem.source, VroomInput)


def vroom_error(error: Exception) -> dict[str, Any]:
    code = INPUT_ERROR if isinstance(error, CrowdshipError) else INTERNAL_ERROR
    return {"code": code, "error": str(error)}


def plan_to_vroom(plan: CheckedPlan) -> dict[str, Any]:
    if not isinstance(given := plan.problem.source, VroomInput) or plan.log:
        raise CrowdshipError(NOT_VROOM)
    routes = [_route(plan, given, itinerary) for itinerary in plan.itineraries]
    names = (plan.problem.request_ids[request] for request in plan.unserved.tolist())
    unassigned = [
        {"id": task.id, **task.location.as_output(), "type": task.type, **_description(task)}
        for name in names
        for task in given.requests[name]
    ]
    summary: dict[str, Any] = {"cost": sum(route["cost"] for route in routes)}
    summary |= {"routes": len(routes), "unassigned": len(unassigned)}
    for key in AMOUNTS if given.dimensions else ():
        summary[key] = _total((route[key] for route in routes), given)
    for key in (*TOTALS, *["distance"] * _has_distances(plan.problem)):
        summary[key] = sum(route[key] for route in routes)
    seconds = {"loading": plan.compile_seconds, "solving": plan.solve_seconds, "routing": 0}
    summary["violations"] = []
    summary["computing_times"] = {key: round(1000 * float(time)) for key, time in seconds.items()}
    return {"code": 0, "summary": summary, "unassigned": unassigned, "routes": routes}


def _description(owner: VroomTask | VroomBreak | Vehicle) -> dict[str, str]:
    return {"description": owner.description} if owner.description else {}


def _total(amounts: Iterable[Sizes | list[int]], given: VroomInput) -> list[int]:
    return [sum(sizes) for sizes in zip([0] * given.dimensions, *amounts, strict=True)]


def _has_distances(problem: Problem) -> bool:
    return any(tables.distances is not None for tables in problem.tables)


def _route(plan: CheckedPlan, given: VroomInput, itinerary: Itinerary) -> dict[str, Any]:
    vehicle = given.vehicles[itinerary.courier]
    tasks = [
        next(task for task in given.requests[visit.request] if stop_type(task) == visit.type)
        for visit in itinerary.visits
    ]
    ways = _ways(plan, itinerary.number, vehicle)
    steps = list(_steps(plan, given, itinerary, tasks, ways))
    totals = {key: sum(step[key] for step in steps) for key in ("setup", "service", "waiting_time")}
    totals |= {"duration": steps[-1]["duration"], "priority": sum(t.priority for t in tasks)}
    distance, costs = sum(way.metres for way in ways), vehicle.costs
    travel = nearest(
        totals["duration"] * costs["per_hour"] / 3600 + distance * costs["per_km"] / 1000
    )
    if plan.problem.tables[plan.problem.table_of[itinerary.number]].costs is not None:
        travel = sum(way.cost for way in ways)
    work = (totals["setup"] + totals["service"]) * costs["per_task_hour"] // 3600
    route = {"vehicle": vehicle.id, "cost": costs["fixed"] + travel + work, **_description(vehicle)}
    if given.dimensions:
        route["delivery"] = route["amount"] = _total((task.delivery for task in tasks), given)
        route["pickup"] = _total((task.pickup for task in tasks), given)
    route |= {key: totals[key] for key in TOTALS}
    if _has_distances(plan.problem):
        route["distance"] = distance
    route |= {"steps": steps, "violations": []}
    if given.wants_geometry and plan.problem.coordinates is not None:
        route["geometry"] = polyline(np.concatenate(leg_lines(plan, itinerary.number)))
    return route


def _ways(plan: CheckedPlan, courier: int, vehicle: Vehicle) -> list[_Way]:
    """To each task, and to the end."""
    problem = plan.problem
    minutes, distances, costs = problem.tables[problem.table_of[courier]]
    ways = [
        _Way(
            nearest(60 * minutes[leg]) * vehicle.ticks_a_second,
            0 if distances is None else nearest(1000 * distances[leg]),
            0 if costs is None else int(costs[leg]),
        )
        for leg in pairwise(problem.places[plan.path(courier)].tolist())
    ]
    return ways if vehicle.end else [*ways, _Way(0, 0, 0)]


def _steps(
    plan: CheckedPlan,
    given: VroomInput,
    itinerary: Itinerary,
    tasks: list[VroomTask],
    ways: list[_Way],
) -> Iterator[dict[str, Any]]:
    vehicle, places = given.vehicles[itinerary.courier], plan.places[plan.path(itinerary.number)]
    order: list[tuple[int, VroomTask | VroomBreak | None, int]] = []  # the leg, what, the set-up
    for leg, task in enumerate([*tasks, None]):
        pauses = (pause for pause in itinerary.breaks if pause.position == leg)
        order += [(leg, vehicle.breaks[pause.number], 0) for pause in pauses]
        order.append((leg, task, task.setup if task and places[leg] != places[leg + 1] else 0))
    clock, times = timed([_activity(ways[leg], *what) for leg, *what in order], vehicle.window[0])
    load = _total((task.delivery for task in tasks if task.type == "job"), given)
    duration = distance = done = 0  # `done` is the distance at the last task

    def step(head: dict[str, Any], arrival: int, *seconds: int) -> dict[str, Any]:
        entry = head | dict(zip(("setup", "service", "waiting_time"), seconds, strict=True))
        entry |= {"load": load} if given.dimensions else {}
        entry |= {"arrival": arrival, "duration": duration, "violations": []}
        return entry | ({"distance": distance} if _has_distances(plan.problem) else {})

    yield step(_end("start", vehicle.start or tasks[0].location), clock, 0, 0, 0)
    for (leg, what, setup), (arrival, begin) in zip(order, times, strict=True):
        ridden, way, service = arrival - clock, ways[leg], what.service if what else 0
        duration, clock = duration + ridden, begin + setup + service
        if isinstance(what, VroomBreak):
            distance += nearest(ridden * way.metres / max(way.ticks // TICKS, 1))
            head = {"type": "break", **_description(what), "id": what.id}
        else:
            distance = done = done + way.metres
            head = _head(what) if what else _end("end", vehicle.end or tasks[-1].location)
        if isinstance(what, VroomTask):
            load = _total([load, what.pickup, [-size for size in what.delivery]], given)
        yield step(head, arrival, setup, service, begin - arrival)


def _activity(way: _Way, what: Any, setup: Any) -> Activity:
    if what is None:
        return Activity(way.ticks, 0, (ALWAYS,))
    is_break = isinstance(what, VroomBreak)
    return Activity(0 if is_break else way.ticks, setup + what.service, what.windows, is_break)


def _head(task: VroomTask) -> dict[str, Any]:
    ids = {"id": task.id, "job": task.id}
    return {"type": task.type, **_description(task), **task.location.as_output(), **ids}


def _end(kind: str, location: Location) -> dict[str, Any]:
    return {"type": kind, **location.as_output()}


def polyline(points: np.ndarray) -> str:
    """Google's encoding of [lon, lat] points, to five decimals."""
    whole = np.floor(points[:, ::-1] * 1e5 + 0.5).astype(int)
    steps = np.diff(whole, axis=0, prepend=np.zeros((1, 2), int))
    steps = steps[steps.any(1) | (np.arange(len(steps)) == 0)]
    letters = []
    for change in steps.ravel().tolist():
        bits = ~(change << 1) if change < 0 else change << 1
        while bits >= 32:
            letters.append(bits % 32 + 32)
            bits >>= 5
        letters.append(bits)
    return "".join(chr(letter + 63) for letter in letters)
