"""From a problem in longitudes and latitudes to one with matrices of road times and distances."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import quote, warn
from crowdship_jax.model.fields import MILE
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import Profile
from crowdship_jax.roads.known_legs import KnownLegs, distinct
from crowdship_jax.roads.network import BACKUP, CAR, Network

FAR_FROM_STREET = 250.0  # metres
MOST_NAMED = 5


@dataclass(frozen=True)
class FleetStreets:
    """Those of one problem, whose couriers without a profile ride by `main`."""

    network: Network
    main: str

    def lines(self, profile: str, points: np.ndarray) -> list[np.ndarray]:
        return self.network.lines(profile or self.main, points)


class Surveyor:
    """It remembers what it has asked for and warned of, so a live day keeps one."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._known: dict[str, KnownLegs] = {}
        self._told: set[object] = set()

    def profiles(self, problem: Problem) -> list[str]:
        """[courier] Raises if the problem cannot go on these roads."""
        if problem.metric != "haversine":
            has = "a matrix of its own" if problem.metric == "matrix" else "x and y"
            raise CrowdshipError(
                f"{problem.name or 'The problem'} has {has}, but roads need longitudes and "
                'latitudes: columns lat and lon, or "metric": "haversine".'
            )
        names = []
        for courier, word in zip(problem.courier_ids, problem.values("profile"), strict=True):
            try:
                names.append(self._network.resolve(word))
            except CrowdshipError as error:
                raise CrowdshipError(f"Courier {quote(courier)}: {error}") from None
        return names

    def leg(self, profile: str, source: Any, target: Any, unit: str) -> tuple[float, float]:
        """Minutes and distance."""
        seconds, metres = self._legs(profile).pairs(np.array([source]), np.array([target]))
        return float(seconds[0] / 60), float(_distance(metres, unit)[0])

    def measure(self, problem: Problem, others: Any = ()) -> tuple[Problem, np.ndarray]:
        """The problem on roads, and the rows of its matrices that hold the `others`."""
        names = self.profiles(problem)
        points, rows = distinct(np.concatenate([problem.places, np.reshape(others, (-1, 2))]))
        check_size(points)
        used = [name for name, _ in Counter(names or [self._network.default]).most_common()]
        tables = {}
        for name in used:
            seconds, metres = self._legs(name).table(points)
            tables[name] = Profile(seconds / 60, _distance(metres, problem.unit))
        backup_minutes = self._backup_minutes(problem)
        self._warn_of_far_points(problem)
        main = tables.pop(used[0])
        profiles = np.array([name if name in tables else "" for name in names], object)
        measured = replace(
            problem,
            metric="matrix",
            places=rows[: len(problem.places)],
            minutes=main.minutes,
            distances=main.distances,
            profiles=tables,
            coordinates=points,
            streets=FleetStreets(self._network, used[0]),
            backup_minutes=backup_minutes,
            rule_values={**problem.rule_values, "profile": profiles},
        )
        return measured, rows[len(problem.places) :]

    def _legs(self, word: str) -> KnownLegs:
        profile = self._network.resolve(word)
        if profile not in self._known:
            self._known[profile] = KnownLegs(self._network, profile)
        return self._known[profile]

    def _backup_minutes(self, problem: Problem) -> np.ndarray:
        """[3, request] The backup vehicle always takes a request, if need be as the crow flies."""
        requests = np.flatnonzero(~problem.values("on_board"))
        pickups, deliveries = problem.places[[requests, requests + problem.num_requests]]
        depot = np.broadcast_to(problem.backup.depot, pickups.shape)
        legs = (depot, pickups), (pickups, deliveries), (deliveries, depot)
        seconds, metres = np.stack([self._legs(BACKUP).pairs(*leg) for leg in legs], 1)
        by_road = seconds / 60
        if self._network.resolve(BACKUP) != CAR:
            by_road = _distance(metres, problem.unit) * 60 / problem.backup.speed
        has_road = np.isfinite(seconds)
        minutes = np.zeros((3, problem.num_requests))
        minutes[:, requests] = np.where(has_road, by_road, problem.backup_legs[:, requests])
        is_priced = np.isnan(problem.own_backup_cost[requests])
        cut_off = [problem.request_ids[one] for one in requests[is_priced & ~has_road.all(0)]]
        if names := self._untold({name: quote(name) for name in cut_off}):
            warn(f"No road for the backup trip of {names}, so a straight line stands in for it.")
        return minutes

    def _warn_of_far_points(self, problem: Problem) -> None:
        far: dict[tuple, float] = {}
        for known in self._known.values():
            for point, metres in known.off_road.items():
                if metres > max(FAR_FROM_STREET, far.get(point, 0)):
                    far[point] = metres
            known.off_road.clear()
        found: dict[object, str] = {}
        for place, words in _named_points(problem) if far else ():
            if tuple(place) in far:
                found.setdefault(tuple(place), f"{words} ({_length(far[tuple(place)])})")
        _warn_of(self._untold(found))

    def _untold(self, cases: dict[Any, str]) -> str:
        new = [words for key, words in cases.items() if key not in self._told]
        self._told.update(cases)
        return _listed(new)


def check_size(points: np.ndarray) -> None:
    if len(points) > limits.MAX_PLACES:
        raise CrowdshipError(
            f"{len(points):,} distinct places are over the limit of {limits.MAX_PLACES:,} on "
            "roads. Split the problem up."
        )


def warn_of_bare_points(points: np.ndarray, off_road: np.ndarray) -> None:
    """For a caller that has no names for them."""
    far = np.flatnonzero(off_road > FAR_FROM_STREET)
    _warn_of(_listed([f"{points[one].tolist()} ({_length(off_road[one])})" for one in far]))


def _warn_of(names: str) -> None:
    if names:
        warn(
            f"Far from any street: {names}. Trips begin and end at the nearest one. Check these "
            "points, and that the map covers them."
        )


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
    return ", ".join(names[:MOST_NAMED]) + more


def _length(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 1000 else f"{metres / 1000:,.1f} km"


def _distance(metres: np.ndarray, unit: str) -> np.ndarray:
    """0 where there is no road, which the minutes tell."""
    return np.where(np.isinf(metres), 0, metres) * (MILE[unit] / MILE["km"] / 1000)


def _named_points(problem: Problem) -> list[tuple[list[float], str]]:
    places = problem.places.tolist()
    named = [
        (places[stop], f"the {problem.stop_type(stop)} of {quote(problem.request_id(stop))}")
        for stop in np.flatnonzero(problem.has_stop).tolist()
    ]
    for courier, name in enumerate(map(quote, problem.courier_ids)):
        named.append((places[problem.origin(courier)], f"courier {name}"))
        named.append((places[problem.destination(courier)], f"the destination of {name}"))
    depot = problem.backup.depot.tolist(), "the backup depot"
    return named + [depot] * problem.backup.is_depot_given
