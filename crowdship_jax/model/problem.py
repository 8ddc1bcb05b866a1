"""A delivery problem on the host: ids, float64 and the user's own clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.model.clock import Clock
from crowdship_jax.model.fields import BASIC, DTYPES, FIELDS, Field
from crowdship_jax.model.travel import Backup, MatrixTravel, PointTravel, Travel

TOLERANCE = 1e-6
_ATTRIBUTES = frozenset(spec.name for spec in BASIC)


@dataclass(frozen=True, eq=False)
class Problem:
    """Nodes are numbered pickups, deliveries, courier origins, then destinations.

    The first two kinds are the stops. Times are minutes, and `inf` means no limit. A parcel on
    board has a pickup node too, which lies at its courier's origin and stands on no route.
    """

    request_ids: tuple[str, ...]
    courier_ids: tuple[str, ...]
    metric: str  # euclidean, manhattan, haversine or matrix
    unit: str  # mi or km
    places: np.ndarray  # [node, 2] points, or [node] rows of `minutes`
    minutes: np.ndarray | None  # [place, place] with the matrix metric; inf is no road
    earliest: np.ndarray  # [stop] and never before the request is placed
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
    # The optional fields in use, by name, each with a value for every one of its owners.
    rule_values: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.rule_values:
            for name, value in _settled(self).items():
                object.__setattr__(self, name, value)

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

    def count(self, owner: str) -> int:
        """How many requests, stops or couriers there are."""
        if owner == "courier":
            return self.num_couriers
        return self.num_requests * (2 if owner == "stop" else 1)

    def values(self, name: str) -> np.ndarray:
        """Any field of the requests, stops or couriers, with its default where it is not set."""
        if name in _ATTRIBUTES:
            return getattr(self, name)
        if name in self.rule_values:
            return self.rule_values[name]
        spec = FIELDS[name]
        values: np.ndarray = np.empty(self.count(spec.owner), DTYPES[spec.kind])
        values.fill(spec.default)
        return values

    def stated(self, name: str) -> np.ndarray:
        """Like `values`, but `earliest` as it was given, before `placed` was folded into it."""
        if name != "earliest" or name not in self.rule_values:
            return self.values(name)
        is_folded = self.earliest == np.tile(self.values("placed"), 2)
        return np.where(is_folded, np.minimum(self.rule_values[name], self.earliest), self.earliest)

    def has_effect(self, spec: Field) -> np.ndarray:
        """Where an optional field is set, together with what it needs."""
        names = filter(None, (spec.name, spec.needs))
        return np.logical_and.reduce([FIELDS[name].is_set(self.values(name)) for name in names])

    @cached_property
    def features(self) -> frozenset[str]:
        """The optional rules in use that a method must support to solve this problem."""
        used = (FIELDS[name] for name in self.rule_values)
        return frozenset(spec.rule for spec in used if spec.rule and self.has_effect(spec).any())

    @cached_property
    def travel(self) -> Travel:
        if self.minutes is None:
            return PointTravel(self.metric, self.unit)
        return MatrixTravel(self.minutes, self.place_names)

    @cached_property
    def pace(self) -> np.ndarray:
        """Each courier's minutes for one unit of `distance`."""
        return self.travel.pace(self.speed)

    @cached_property
    def backup_legs(self) -> np.ndarray:
        """[3, request] backup minutes: depot to pickup, on to the delivery, and back."""
        count, places = self.num_requests, self.places
        return self.travel.backup_legs(self.backup, places[:count], places[count : 2 * count])

    @cached_property
    def backup_cost(self) -> np.ndarray:
        """[request] what each costs if no courier takes it; 0 for a parcel on board."""
        cost = self.own_backup_cost
        if self.travel.has_coordinates:
            trip = self.backup.pay * (self.backup_legs.sum(0) + self.backup.service)
            cost = np.where(np.isnan(cost), trip, cost)
        return np.where(self.values("on_board"), 0.0, cost)

    def distance(self, source: ArrayLike, target: ArrayLike) -> np.ndarray:
        """From node to node, broadcast. The end of an open route is at no distance."""
        source, target = np.asarray(source, int), np.asarray(target, int)
        distance = self.between(self.places.take(source, 0), self.places.take(target, 0))
        return np.where(self._is_open_end[target], 0.0, distance)

    @cached_property
    def _is_open_end(self) -> np.ndarray:
        others = np.zeros(2 * self.num_requests + self.num_couriers, bool)
        return np.concatenate([others, ~self.has_destination])

    def between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """From place to place, broadcast."""
        return self.travel.between(source, target)


def _settled(problem: Problem) -> dict[str, object]:
    """The attributes that follow from the optional fields, however the problem was made."""
    used = {
        name: values
        for name, values in problem.rule_values.items()
        if name == "earliest" or FIELDS[name].is_set(values).any()
    }
    changes: dict[str, object] = {"rule_values": used}
    if "placed" in used:
        placed = np.concatenate([used["placed"]] * 2)
        if (is_early := (placed != 0) & (problem.earliest < placed)).any():
            used["earliest"] = problem.stated("earliest")
            changes["earliest"] = np.where(is_early, placed, problem.earliest)
    else:
        used.pop("earliest", None)
    if "on_board" in used:
        pickups = np.flatnonzero(used["on_board"])
        places, service = problem.places.copy(), problem.service.copy()
        places[pickups] = places[problem.origin(used["courier"][pickups])]
        service[pickups] = 0
        changes |= {"places": places, "service": service}
    return changes
