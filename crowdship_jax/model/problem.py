"""A delivery problem on the host: ids, float64 and the user's own clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.model.clock import Clock
from crowdship_jax.model.fields import BASIC, DTYPES, FIELDS, TOLERANCE, Field, Windows
from crowdship_jax.model.travel import Backup, MatrixTravel, PointTravel, Profile, Streets, Travel

__all__ = ["TOLERANCE", "Problem"]

_ATTRIBUTES = frozenset(spec.name for spec in BASIC)


@dataclass(frozen=True, eq=False)
class Problem:
    """Nodes are numbered pickups, deliveries, courier origins, then destinations.

    The first two kinds are the stops. Times are minutes, and `inf` means no limit. A parcel on
    board has a pickup node too, which lies at its courier's origin and stands on no route. Nor
    does the other node of a request with one stop, which repeats that stop's place and window.
    Where a stop has several `windows`, `earliest` and `latest` enclose them.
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
    distances: np.ndarray | None = None  # [place, place] beside `minutes`, in `unit`
    costs: np.ndarray | None = None  # [place, place] likewise, as in a `Profile`
    profiles: Mapping[str, Profile] = field(default_factory=dict)  # for the couriers who name one
    coordinates: np.ndarray | None = None  # [place, 2] lon and lat of the matrix's rows, or nan
    backup_minutes: np.ndarray | None = None  # `backup_legs` by road, where they are known
    source: object = None  # what its format must remember to answer in its own terms
    objective: str = ""  # of a benchmark's file: travel, or vehicles and then travel
    streets: Streets | None = None  # for drawing; no file holds it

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
        """As a file must give it: `earliest` before `placed` was folded into it, for one."""
        if name == "own_backup_cost" and self.backup_minutes is not None:
            return np.where(self.values("on_board"), np.nan, self.backup_cost)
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
        if self.is_basic:
            return frozenset()
        used = (FIELDS[name] for name in self.rule_values)
        rules = {spec.rule for spec in used if spec.rule and self.has_effect(spec).any()}
        if self.amount_names:
            rules.add("amounts")
        else:
            rules.discard("amounts")
        if "profile" in rules and not self.table_of.any():
            rules.remove("profile")
        if not (self.travel.has_coordinates or self._rides_by("distances")):
            rules -= {"pay_per_distance", "max_distance"}
        return frozenset(rules | {"leg_costs"} if self._rides_by("costs") else rules)

    @property
    def is_basic(self) -> bool:
        """Whether version 1 of the file formats holds all of it."""
        has_no_tables = self.distances is self.costs is self.coordinates is None
        return has_no_tables and not (self.rule_values or self.profiles)

    @cached_property
    def has_stop(self) -> np.ndarray:
        """[stop] whether a route that serves the request visits this node."""
        is_loaded = self.values("on_board") | self.values("no_pickup")
        return ~np.concatenate([is_loaded, self.values("no_delivery")])

    def stops_of(self, request: int) -> list[int]:
        return [stop for stop in (request, request + self.num_requests) if self.has_stop[stop]]

    @cached_property
    def open_windows(self) -> list[Windows]:
        """[stop] its one window or several, of which none opens before `earliest`."""
        columns = self.values("windows"), self.earliest.tolist(), self.latest.tolist()
        return [
            tuple((max(opens, earliest), closes) for opens, closes in some) or ((earliest, latest),)
            for some, earliest, latest in zip(*columns, strict=True)
        ]

    @cached_property
    def amount_names(self) -> tuple[str, ...]:
        """Those that some request takes up, and that some courier or break limits."""
        given = self.rule_values
        sizes = (one for key in ("amounts", "return_amounts") for one in given.get(key, ()))
        limits = [*given.get("capacities", ())]
        limits += [pause.max_amounts for breaks in given.get("breaks", ()) for pause in breaks]
        bounded = {name for one in limits for name, most in one if most < np.inf}
        return tuple(sorted({name for one in sizes for name, size in one if size} & bounded))

    @property
    def service_pay(self) -> np.ndarray:
        """[courier] for a minute of service or set-up."""
        return self.rule_values.get("service_pay", self.pay) * self.pays_service

    @cached_property
    def tables(self) -> tuple[Profile, ...]:
        """With a matrix: the problem's own, and then those of its `profiles`."""
        if self.minutes is None:
            return ()
        return Profile(self.minutes, self.distances, self.costs), *self.profiles.values()

    @cached_property
    def table_of(self) -> np.ndarray:
        """[courier] which of the `tables` each rides by. A profile without one has no effect."""
        numbers = {name: number for number, name in enumerate(["", *self.profiles])}
        return np.array([numbers.get(name, 0) for name in self.values("profile")], int)

    def _rides_by(self, table: str) -> bool:
        having = [n for n, one in enumerate(self.tables) if getattr(one, table) is not None]
        return bool(having) and bool(np.isin(self.table_of, having).any())

    @cached_property
    def travel(self) -> Travel:
        if self.minutes is None:
            return PointTravel(self.metric, self.unit)
        return MatrixTravel(self.minutes, self.place_names, self.tables)

    @cached_property
    def pace(self) -> np.ndarray:
        """Each courier's minutes for one unit of `distance`."""
        return self.travel.pace(self.speed) * self.rule_values.get("travel_factor", 1)

    @cached_property
    def backup_legs(self) -> np.ndarray:
        """[3, request] backup minutes: depot to pickup, on to the delivery, and back."""
        if self.backup_minutes is not None:
            return self.backup_minutes
        count, places = self.num_requests, self.places
        return self.travel.backup_legs(self.backup, places[:count], places[count : 2 * count])

    @cached_property
    def backup_cost(self) -> np.ndarray:
        """[request] what each costs if no courier takes it; 0 for a parcel on board."""
        cost = self.own_backup_cost
        if self.travel.has_coordinates or self.backup_minutes is not None:
            trip = self.backup.pay * (self.backup_legs.sum(0) + self.backup.service)
            cost = np.where(np.isnan(cost), trip, cost)
        return np.where(self.values("on_board"), 0.0, cost)

    def distance(
        self, source: ArrayLike, target: ArrayLike, courier: ArrayLike | None = None
    ) -> np.ndarray:
        """From node to node, broadcast. The end of an open route is at no distance."""
        source, target = np.asarray(source, int), np.asarray(target, int)
        distance = self.between(self.places.take(source, 0), self.places.take(target, 0), courier)
        return np.where(self._is_open_end[target], 0.0, distance)

    @cached_property
    def _is_open_end(self) -> np.ndarray:
        others = np.zeros(2 * self.num_requests + self.num_couriers, bool)
        return np.concatenate([others, ~self.has_destination])

    def between(
        self, source: np.ndarray, target: np.ndarray, courier: ArrayLike | None = None
    ) -> np.ndarray:
        """From place to place, broadcast; by the courier's profile if one is given."""
        if courier is None or "profile" not in self.features:
            return self.travel.between(source, target)
        return self.travel.measure("minutes", self.table_of[np.asarray(courier)], source, target)


def _settled(problem: Problem) -> dict[str, object]:
    """The attributes that follow from the optional fields, however the problem was made."""
    given = dict(problem.rule_values)
    if "no_pickup" in given:
        given["no_pickup"] = given["no_pickup"] & ~problem.values("on_board")
    if "service_pay" in given:
        rate = np.where(np.isnan(given["service_pay"]), problem.pay, given.pop("service_pay"))
        given |= {"service_pay": rate} if (rate != problem.pay).any() else {}
    used = {
        name: values
        for name, values in given.items()
        if name == "earliest" or FIELDS[name].is_set(values).any()
    }
    changes: dict[str, Any] = {"rule_values": used}
    if "placed" in used:
        placed = np.concatenate([used["placed"]] * 2)
        if (is_early := (placed != 0) & (problem.earliest < placed)).any():
            used["earliest"] = problem.stated("earliest")
            changes["earliest"] = np.where(is_early, placed, problem.earliest)
    else:
        used.pop("earliest", None)
    if used.keys() & {"on_board", "no_pickup", "no_delivery"}:
        changes |= _stand_ins(problem, used, changes.get("earliest", problem.earliest))
    return changes


def _stand_ins(
    problem: Problem, used: Mapping[str, np.ndarray], earliest: np.ndarray
) -> dict[str, np.ndarray]:
    """The places and times of the nodes that stand on no route."""
    places, service = problem.places.copy(), problem.service.copy()
    earliest, latest, count = earliest.copy(), problem.latest.copy(), problem.num_requests
    for name, absent, present in ("no_pickup", 0, count), ("no_delivery", count, 0):
        requests = np.flatnonzero(used.get(name, ()))
        for values in places, earliest, latest:
            values[requests + absent] = values[requests + present]
        service[requests + absent] = 0
    if "on_board" in used:
        pickups = np.flatnonzero(used["on_board"])
        places[pickups] = places[problem.origin(used["courier"][pickups])]
        service[pickups] = 0
    return {"places": places, "service": service, "earliest": earliest, "latest": latest}
