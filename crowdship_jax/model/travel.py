"""How far places are apart: by their coordinates, or by a matrix of minutes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from crowdship_jax.model.fields import NEVER

METRICS = ("euclidean", "manhattan", "haversine", "matrix")
EARTH_RADIUS = {"km": 6371.0088, "mi": 3958.7613}
FAR = 12  # times the median distance from the middle, or the median trip if that is longer


class Profile(NamedTuple):
    """How one kind of vehicle gets about. Each table is [place, place], row = from."""

    minutes: np.ndarray  # inf is no road
    distances: np.ndarray | None = None
    costs: np.ndarray | None = None  # of riding a leg, on top of all pay


class Streets(Protocol):
    def lines(self, profile: str, points: np.ndarray) -> list[np.ndarray]:
        """A line of [lon, lat] for each leg between successive points. No profile is ""."""


@dataclass(frozen=True, eq=False)
class Backup:
    """The vehicle that takes whatever no courier does."""

    depot: np.ndarray  # [2]
    speed: float  # units an hour
    pay: float  # a minute
    service: float  # minutes, once a request
    is_depot_given: bool = True  # or else it is `default_depot`


def default_depot(pickups: np.ndarray, area: Area | None = None) -> np.ndarray:
    """The mean of the pickups, but for those outside the `area`: a failed geocode lies at 0, 0."""
    if area is not None and (is_inside := area.holds(pickups)).any():
        pickups = pickups if is_inside.all() else pickups[is_inside]
    return pickups.mean(0) if len(pickups) else np.zeros(2)


@dataclass(frozen=True, eq=False)
class Area:
    """Where a problem's points lie. One outside it is far, and probably a mistake."""

    travel: Travel
    middle: np.ndarray
    reach: float

    @classmethod
    def of(cls, travel: Travel, trips: np.ndarray, others: np.ndarray | None = None) -> Area:
        """`trips` is [request, 2, axis]: each pickup and its delivery."""
        points = trips.reshape(-1, 2)
        points = points if others is None else np.concatenate([points, others])
        distinct = (
            np.unique(np.ascontiguousarray(points, float).view(complex)).view(float).reshape(-1, 2)
        )
        if len(distinct) < 4:
            return cls(travel, np.zeros(2), np.inf)
        middle = np.median(distinct, 0)
        if "lon" in travel.axes and np.ptp(distinct[:, 0]) > 180:  # across the date line
            middle[0] = np.median(distinct[:, 0] % 360)
        # A depot may lie well away from a tight district, but then so do most trips.
        lengths = np.sort(travel.between(trips[:, 0], trips[:, 1]))
        usual_trip = lengths[(len(lengths) - 1) // 2] if len(lengths) else 0
        spread = np.median(travel.between(distinct, middle))
        return cls(travel, middle, FAR * float(max(spread, usual_trip)))

    def holds(self, points: np.ndarray) -> np.ndarray:
        return self.travel.between(points, self.middle) <= self.reach


class Travel(ABC):
    """A place is a point, or a row of the matrix. Arrays of places broadcast."""

    has_coordinates: bool  # then speeds and the backup depot apply, and there and back are alike
    axes: tuple[str, ...] = ()  # the names of a point's coordinates

    @abstractmethod
    def between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The distance; inf where there is no road."""

    @abstractmethod
    def measure(
        self, table: str, profile: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """Legs by one of a `Profile`'s tables; "minutes" are still to be multiplied by the pace."""

    @abstractmethod
    def pace(self, speed: np.ndarray) -> np.ndarray:
        """Minutes for one unit of distance."""

    @abstractmethod
    def backup_legs(self, backup: Backup, pickup: np.ndarray, delivery: np.ndarray) -> np.ndarray:
        """[3, request] minutes: depot to pickup, on to the delivery, and back."""

    @abstractmethod
    def points(self, places: np.ndarray) -> np.ndarray:
        """[place, axis] in a flat space, in which what is near here is near too."""

    @abstractmethod
    def is_place(self, value: Any) -> bool: ...

    def table(self, places: np.ndarray) -> np.ndarray:
        """[place, place] finite float32 distances, for the device."""
        distance = self.between(places[:, None], places[None])
        return np.minimum(distance, NEVER, dtype=np.float32)

    @abstractmethod
    def cells(self, place: Any) -> dict[str, Any]:
        """A place as a sheet shows it, by coordinate or under ""; empty cells for None."""


@dataclass(frozen=True, eq=False)
class PointTravel(Travel):
    metric: str
    unit: str
    has_coordinates = True

    @property
    def axes(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("lon", "lat") if self.metric == "haversine" else ("x", "y")

    def between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        across, up = source[..., 0] - target[..., 0], source[..., 1] - target[..., 1]
        if self.metric == "euclidean":
            return np.hypot(across, up)
        if self.metric == "manhattan":
            return np.abs(across) + np.abs(up)
        across, up = np.sin(np.radians(across) / 2) ** 2, np.sin(np.radians(up) / 2) ** 2
        parallels = np.cos(np.radians(source[..., 1])) * np.cos(np.radians(target[..., 1]))
        chord = np.sqrt(np.minimum(up + parallels * across, 1))
        return 2 * EARTH_RADIUS[self.unit] * np.arcsin(chord)

    def measure(
        self, table: str, profile: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        return self.between(source, target) * (table != "costs")

    def pace(self, speed: np.ndarray) -> np.ndarray:
        return 60 / speed

    def backup_legs(self, backup: Backup, pickup: np.ndarray, delivery: np.ndarray) -> np.ndarray:
        legs = (pickup, backup.depot), (pickup, delivery), (delivery, backup.depot)
        return np.array([self.between(*leg) for leg in legs]) * 60 / backup.speed

    def points(self, places: np.ndarray) -> np.ndarray:
        if self.metric != "haversine":
            return places
        lon, lat = np.radians(places.T)
        sphere = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return EARTH_RADIUS[self.unit] * np.column_stack(sphere)

    def is_place(self, value: Any) -> bool:
        reach = (180, 90) if self.metric == "haversine" else NEVER
        return np.shape(value) == (2,) and bool((np.abs(value) <= reach).all())

    def cells(self, place: Any) -> dict[str, Any]:
        order = (1, 0) if self.metric == "haversine" else (0, 1)
        return {self.axes[axis]: None if place is None else float(place[axis]) for axis in order}


@dataclass(frozen=True, eq=False)
class MatrixTravel(Travel):
    minutes: np.ndarray  # [place, place], row = from
    names: tuple[str, ...] = ()  # [place]
    profiles: tuple[Profile, ...] = ()
    has_coordinates = False

    def between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        return self.minutes[source, target]

    def measure(
        self, table: str, profile: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        profile, source, target = np.broadcast_arrays(profile, source, target)
        values = np.zeros(profile.shape)
        for number, tables in enumerate(self.profiles):
            if (cells := getattr(tables, table)) is not None:
                rides = profile == number
                values[rides] = cells[source[rides], target[rides]]
        return values

    def pace(self, speed: np.ndarray) -> np.ndarray:
        return np.ones(len(speed))

    def backup_legs(self, backup: Backup, pickup: np.ndarray, delivery: np.ndarray) -> np.ndarray:
        direct = self.between(pickup, delivery)
        return np.array([np.zeros_like(direct), direct, np.zeros_like(direct)])

    def points(self, places: np.ndarray) -> np.ndarray:
        """Rough coordinates, by FastMap (Faloutsos and Lin); they only judge nearness."""
        minutes, points = self.minutes, np.zeros((len(places), 2))

        def squared_from(pivot: int) -> np.ndarray:
            apart = np.minimum(minutes[places[pivot], places], minutes[places, places[pivot]])
            apart = np.where(apart < NEVER, apart, apart[apart < NEVER].max(initial=0))
            return np.maximum(apart**2 - ((points - points[pivot]) ** 2).sum(1), 0)

        for axis in range(2 if len(places) else 0):
            from_one_end = squared_from(int(squared_from(0).argmax()))
            other_end = int(from_one_end.argmax())
            length = np.sqrt(from_one_end[other_end]) + 1e-9
            points[:, axis] = (from_one_end - squared_from(other_end)) / (2 * length)
        return points

    def table(self, places: np.ndarray) -> np.ndarray:
        if not self.minutes.size:
            return np.zeros((len(places), len(places)), np.float32)
        minutes = np.minimum(self.minutes, NEVER, dtype=np.float32)
        return minutes.take(places, axis=1).take(places, axis=0)

    def is_place(self, value: Any) -> bool:
        return np.ndim(value) == 0 and 0 <= value < len(self.minutes) and value % 1 == 0

    def cells(self, place: Any) -> dict[str, Any]:
        return {"": None if place is None else self.names[place] if self.names else int(place)}
