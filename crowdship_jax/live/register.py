"""The requests and couriers of a live day as they were last stated, as rows that can be added."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.fields import BASIC, FIELDS, NOBODY, OPTIONAL
from crowdship_jax.model.problem import Problem

Columns = dict[str, np.ndarray]  # [row, ...]; a stop's field is [request, (pickup, delivery)]

# A rule belongs here once live/outlook.py and envs/dispatch/state.py carry it through a day.
LIVE_RULES = frozenset({"courier", "on_board", "target"})


def check_live_rules(problem: Problem) -> None:
    if missing := sorted(problem.features - LIVE_RULES):
        raise CrowdshipError(f"Live days do not support the rule {missing[0]!r}. Use solve.")


class Register:
    """`frame` holds what is the same for all rows: the metric, the clock, the backup vehicle."""

    def __init__(self, problem: Problem) -> None:
        check_live_rules(problem)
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
        twin.ids = {owner: list(ids) for owner, ids in self.ids.items()}
        twin.rows = {owner: dict(rows) for owner, rows in self.rows.items()}
        return twin

    def put(self, owner: str, piece: Problem) -> int:
        """Add or replace the one request, or the one courier, of `piece`; returns its row."""
        check_live_rules(piece)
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
        """Copies."""
        chosen = np.array(rows, int)
        return {name: values.take(chosen, 0) for name, values in self.columns[owner].items()}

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
        for name in _BY_STOP:
            values[name] = values[name].T.ravel()
        stops, ends = requests["places"], couriers["places"]
        return replace(
            self.frame,
            request_ids=tuple(request_ids),
            courier_ids=tuple(courier_ids),
            places=np.concatenate([stops[:, 0], stops[:, 1], ends[:, 0], ends[:, 1]]),
            has_destination=values["has_destination"],
            rule_values={field.name: values[field.name] for field in OPTIONAL},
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
