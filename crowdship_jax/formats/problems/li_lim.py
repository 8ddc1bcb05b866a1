"""Li & Lim's pickup-and-delivery benchmark, whose tasks and solution files others share."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import PLAIN
from crowdship_jax.formats.faults import Faults, KeyPath, quote
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.validation import build_problem
from crowdship_jax.model.plan import CheckedPlan
from crowdship_jax.model.problem import Problem

# Serving a request adds at most its lone round trip while a vehicle is idle. A few times that
# serves all even when the fleet is tight, and leaves float32 its digits for the distance.
BACKUP_TRIPS = 3
VEHICLE_COST = 10_000  # more than one more vehicle saves in travel
OBJECTIVES = {
    "travel": "The objective is least travel, with any number of vehicles. The published records "
    "put fewest vehicles first: for that, give --vehicles-first.",
    "vehicles": "The objective is fewest vehicles, then least travel: a vehicle costs {:,}.",
}
ROUTE = re.compile(r"^[ \t]*route[ \t#]*\d+[ \t]*:(.*)$", re.IGNORECASE | re.MULTILINE)


class Task(NamedTuple):
    number: float
    x: float
    y: float
    demand: float
    opens: float
    closes: float  # service must have begun by then
    service: float
    pickup: float  # of a delivery, else 0
    delivery: float  # of a pickup, else 0
    line: int


def is_li_lim(text: str) -> bool:
    words = text.lstrip()[:200].partition("\n")[0].split()
    return len(words) in (2, 3) and all(map(PLAIN.fullmatch, words))


def read_li_lim(text: str, source: str, options: Options, name: str) -> Problem:
    """A unit of distance takes a minute and costs 1, and service is free: cost is distance."""
    faults = Faults()
    (first, head), *rest = numbered_lines(text, source)
    vehicles, capacity = float(head[0]), float(head[1])
    if not (vehicles.is_integer() and 0 <= vehicles <= limits.MAX_COURIERS):
        remedy = f"Give a whole number up to the limit of {limits.MAX_COURIERS:,}."
        faults.add(f"{source}, line {first}", f"{quote(head[0])} vehicles. {remedy}")
    tasks = read_tasks(rest, source, faults)
    return benchmark_problem(tasks, int(vehicles), capacity, source, options, name)


def benchmark_problem(
    tasks: dict[float, Task],
    vehicles: int,
    capacity: float,
    source: str,
    options: Options,
    name: str,
    tables: dict[str, Any] | None = None,
) -> Problem:
    """`tables` are a problem file's keys for a matrix with a row for each task."""
    depot = tasks.pop(0)
    pairs = _pair(tasks, source)

    def place(task: Task) -> Any:
        return int(task.number) if tables else [task.x, task.y]

    def stop(task: Task) -> dict[str, Any]:
        window = {"earliest": task.opens, "latest": task.closes + task.service}
        return {"at": place(task), "service": task.service, **window}

    def lone_trip(pickup: Task, delivery: Task) -> float:
        legs = pairwise(map(place, (depot, pickup, delivery, depot)))
        return sum(tables["minutes"][leg] if tables else math.dist(*leg) for leg in legs)

    def locate(field: KeyPath) -> str:
        if field[:1] == ("requests",) and len(field) > 1:
            return f"{source}, line {pairs[int(field[1])]['delivery' in field].line}"
        return source

    longest = max((lone_trip(*pair) for pair in pairs), default=0)
    service = max((pickup.service + delivery.service for pickup, delivery in pairs), default=0)
    backup_cost, home = math.ceil(BACKUP_TRIPS * longest + service) + 1, place(depot)
    vehicle = {"origin": home, "destination": home, "start": depot.opens, "end": depot.closes}
    vehicle |= {"capacity": capacity, "speed": 60, "pay": 1}
    if options.vehicles_first:
        vehicle["fixed_cost"] = max(VEHICLE_COST, backup_cost)
        backup_cost = BACKUP_TRIPS * vehicle["fixed_cost"]
    data = {
        **(tables or {"backup": {"depot": home, "speed": 60, "service": 0}}),
        "requests": [
            {
                "id": f"{pickup.number:.0f}",
                "weight": pickup.demand,
                "backup_cost": backup_cost,
                "pickup": stop(pickup),
                "delivery": stop(delivery),
            }
            for pickup, delivery in pairs
        ],
        "couriers": [{"id": str(index + 1), **vehicle} for index in range(vehicles)],
    }
    objective = "vehicles" if options.vehicles_first else "travel"
    problem = build_problem(data, Faults(locate), replace(options, vehicles_first=False), name=name)
    return replace(
        problem,
        pays_service=False,
        objective=objective,
        notes=(*problem.notes, OBJECTIVES[objective].format(vehicle.get("fixed_cost"))),
        task_numbers=tuple(int(pair[end].number) for end in range(2) for pair in pairs),
    )


def benchmark_result(plan: CheckedPlan) -> dict[str, Any]:
    """What the published records are stated in."""
    fixed = sum(plan.problem.fixed_cost[courier] for courier, s in enumerate(plan.routes) if s)
    travel = round(float(plan.route_costs.sum() - fixed), 6)
    return {"first": plan.problem.objective, "vehicles": plan.couriers_used, "travel": travel}


def benchmark_sentence(plan: CheckedPlan) -> str:
    result, left = benchmark_result(plan), len(plan.unserved)
    aim = "fewest vehicles, then travel" if result["first"] == "vehicles" else "least travel"
    return (
        f"Objective: {aim}. Vehicles: {result['vehicles']}; travel: {result['travel']:.2f}"
        f"{f'; requests left out: {left}' * bool(left)}."
    )


def numbered_lines(text: str, source: str, first: int = 1) -> list[tuple[int, list[str]]]:
    """The words of those that have any."""
    if text.count("\n") > 10 * limits.MAX_REQUESTS:
        raise CrowdshipError(f"{source}: over the limit of {limits.MAX_REQUESTS:,} requests.")
    lines = ((number, line.split(None, 9)) for number, line in enumerate(text.split("\n"), first))
    return [(number, words) for number, words in lines if words]


def read_tasks(
    lines: list[tuple[int, list[str]]], source: str, faults: Faults
) -> dict[float, Task]:
    tasks: dict[float, Task] = {}
    for number, words in lines:
        values = [float(word) if PLAIN.fullmatch(word) else math.inf for word in words]
        if len(values) != 9 or max(map(abs, values)) >= limits.MAX_NUMBER:
            faults.add(
                f"{source}, line {number}",
                "expected nine numbers: task, x, y, demand, earliest, latest, service, pickup, "
                "delivery. Correct the line; if the file is truncated, copy it again.",
            )
        elif tasks.setdefault(values[0], Task._make([*values, number])).line != number:
            faults.add(f"{source}, line {number}", f"duplicate task {words[0]}. Renumber it.")
    if 0 not in tasks:
        faults.add(source, "there is no task 0. Add the depot's line.")
    faults.raise_if_any()
    return tasks


def _pair(tasks: dict[float, Task], source: str) -> list[tuple[Task, Task]]:
    faults = Faults()
    for task in tasks.values():
        other = tasks.get(task.delivery or task.pickup)
        named_back = other and (other.pickup if task.delivery else other.delivery)
        if not other or named_back != task.number or (task.pickup and task.delivery):
            fault = (
                f"its partner, task {task.delivery or task.pickup:g}, is missing or names another"
            )
            faults.add(f"{source}, line {task.line}", f"{fault}. Is the file truncated?")
        elif other.demand != -task.demand:
            faults.add(
                f"{source}, line {task.line}", "a delivery's demand must negate its pickup's."
            )
    faults.raise_if_any()
    return [(task, tasks[task.delivery]) for task in tasks.values() if task.delivery]


def solution_routes(text: str) -> list[list[str]]:
    """The task numbers of each route, as written."""
    return [match[1].split() for match in ROUTE.finditer(text)]


def solution_text(plan: CheckedPlan) -> str:
    numbers = plan.problem.task_numbers
    if not numbers or len(plan.unserved):
        raise CrowdshipError(
            "A .sol file is for a Li & Lim problem with every request served. Write .json or .csv."
        )
    routes = [" ".join(str(numbers[stop]) for stop in stops) for stops in plan.routes if stops]
    lines = [f"Route {index} : {route}" for index, route in enumerate(routes, 1)]
    return "\n".join([f"Instance name : {plan.problem.name}", "Solution", *lines, ""])
