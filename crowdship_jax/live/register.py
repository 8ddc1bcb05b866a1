"""The requests and couriers of a live day as they were last stated, as rows that can be added."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.breaks import Work
from crowdship_jax.model.fields import BASIC, FIELDS, NOBODY, OPTIONAL
from crowdship_jax.model.problem import Problem
from crowdship_jax.roads.api import Roads, network_of
from crowdship_jax.roads.surveyor import Surveyor

Columns = dict[str, np.ndarray]  # [row, ...]; a stop's field is [request, (pickup, delivery)]

# What a decision fills in, whether the day states it or not.
_ALWAYS = frozenset(
    {field.name for field in BASIC}
    | {"places", "has_destination", "courier", "refused_by", "on_board"}
)


class Register:
    """`frame` holds what is the same for all rows: the metric, the clock, the backup vehicle.

    On roads, places stay longitudes and latitudes here, and `measured` makes matrices of some.
    """

    def __init__(self, problem: Problem, roads: Roads | None = None) -> None:
        if problem.backup_minutes is not None:
            raise CrowdshipError(
                "A live day measures roads as it goes. Give the problem as it was read, and roads=."
            )
        self.surveyor = None if roads is None else Surveyor(network_of(roads))
        if roads and problem.metric == "matrix":
            problem, self.surveyor = roads.measure(problem), None
        if self.surveyor:
            self.surveyor.profiles(problem)
        self.in_use = _ALWAYS.union(problem.rule_values)
        self.ids = {"request": list(problem.request_ids), "courier": list(problem.courier_ids)}
        self.rows = {
            owner: {name: row for row, name in enumerate(ids)} for owner, ids in self.ids.items()
        }
        self.columns = {owner: _columns(problem, owner) for owner in self.ids}
        self.frame = problem

    @property
    def requests(self) -> Columns:
        return self.columns["request"]

    @property
    def couriers(self) -> Columns:
        return self.columns["courier"]

    def copy(self) -> Register:
        """Its changes leave this one as it is."""
        twin = Register.__new__(Register)
        twin.frame, twin.columns = self.frame, dict(self.columns)
        twin.surveyor, twin.in_use = self.surveyor, self.in_use
        twin.ids = {owner: list(ids) for owner, ids in self.ids.items()}
        twin.rows = {owner: dict(rows) for owner, rows in self.rows.items()}
        return twin

    def put(self, owner: str, piece: Problem) -> int:
        """Add or replace the one request, or the one courier, of `piece`; returns its row."""
        if self.surveyor:
            self.surveyor.profiles(piece)
        self.in_use = self.in_use.union(piece.rule_values)
        [name] = piece.request_ids if owner == "request" else piece.courier_ids
        given, row = _columns(piece, owner), self.rows[owner].setdefault(name, len(self.ids[owner]))
        if owner == "request":
            renumber(given, [self.rows["courier"][one] for one in piece.courier_ids])
        self.ids[owner][row:] = [name, *self.ids[owner][row + 1 :]]
        self.columns[owner] = {
            key: np.concatenate([values[:row], given[key], values[row + 1 :]])
            for key, values in self.columns[owner].items()
        }
        return row

    def select(self, owner: str, rows: Sequence[int]) -> Columns:
        """Copies of the columns in use."""
        chosen, columns = np.array(rows, int), self.columns[owner]
        return {name: columns[name].take(chosen, 0) for name in columns if name in self.in_use}

    def leg(self, courier: int, source: Any, target: Any) -> tuple[float, float]:
        """Minutes and distance. As in a timetable, a road that a matrix lacks takes none."""
        frame, couriers = self.frame, self.couriers
        travel, profile = frame.travel, couriers["profile"][courier]
        minutes, distance = inf, 0.0
        if self.surveyor:
            minutes, distance = self.surveyor.leg(profile, source, target, frame.unit)
        if not travel.has_coordinates:
            table = frame.profiles[profile] if profile else frame.tables[0]
            minutes = table.minutes[source, target]
            distance = 0 if table.distances is None else table.distances[source, target]
        elif minutes == inf:  # no roads, or a courier on the way has strayed off them
            distance = float(travel.between(np.asarray(source), np.asarray(target)))
            minutes = distance * travel.pace(couriers["speed"][courier])
        minutes *= couriers["travel_factor"][courier]
        return (float(minutes), float(distance)) if minutes < inf else (0.0, 0.0)

    def work(self, request: int, end: int, *, is_new_place: bool) -> Work:
        """At a request's pickup (0) or delivery (1)."""
        names = "earliest", "latest", "windows", "service", "setup", "setup_overruns"
        earliest, latest, several, service, setup, overruns = (
            self.requests[name].item(request, end) for name in names
        )
        windows = tuple((max(opens, earliest), closes) for opens, closes in several)
        minutes = service + setup * is_new_place
        return Work(windows or ((earliest, latest),), minutes, service if overruns else minutes)

    def measured(self, problem: Problem, others: Any = ()) -> tuple[Problem, np.ndarray]:
        """A problem of these rows as it is solved, and further places as it knows them."""
        others = np.array(others, problem.places.dtype).reshape(-1, *problem.places.shape[1:])
        return self.surveyor.measure(problem, others) if self.surveyor else (problem, others)

    def problem(self) -> Problem:
        return self.assemble(self.ids["request"], self.requests, self.ids["courier"], self.couriers)

    def assemble(
        self,
        request_ids: Sequence[str],
        requests: Columns,
        courier_ids: Sequence[str],
        couriers: Columns,
        **others: Any,
    ) -> Problem:
        values: dict[str, Any] = couriers | requests
        for name in values.keys() & _BY_STOP:
            values[name] = values[name].T.ravel()
        stops, ends = requests["places"], couriers["places"]
        return replace(
            self.frame,
            request_ids=tuple(request_ids),
            courier_ids=tuple(courier_ids),
            places=np.concatenate([stops[:, 0], stops[:, 1], ends[:, 0], ends[:, 1]]),
            has_destination=values["has_destination"],
            rule_values={f.name: values[f.name] for f in OPTIONAL if f.name in values},
            notes=(),
            task_numbers=(),
            **{field.name: values[field.name] for field in BASIC},
            **others,
        )


_BY_STOP = [name for name, field in FIELDS.items() if field.owner == "stop"]


def _columns(problem: Problem, owner: str) -> Columns:
    def paired(values: np.ndarray) -> np.ndarray:
        return np.stack(np.split(values, 2), 1)

    stops, ends = np.split(problem.places, [2 * problem.num_requests])
    columns = {name: problem.values(name) for name, f in FIELDS.items() if f.owner == owner}
    if owner == "courier":
        return columns | {"places": paired(ends), "has_destination": problem.has_destination}
    return (
        columns
        | {name: paired(problem.values(name)) for name in _BY_STOP}
        | {"places": paired(stops)}
    )


def renumber(requests: Columns, numbers: Any) -> None:
    """Give every courier whom the requests name the number `numbers[courier]`, or NOBODY."""
    requests["courier"] = np.append(numbers, NOBODY).astype(int)[requests["courier"]]
    requests["refused_by"] = lists = requests["refused_by"].copy()
    for row in np.flatnonzero(lists.astype(bool)).tolist():
        lists[row] = tuple(int(numbers[one]) for one in lists[row] if numbers[one] != NOBODY)
