"""The places that VROOM's input uses, and each profile's tables between them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import Faults, quote, warn
from crowdship_jax.formats.vroom.records import PER_HOUR, Location, Matrices, VroomInput
from crowdship_jax.model.travel import PointTravel

STRAIGHT_SPEEDS = {"foot|walk|hik": 5, "bik|cycl": 15, "": 30}  # km/h, by a profile's name


class VroomNetwork:
    """Rows are the places in use. A vehicle without a start gets a last one, next to everything."""

    def __init__(self, given: VroomInput, faults: Faults, roads: Any = None) -> None:
        self.given, self.faults, self.roads = given, faults, roads
        vehicles = given.vehicles.values()
        used = [task.location for tasks in given.requests.values() for task in tasks]
        used += [end for vehicle in vehicles for end in (vehicle.start, vehicle.end) if end]
        self._check(used)
        by_key = {self._key(one): one for one in used} | {self._key(o): o for o in used if o.point}
        if len(by_key) > limits.MAX_PLACES:
            faults.add((), f"{len(by_key):,} places are over the limit of {limits.MAX_PLACES:,}.")
        faults.raise_if_any()
        self.rows = {key: row for row, key in enumerate(by_key)}
        self.points = np.array([one.point or (np.nan, np.nan) for one in by_key.values()])
        spare = int(any(vehicle.start is None for vehicle in vehicles))
        profiles = dict.fromkeys(vehicle.profile for vehicle in vehicles)
        tables = {name: self._tables(name) for name in profiles}
        faults.raise_if_any()
        self.tables: dict[str, Matrices] = {
            name: {key: np.pad(table, (0, spare)) for key, table in some.items()}
            for name, some in tables.items()
        }
        self.points = np.pad(self.points, ((0, spare), (0, 0)), constant_values=np.nan)

    def row(self, location: Location | None) -> int:
        return len(self.rows) if location is None else self.rows[self._key(location)]

    def _key(self, location: Location) -> Any:
        return location.row if self.given.matrices else location.point

    def _check(self, used: list[Location]) -> None:
        tables = (table for some in self.given.matrices.values() for table in some.values())
        size = min(map(len, tables), default=np.inf)
        for row, point, (*path, key) in used:
            if not self.given.matrices:
                if point is None:
                    self.faults.add(
                        (*path, key), "missing. Give [lon, lat], or matrices for the profiles."
                    )
            elif row is None:
                self.faults.add((*path, f"{key}_index"), "missing. With matrices, give the row.")
            elif row >= size:
                fault = f"{row} is not in the matrix. Give a row from 0 to {size - 1}."
                self.faults.add((*path, f"{key}_index"), fault)

    def _tables(self, profile: str) -> Matrices:
        rows = np.array(list(self.rows))
        given = self.given.matrices.get(profile, {})
        tables = {key: table[np.ix_(rows, rows)] for key, table in given.items()}
        needs_distances = False
        for index, vehicle in enumerate(self.given.vehicles.values()):
            if vehicle.profile != profile:
                continue
            needs_distances |= bool(vehicle.costs["per_km"]) or "max_distance" in vehicle.limits
            if "costs" in tables and (
                vehicle.costs["per_hour"] != PER_HOUR or vehicle.costs["per_km"]
            ):
                fault = "per_hour and per_km do not go with a matrix of costs. Keep one kind."
                self.faults.add(("vehicles", index, "costs"), fault)
        if "durations" not in tables or (needs_distances and "distances" not in tables):
            lacking = "distances" if "durations" in tables else "durations"
            tables = self._measured(profile, lacking) | tables
        for key in ("distances", "costs") if "durations" in tables else ():
            if key in tables and (is_gap := np.isinf(tables[key])).any():
                tables["durations"] = np.where(is_gap, np.inf, tables["durations"])
                tables[key] = np.where(is_gap, 0, tables[key])
        return tables

    def _measured(self, profile: str, lacking: str) -> dict[str, np.ndarray]:
        points = self.points
        if np.isnan(points).any():
            remedy = "Add them, or give every location."
            self.faults.add(
                ("matrices",), f"the profile {quote(profile)} has no {lacking}. {remedy}"
            )
            return {}
        if self.roads is not None:
            table = self.roads.table(profile, points, points)
            seconds, metres = table.seconds, table.metres
        else:
            speed = next(v for words, v in STRAIGHT_SPEEDS.items() if re.search(words, profile))
            metres = 1000 * PointTravel("haversine", "km").between(points[:, None], points)
            seconds = metres * 3.6 / speed
            warn(
                f"{self.faults.locate(())}: the profile {quote(profile)} has no matrix of {lacking}"
                f", so they are of straight lines{f' at {speed} km/h' * (lacking == 'durations')}. "
                "Give matrices, or --roads."
            )
        return {"durations": np.floor(seconds + 0.5), "distances": np.floor(metres + 0.5)}
