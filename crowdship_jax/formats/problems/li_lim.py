"""Li & Lim's pickup-and-delivery benchmark: problem files and solution files."""

from __future__ import annotations

import math
import re
from dataclasses import replace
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
    vehicles, capacity, tasks = _parse(text, source)
    depot = tasks.pop(0)
    pairs = _pair(tasks, source)

    def stop(task: Task) -> dict[str, Any]:
        window = {"earliest": task.opens, "latest": task.closes + task.service}
        return {"at": [task.x, task.y], "service": task.service, **window}

    def lone_trip(pickup: Task, delivery: Task) -> float:
        tour = [(task.x, task.y) for task in (depot, pickup, delivery, depot)]
        return sum(map(math.dist, tour, tour[1:]))

    def locate(field: KeyPath) -> str:
        if field[:1] == ("requests",) and len(field) > 1:
            return f"{source}, line {pairs[int(field[1])]['delivery' in field].line}"
        return source

    longest = max((lone_trip(*pair) for pair in pairs), default=0)
    service = max((pickup.service + delivery.service for pickup, delivery in pairs), default=0)
    home = [depot.x, depot.y]
    vehicle = {"origin": home, "destination": home, "start": depot.opens, "end": depot.closes}
    vehicle |= {"capacity": capacity, "speed": 60, "pay": 1}
    data = {
        "backup": {"depot": home, "speed": 60, "service": 0},
        "requests": [
            {
                "id": f"{pickup.number:.0f}",
                "weight": pickup.demand,
                "backup_cost": math.ceil(BACKUP_TRIPS * longest + service) + 1,
                "pickup": stop(pickup),
                "delivery": stop(delivery),
            }
            for pickup, delivery in pairs
        ],
        "couriers": [{"id": str(index + 1), **vehicle} for index in range(vehicles)],
    }
    return replace(
        build_problem(data, Faults(locate), options, name=name),
        pays_service=False,
        task_numbers=tuple(int(pair[end].number) for end in range(2) for pair in pairs),
    )


def _parse(text: str, source: str) -> tuple[int, float, dict[float, Task]]:
    if text.count("\n") > 10 * limits.MAX_REQUESTS:
        raise CrowdshipError(f"{source}: over the limit of {limits.MAX_REQUESTS:,} requests.")
    faults = Faults()
    lines = [(number, line.split(None, 9)) for number, line in enumerate(text.split("\n"), 1)]
    (first, head), *rest = [(number, words) for number, words in lines if words]
    vehicles, capacity = float(head[0]), float(head[1])
    if not (vehicles.is_integer() and 0 <= vehicles <= limits.MAX_COURIERS):
        remedy = f"Give a whole number up to the limit of {limits.MAX_COURIERS:,}."
        faults.add(f"{source}, line {first}", f"{quote(head[0])} vehicles. {remedy}")
    tasks: dict[float, Task] = {}
    for number, words in rest:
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
    return int(vehicles), capacity, tasks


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
