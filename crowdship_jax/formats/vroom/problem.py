"""VROOM's input as a problem with the same rules and the same objective."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import Faults, KeyPath, held_warnings, locate_key
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.validation import build_problem
from crowdship_jax.formats.vroom.network import VroomNetwork
from crowdship_jax.formats.vroom.reading import read_input
from crowdship_jax.formats.vroom.records import (
    END_OF_TIME,
    TICKS,
    Matrices,
    Sizes,
    Slots,
    Vehicle,
    VroomInput,
    VroomTask,
    nearest,
    stop_type,
)
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import Profile

LARGEST_BACKUP = limits.MAX_NUMBER / 2
TRIPS_A_TASK = 8  # leaving a task out costs this many of the dearest lone trips, at least
LEAST_TASKS_A_PRIORITY = 8
OBJECTIVE = (
    "VROOM's input: most priority, then most tasks, then least cost. "
    "Leaving a task out counts as {:,.0f}{}."
)


class _Tiers(NamedTuple):
    task: float
    priority: float  # a point of one task's


def from_vroom(
    data: object, roads: Any = None, *, source: str = "input", name: str = ""
) -> Problem:
    """`roads` measures what has coordinates and no matrix. Raises `CrowdshipError`."""
    faults = Faults(partial(locate_key, source, data))
    given = read_input(data, faults)
    network = VroomNetwork(given, faults, roads)
    tiers, profiles = _tiers(given, network), _profiles(network)
    first = profiles.pop(next(iter(profiles)))  # so that one profile alone is no rule
    has_points = not np.isnan(network.points).all()
    tables = {"profiles": profiles, "coordinates": network.points if has_points else None}
    content = {
        "metric": "matrix",
        "unit": "km",
        "clock": "minutes",
        "requests": [
            {"id": key, **_request(tasks, network, tiers)} for key, tasks in given.requests.items()
        ],
        "couriers": [
            {"id": key, "profile": one.profile if one.profile in profiles else None}
            | _courier(one, network)
            for key, one in given.vehicles.items()
        ],
    }

    def locate(path: KeyPath) -> str:
        return faults.locate(("vehicles", path[1]) if path[:1] == ("couriers",) else ())

    with held_warnings():  # they would be of our fields, which its author never saw
        known = first._asdict() | tables
        problem = build_problem(content, Faults(locate), Options(), name=name, known_tables=known)
    more = f", and each point of its priority as {tiers.priority:,.0f} more"
    notes = (OBJECTIVE.format(tiers.task, more * bool(tiers.priority)),)
    return replace(problem, source=given, streets=roads if has_points else None, notes=notes)


def _profiles(network: VroomNetwork) -> dict[str, Profile]:
    return {
        name: Profile(
            tables["durations"] / 60,
            tables["distances"] / 1000 if "distances" in tables else None,
            tables.get("costs"),
        )
        for name, tables in network.tables.items()
    }


def _windows(slots: Slots, service: int) -> list[list[float | None]]:
    """Ours bound the end of the service."""
    return [[a / 60, None if b == END_OF_TIME else (b + service) / 60] for a, b in slots]


def _sizes(sizes: Sizes, first: str, others: str) -> dict[str, Any]:
    """The first dimension is the weight."""
    named = {f"amount{number}": size for number, size in enumerate(sizes[1:], 2)}
    return {first: sizes[0], others: named} if sizes else {}


def _request(tasks: tuple[VroomTask, ...], network: VroomNetwork, tiers: _Tiers) -> dict[str, Any]:
    first = tasks[0]
    request: dict[str, Any] = {
        stop_type(task): {
            "at": network.row(task.location),
            "service": task.service / 60,
            "setup": task.setup / 60,
            "setup_overruns": task.setup > 0,
            "windows": _windows(task.windows, task.service),
        }
        for task in tasks
    }
    if "pickup" in request:
        request |= _sizes(first.pickup, "weight", "amounts")
    else:
        request |= _sizes(first.delivery, "weight", "amounts")
        if any(first.pickup):
            request |= _sizes(first.pickup, "return_weight", "return_amounts")
    backup_cost = len(tasks) * (tiers.task + tiers.priority * first.priority)
    return request | {"skills": first.skills, "backup_cost": backup_cost}


def _pay(vehicle: Vehicle, tables: Matrices) -> float:
    """For a minute of this vehicle's own travel. VROOM rounds its cost apart from its time."""
    if "costs" in tables:
        return 0
    per_hour = nearest(1 / vehicle.speed_factor * TICKS * vehicle.costs["per_hour"])
    return per_hour / vehicle.ticks_a_second / 60


def _courier(vehicle: Vehicle, network: VroomNetwork) -> dict[str, Any]:
    [[start, end]], most = _windows((vehicle.window,), 0), vehicle.limits
    return {
        "origin": network.row(vehicle.start),
        "destination": vehicle.end and network.row(vehicle.end),
        "start": start,
        "end": end,
        **_sizes(vehicle.capacity, "capacity", "capacities"),
        "skills": vehicle.skills,
        "travel_factor": vehicle.ticks_a_second / TICKS,
        "fixed_cost": vehicle.costs["fixed"],
        "pay": _pay(vehicle, network.tables[vehicle.profile]),
        "service_pay": vehicle.costs["per_task_hour"] / 60,
        "pay_per_distance": vehicle.costs["per_km"],
        "max_stops": most.get("max_tasks"),
        "max_riding": most.get("max_travel_time", math.inf) / 60,
        "max_distance": most.get("max_distance", math.inf) / 1000,
        "breaks": [
            {"duration": pause.service / 60, "windows": _windows(pause.windows, pause.service)}
            | _sizes(pause.max_load or (), "max_load", "max_amounts")
            for pause in vehicle.breaks
        ],
    }


def _tiers(given: VroomInput, network: VroomNetwork) -> _Tiers:
    """Backup costs that rank plans as VROOM does, as far as the limit on numbers lets them."""
    tasks = [task for some in given.requests.values() for task in some]
    longest = {
        name: {key: table[table < np.inf].max(initial=0) for key, table in tables.items()}
        for name, tables in network.tables.items()
    }
    work = max((task.setup + task.service for task in tasks), default=0)

    def dearest_trip(vehicle: Vehicle) -> float:
        leg, costs = longest[vehicle.profile], vehicle.costs
        minutes = leg["durations"] / 60 * vehicle.ticks_a_second / TICKS
        ride = _pay(vehicle, leg) * minutes + costs["per_km"] * leg.get("distances", 0) / 1000
        tasks = 2 * work * costs["per_task_hour"] / 3600
        return costs["fixed"] + 3 * (ride + leg.get("costs", 0)) + tasks

    trip = max(1, *map(dearest_trip, given.vehicles.values()))
    task = 2.0 ** math.ceil(math.log2(TRIPS_A_TASK * trip))  # multiples add exactly in float32
    step = math.gcd(*(one.priority for one in tasks)) or 1
    top = max((one.priority for one in tasks), default=0) // step
    room = (LARGEST_BACKUP / 2 / task - 1) // max(top, 1)
    weight = min(len(tasks) + 1, max(room, LEAST_TASKS_A_PRIORITY))
    while 2 * task * (1 + weight * top) > LARGEST_BACKUP:
        task /= 2
    return _Tiers(task, task * weight / step if top else 0)
