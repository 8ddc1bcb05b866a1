"""VROOM's input once it is checked, in its own units: whole seconds and metres."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.formats.faults import KeyPath

TICKS = 100  # in a second: VROOM applies `speed_factor` to that precision
END_OF_TIME = 2**32 - 1
PER_HOUR = 3600  # the default, at which a second of travel costs 1

Slots = tuple[tuple[int, int], ...]  # in one of which the work must begin
Sizes = tuple[int, ...]
Matrices = Mapping[str, np.ndarray]  # durations, and perhaps distances and costs


class Location(NamedTuple):
    row: int | None  # of the input's matrices
    point: tuple[float, float] | None
    path: KeyPath

    def as_output(self) -> dict[str, Any]:
        given = {"location": self.point and list(self.point), "location_index": self.row}
        return {key: value for key, value in given.items() if value is not None}


class VroomTask(NamedTuple):
    type: str  # job, pickup or delivery
    id: int
    location: Location
    setup: int
    service: int
    windows: Slots
    delivery: Sizes
    pickup: Sizes
    skills: Sizes
    priority: int
    description: str


class VroomBreak(NamedTuple):
    id: int
    service: int
    windows: Slots
    max_load: Sizes | None
    description: str


class Vehicle(NamedTuple):
    id: int
    profile: str
    start: Location | None
    end: Location | None
    capacity: Sizes
    skills: Sizes
    window: tuple[int, int]
    breaks: tuple[VroomBreak, ...]
    speed_factor: float
    costs: Mapping[str, int]
    limits: Mapping[str, int]  # those of max_tasks, max_travel_time and max_distance that it has
    steps: tuple[tuple[str, int], ...]  # the type and id of the tasks to start from
    description: str

    @property
    def ticks_a_second(self) -> int:
        """Of its profile's durations."""
        return nearest(1 / self.speed_factor * TICKS)


@dataclass(frozen=True, eq=False)
class VroomInput:
    requests: Mapping[str, tuple[VroomTask, ...]]  # by our id: a job, or a shipment's two tasks
    vehicles: Mapping[str, Vehicle]
    matrices: Mapping[str, Matrices]  # by profile
    dimensions: int  # of every amount
    wants_geometry: bool

    def name_of_tasks(self) -> dict[tuple[str, int], tuple[str, str]]:
        """By a task's type and id: our request, and which of its stops it is."""
        return {
            (task.type, task.id): (name, stop_type(task))
            for name, tasks in self.requests.items()
            for task in tasks
        }


def stop_type(task: VroomTask) -> str:
    """A job is a pickup only if it collects and hands nothing over."""
    if task.type != "job":
        return task.type
    return "pickup" if any(task.pickup) and not any(task.delivery) else "delivery"


def nearest(value: float) -> int:
    """Halves go up, as in VROOM."""
    return floor(value + 0.5)
