"""The problem file."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from crowdship_jax.formats.faults import Faults, Field, quote
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.validation import VERSION, build_problem
from crowdship_jax.model.problem import Problem


def from_dict(data: Any, *, name: str = "", **options: Any) -> Problem:
    """A problem from the content of a problem file, with the options of `read`."""
    return from_json(data, name or "problem", Options.of(options), name)


def from_json(data: Any, source: str, options: Options, name: str) -> Problem:
    return build_problem(data, Faults(partial(locate_key, source, data)), options, name=name)


def locate_key(source: str, data: Any, field: Field) -> str:
    """Such as: day.json, requests[3].pickup.at (id 'r3')."""
    keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in field)
    rows = data.get(field[0]) if isinstance(data, Mapping) and len(field) > 1 else None
    row = rows[field[1]] if isinstance(rows, list) and isinstance(field[1], int) else None
    has_id = isinstance(row, Mapping) and "id" in row and field[-1] != "id"
    owner = f" (id {quote(row['id'])})" if row and has_id else ""
    return f"{source}, {keys.removeprefix('.')}{owner}" if field else source


def to_dict(problem: Problem) -> dict[str, Any]:
    """The problem file's content. Times are minutes, and a limit that is not set is left out."""
    count, places = problem.num_requests, problem.places.tolist()

    def finite(index: int, **columns: np.ndarray) -> dict[str, float]:
        values = {key: float(column[index]) for key, column in columns.items()}
        return {key: value for key, value in values.items() if np.isfinite(value)}

    def stop(node: int) -> dict[str, Any]:
        times = finite(
            node, earliest=problem.earliest, latest=problem.latest, service=problem.service
        )
        return {"at": places[node], **times}

    def courier(index: int) -> dict[str, Any]:
        entry = {"id": problem.courier_ids[index], "origin": places[problem.origin(index)]}
        if problem.has_destination[index]:
            entry["destination"] = places[problem.destination(index)]
        entry |= finite(index, start=problem.start, end=problem.end, capacity=problem.capacity)
        if problem.minutes is None:
            entry |= finite(index, speed=problem.speed)
        return entry | finite(index, pay=problem.pay, fixed_cost=problem.fixed_cost)

    data: dict[str, Any] = {"version": VERSION, "metric": problem.metric, "unit": problem.unit}
    if problem.clock.form != "minutes":
        data["clock"] = problem.clock.zero.isoformat() if problem.clock.zero else problem.clock.form
    if problem.minutes is None:
        data["backup"] = vars(problem.backup) | {"depot": problem.backup.depot.tolist()}
    data["requests"] = [
        {
            "id": name,
            **finite(index, weight=problem.weight, backup_cost=problem.own_backup_cost),
            "pickup": stop(index),
            "delivery": stop(count + index),
        }
        for index, name in enumerate(problem.request_ids)
    ]
    data["couriers"] = [courier(index) for index in range(problem.num_couriers)]
    if problem.minutes is not None:
        rows = problem.minutes.tolist()
        data["minutes"] = [[None if cell == np.inf else cell for cell in row] for row in rows]
    return data
