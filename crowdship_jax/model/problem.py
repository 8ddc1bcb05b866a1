"""A delivery problem on the host: ids, float64 and the user's own clock."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.model.clock import Clock

TOLERANCE = 1e-6
EARTH_RADIUS = {"km": 6371.0088, "mi": 3958.7613}


@dataclass(frozen=True, eq=False)
class Backup:
    """The vehicle that takes whatever no courier does."""

    depot: np.ndarray  # [2]
    speed: float  # units an hour
    pay: float  # a minute
    service: float  # minutes, once a request


@dataclass(frozen=True, eq=False)
class Problem:
    """Nodes are numbered pickups, deliveries, courier origins, then destinations.

    The first two kinds are the stops. Times are minutes, and `inf` means no limit.
    """

    request_ids: tuple[str, ...]
    courier_ids: tuple[str, ...]
    metric: str  # euclidean, manhattan, haversine or matrix
    unit: str  # mi or km
    places: np.ndarray  # [node, 2] points, or [node] rows of `minutes`
    minutes: np.ndarray | None  # [place, place] with the matrix metric; inf is no road
    earliest: np.ndarray  # [stop]
    latest: np.ndarray  # [stop] service must be finished by then
    service: np.ndarray  # [stop]
    weight: np.ndarray  # [request]
    own_backup_cost: np.ndarray  # [request] nan where the backup vehicle's trip sets the cost
    has_destination: np.ndarray  # [courier] like all below; if not, that node repeats the origin
    start: np.ndarray
    end: np.ndarray
    capacity: np.ndarray
    speed: np.ndarray  # units an hour
    pay: np.ndarray  # a minute
    fixed_cost: np.ndarray
    backup: Backup
    name: str = ""
    clock: Clock = field(default_factory=Clock)  # how the user wrote times
    notes: tuple[str, ...] = ()  # how the file was read, such as which columns were used
    place_names: tuple[str, ...] = ()  # [place] where the matrix names its rows
    task_numbers: tuple[int, ...] = ()  # [stop] in a Li & Lim file
    pays_service: bool = True  # Li & Lim's cost is distance alone

    @property
    def num_requests(self) -> int:
        return len(self.request_ids)

    @property
    def num_couriers(self) -> int:
        return len(self.courier_ids)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {self.num_requests} requests, {self.num_couriers} couriers>"
        )

    def origin(self, courier: ArrayLike) -> np.ndarray:
        return 2 * self.num_requests + np.asarray(courier, int)

    def destination(self, courier: ArrayLike) -> np.ndarray:
        return self.origin(courier) + self.num_couriers

    def request_id(self, stop: int) -> str:
        return self.request_ids[stop % self.num_requests]

    def stop_type(self, stop: int) -> str:
        return "pickup" if stop < self.num_requests else "delivery"

    @cached_property
    def pace(self) -> np.ndarray:
        """Each courier's minutes for one unit of `distance`."""
        return np.ones(self.num_couriers) if self.minutes is not None else 60 / self.speed

    @cached_property
    def backup_legs(self) -> np.ndarray:
        """[3, request] backup minutes: depot to pickup, on to the delivery, and back."""
        pickups = np.arange(self.num_requests)
        direct = self.distance(pickups, pickups + self.num_requests)
        if self.minutes is not None:
            return np.stack([np.zeros_like(direct), direct, np.zeros_like(direct)])
        to_depot = self.between(self.places[: 2 * self.num_requests], self.backup.depot)
        out, back = np.split(to_depot, 2)
        return np.stack([out, direct, back]) * 60 / self.backup.speed

    @cached_property
    def backup_cost(self) -> np.ndarray:
        """[request] what each costs if no courier takes it."""
        if self.minutes is not None:
            return self.own_backup_cost
        trip = self.backup.pay * (self.backup_legs.sum(0) + self.backup.service)
        return np.where(np.isnan(self.own_backup_cost), trip, self.own_backup_cost)

    def distance(self, source: ArrayLike, target: ArrayLike) -> np.ndarray:
        """From node to node, broadcast. The end of an open route is at no distance."""
        source, target = np.asarray(source, int), np.asarray(target, int)
        if self.minutes is not None:
            distance = self.minutes[self.places[source], self.places[target]]
        else:
            distance = self.between(self.places[source], self.places[target])
        return np.where(self._is_open_end[target], 0.0, distance)

    @cached_property
    def _is_open_end(self) -> np.ndarray:
        others = np.zeros(2 * self.num_requests + self.num_couriers, bool)
        return np.concatenate([others, ~self.has_destination])

    def between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """From point to point, broadcast."""
        delta = source - target
        if self.metric == "euclidean":
            return np.hypot(delta[..., 0], delta[..., 1])
        if self.metric == "manhattan":
            return np.abs(delta).sum(-1)
        half = np.sin(np.radians(delta) / 2) ** 2
        parallels = np.cos(np.radians(source[..., 1])) * np.cos(np.radians(target[..., 1]))
        chord = np.sqrt(np.minimum(half[..., 1] + parallels * half[..., 0], 1))
        return 2 * EARTH_RADIUS[self.unit] * np.arcsin(chord)
