"""A plan from earlier in the day, as a start for the problem as it stands now."""

from __future__ import annotations

from pathlib import Path

from crowdship_jax.formats.cells.ids import IdFinder
from crowdship_jax.formats.faults import some_of, warn
from crowdship_jax.formats.plans.stated import StatedPlan, StatedVisit, read_stated
from crowdship_jax.formats.vroom.records import VroomInput
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.solving.start_plans import what_still_holds


def read_start_plan(problem: Problem, path: Path, encoding: str | None) -> Plan:
    """What the problem no longer has or allows is dropped, with a warning."""
    return _still_holding(problem, read_stated(problem, path, encoding), str(path))


def starting_plan(problem: Problem) -> Plan | None:
    """The plan that a problem's own file gives to start from, as VROOM's `steps` do."""
    if not isinstance(given := problem.source, VroomInput):
        return None
    stops = given.name_of_tasks()
    routes = [
        (name, [StatedVisit(*stops[step]) for step in vehicle.steps])
        for name, vehicle in given.vehicles.items()
        if vehicle.steps
    ]
    return _still_holding(problem, StatedPlan(routes), "The vehicles' steps") if routes else None


def _still_holding(problem: Problem, stated: StatedPlan, path: str) -> Plan:
    requests, fleet = IdFinder(problem.request_ids), IdFinder(problem.courier_ids)
    count = problem.num_requests
    routes: list[list[int]] = [[] for _ in problem.courier_ids]
    cancelled, absent = [name for name in stated.backup if requests.find(name) is None], []
    for name, visits in stated.routes:
        stops = []
        for visit in (visit for visit in visits if visit.type != "move"):
            if (request := requests.find(visit.request)) is None:
                cancelled.append(visit.request)
            else:
                stops.append(request + count * (visit.type == "delivery"))
        if (courier := fleet.find(name)) is None:
            absent.append(name)
        else:
            routes[courier] += stops
    kept = what_still_holds(problem, routes)
    before, after = ({stop % count for stops in one for stop in stops} for one in (routes, kept))
    for what, names in {
        "requests that the problem no longer has": cancelled,
        "couriers that the problem no longer has, whose requests are planned anew": absent,
        "requests that no longer fit their routes, and are planned anew": [
            problem.request_ids[request] for request in sorted(before - after)
        ],
    }.items():
        if names := list(dict.fromkeys(names)):
            warn(f"{path}: dropped {what} ({len(names)}): {some_of(map(repr, names))}.")
    for violation in stated.violations[:1]:
        warn(f"{path}: {violation} It is dropped, like any other such.")
    return make_plan(problem, kept)
