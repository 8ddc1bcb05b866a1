"""VROOM's output read back, so that `check` can judge it and `solve` can start from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from crowdship_jax.formats.faults import Faults, KeyPath, locate_key, quote
from crowdship_jax.formats.vroom.records import VroomInput

NO_TASKS = ("start", "end", "break")


def is_vroom_output(data: object) -> bool:
    return isinstance(data, Mapping) and "routes" in data and "code" in data


def as_plan_file(data: Mapping[str, Any], given: VroomInput, source: str) -> dict[str, Any]:
    """Only the order of the tasks is read."""
    faults = Faults(partial(locate_key, source, data))
    known = {(kind, str(number)): stop for (kind, number), stop in given.name_of_tasks().items()}

    def objects(holder: Mapping[str, Any], path: KeyPath) -> list[Mapping[str, Any]]:
        rows = holder.get(str(path[-1]), [])
        if isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows):
            return rows
        faults.add(path, f"{quote(rows)} is not a list of objects. Give VROOM's output.")
        return []

    def stops(holder: Mapping[str, Any], path: KeyPath) -> Iterator[dict[str, str]]:
        for task in objects(holder, path):
            kind, number = str(task.get("type", "job")), str(task.get("id", task.get("job")))
            if kind not in NO_TASKS:
                request, stop = known.get((kind, number), (f"{kind} {number}", "delivery"))
                yield {"request": request, "type": stop}

    routes = [
        {"courier": route.get("vehicle"), "stops": list(stops(route, ("routes", index, "steps")))}
        for index, route in enumerate(objects(data, ("routes",)))
    ]
    backup = dict.fromkeys(stop["request"] for stop in stops(data, ("unassigned",)))
    faults.raise_if_any()
    return {"routes": routes, "backup": list(backup)}
