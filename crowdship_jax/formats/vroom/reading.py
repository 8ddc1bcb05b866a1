"""VROOM's input, checked key by key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.words import is_yes, label
from crowdship_jax.formats.faults import Faults, KeyPath, quote, suggest, warn
from crowdship_jax.formats.problems.field_reader import is_label
from crowdship_jax.formats.vroom.records import (
    END_OF_TIME,
    PER_HOUR,
    Location,
    Matrices,
    Vehicle,
    VroomBreak,
    VroomInput,
    VroomTask,
)
from crowdship_jax.formats.vroom.values import LARGEST_ID, VroomEntry

TOP = ("jobs", "shipments", "vehicles", "matrices", "matrix", "options")
TASK = ("id", "description", "location", "location_index", "setup", "service", "time_windows")
JOB = (*TASK, "delivery", "pickup", "amount", "skills", "priority")
SHIPMENT = ("pickup", "delivery", "amount", "skills", "priority")
LIMITS = ("max_tasks", "max_travel_time", "max_distance")
VEHICLE = (
    *("id", "description", "type", "profile", "start", "start_index", "end", "end_index"),
    *("capacity", "costs", "skills", "time_window", "breaks", "speed_factor", "steps", *LIMITS),
)
COSTS = {"fixed": 0, "per_hour": PER_HOUR, "per_task_hour": 0, "per_km": 0}
BREAK = ("id", "description", "time_windows", "service", "max_load")
FORCED_TIMES = ("service_at", "service_after", "service_before")
TASK_TYPES = ("job", "pickup", "delivery")
STEP_TYPES = ("start", *TASK_TYPES, "break", "end")
MATRICES = ("durations", "distances", "costs")
MAX_STEPS = 2 * limits.MAX_REQUESTS + limits.MAX_BREAKS + 2
SPEED_FACTORS = 0.01, 5
LARGEST_COST = 10**8


def is_vroom(data: object) -> bool:
    """Whether parsed JSON is meant as VROOM's input."""
    keys = {str(key).strip().lower() for key in data} if isinstance(data, Mapping) else set()
    return bool(keys & {"jobs", "shipments", "vehicles"}) and not keys & {"requests", "couriers"}


def read_input(data: object, faults: Faults) -> VroomInput:
    top = VroomEntry(faults, data, (), TOP)
    fleet = top.parts("vehicles", VEHICLE, limits.MAX_COURIERS)
    if not fleet and not faults.found:
        top.fault("vehicles", "missing or empty. Give one vehicle at least.")
    dimensions = len(fleet[0].listed("capacity", 1 + limits.MAX_AMOUNTS)) if fleet else 0
    requests = _requests(top, dimensions)
    vehicles = [_vehicle(entry, dimensions) for entry in fleet]
    matrices = _matrices(top, {vehicle.profile for vehicle in vehicles})
    wants_geometry = is_yes(top.part("options", ("g",)).given.get("g"))
    faults.raise_if_any()
    _refuse_repeats(faults, "vehicle id", ((v.id, e.path) for v, e in zip(vehicles, fleet)))  # noqa: B905
    for kind in TASK_TYPES:
        tasks = (task for some in requests for task in some if task.type == kind)
        _refuse_repeats(
            faults, f"{kind} id", ((task.id, task.location.path[:-1]) for task in tasks)
        )
    named = {f"{'shipment' if some[1:] else 'job'}-{some[0].id}": some for some in requests}
    fleet_by_id = {str(vehicle.id): vehicle for vehicle in vehicles}
    given = VroomInput(named, fleet_by_id, matrices, dimensions, wants_geometry)
    _check_steps(given, vehicles, faults)
    faults.raise_if_any()
    return given


def _requests(top: VroomEntry, dimensions: int) -> list[tuple[VroomTask, ...]]:
    jobs = top.parts("jobs", JOB, limits.MAX_REQUESTS)
    shipments = top.parts("shipments", SHIPMENT, limits.MAX_REQUESTS - len(jobs))
    found: list[tuple[VroomTask, ...]] = []
    for job in jobs:
        if "amount" in job and ("delivery" in job or "pickup" in job):
            warn(f"{job.faults.locate((*job.path, 'amount'))}: ignored beside delivery or pickup.")
        key = "delivery" if "delivery" in job or "pickup" in job else "amount"
        sizes = job.amounts(key, dimensions), job.amounts("pickup", dimensions)
        found.append((_task("job", job, job, *sizes),))
    for shipment in shipments:
        amount, nothing = shipment.amounts("amount", dimensions), (0,) * dimensions
        found.append(
            tuple(
                _task(kind, shipment.part(kind, TASK, is_needed=True), shipment, *sizes)
                for kind, *sizes in (("pickup", nothing, amount), ("delivery", amount, nothing))
            )
        )
    return found


def _task(kind: str, entry: VroomEntry, owner: VroomEntry, delivery: Any, pickup: Any) -> VroomTask:
    if not (location := entry.location("location")):
        entry.reader.require(entry.given, entry.path, "location", "Give it, or location_index.")
    return VroomTask(
        type=kind,
        id=entry.id(),
        location=location or Location(0, None, entry.path),
        setup=entry.whole("setup"),
        service=entry.whole("service"),
        windows=entry.windows(),
        delivery=delivery,
        pickup=pickup,
        skills=owner.wholes("skills", limits.MAX_SKILLS, END_OF_TIME),
        priority=owner.whole("priority", most=100),
        description=entry.text("description"),
    )


def _vehicle(entry: VroomEntry, dimensions: int) -> Vehicle:
    start, end = entry.location("start"), entry.location("end")
    if not (start or end):
        remedy = "Give start, end, start_index or end_index."
        entry.reader.require(entry.given, entry.path, "start", remedy)
    factor = entry.reader.bounded(entry.given.get("speed_factor", 1), (*entry.path, "speed_factor"))
    if factor is not None and not SPEED_FACTORS[0] <= factor <= SPEED_FACTORS[1]:
        entry.fault("speed_factor", "{:g} is not from {} to {}.".format(factor, *SPEED_FACTORS))
    if not is_label(profile := label(entry.text("profile", "car"))):
        entry.fault("profile", f"{quote(profile)} is no profile. Give one such as car.")
    costs, breaks = (
        entry.part("costs", tuple(COSTS)),
        entry.parts("breaks", BREAK, limits.MAX_BREAKS),
    )
    _refuse_repeats(entry.faults, "break id", ((one.id(), one.path) for one in breaks))
    return Vehicle(
        id=entry.id(),
        profile=profile,
        start=start,
        end=end,
        capacity=entry.amounts("capacity", dimensions, LARGEST_ID),
        skills=entry.wholes("skills", limits.MAX_SKILLS, END_OF_TIME),
        window=entry.window(),
        breaks=tuple(_break(one, dimensions) for one in breaks),
        speed_factor=factor or 1,
        costs={key: costs.whole(key, default, LARGEST_COST) for key, default in COSTS.items()},
        limits={key: entry.whole(key, most=LARGEST_ID) for key in LIMITS if key in entry},
        steps=tuple(_steps(entry)),
        description=entry.text("description"),
    )


def _break(entry: VroomEntry, dimensions: int) -> VroomBreak:
    most = entry.amounts("max_load", dimensions, LARGEST_ID) if "max_load" in entry else None
    times = entry.whole("service"), entry.windows()
    return VroomBreak(entry.id(), *times, most, entry.text("description"))


def _steps(vehicle: VroomEntry) -> Iterator[tuple[str, int]]:
    for step in vehicle.parts("steps", ("type", "id", *FORCED_TIMES), MAX_STEPS):
        if (kind := step.text("type").strip().lower()) not in STEP_TYPES:
            step.fault("type", f"{quote(kind)} is not known. {suggest(kind, STEP_TYPES)}")
        for key in step.given.keys() & FORCED_TIMES:
            step.fault(key, f"{key} is for plan mode, which is not supported. Use time_windows.")
        if kind in TASK_TYPES:
            yield kind, step.id()


def _matrices(top: VroomEntry, profiles: set[str]) -> dict[str, Matrices]:
    """Of the profiles in use. The deprecated `matrix` serves those that have none of their own."""
    if len(profiles) > limits.MAX_PROFILES:
        top.fault("vehicles", f"their profiles are over the limit of {limits.MAX_PROFILES}.")
    found: dict[str, Matrices] = {}
    for name, tables in top.by_name("matrices", limits.MAX_PROFILES).items():
        entry = VroomEntry(top.faults, tables, ("matrices", name), MATRICES)
        if (name := label(str(name))) in found:
            top.faults.add(entry.path, "this profile stands twice. Keep one.")
        if name in profiles:
            found[name] = {key: entry.matrix(key) for key in MATRICES if key in entry}
    if "matrix" in top:
        durations = top.matrix("matrix")
        found = {name: found.get(name, {"durations": durations}) for name in profiles}
    return found


def _refuse_repeats(faults: Faults, what: str, values: Iterator[tuple[Any, KeyPath]]) -> None:
    seen: dict[Any, KeyPath] = {}
    for value, path in values:
        if seen.setdefault(value, path) != path:
            first = faults.locate(seen[value])
            faults.add(path, f"duplicate {what} {quote(value)}, as at {first}. Change one.")


def _check_steps(given: VroomInput, vehicles: list[Vehicle], faults: Faults) -> None:
    known, seen = given.name_of_tasks(), set()
    for index, vehicle in enumerate(vehicles):
        for step in vehicle.steps:
            if step not in known or step in seen:
                fault = "stands twice among the steps" if step in seen else "is not in the input"
                faults.add(("vehicles", index, "steps"), "{} {} {}. Drop it.".format(*step, fault))
            seen.add(step)
