"""A problem as the planner's sheets, which read back as the same problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from crowdship_jax.formats.cells.words import join_list
from crowdship_jax.formats.problems.columns import COLUMNS, SAME_FIELD
from crowdship_jax.formats.problems.kinds import KINDS, json_values
from crowdship_jax.formats.problems.sheet_tables import table_sheets
from crowdship_jax.formats.versions import version_for
from crowdship_jax.model.fields import BACKUP, STOP_TYPES, Field
from crowdship_jax.model.problem import Problem


def place_cells(problem: Problem, place: Any, prefix: str = "") -> dict[str, Any]:
    """A place by column; empty cells for None."""
    cells = problem.travel.cells(place).items()
    return {f"{prefix}_{axis}".strip("_") or "place": cell for axis, cell in cells}


def problem_sheets(problem: Problem) -> dict[str, list[list[Any]]]:
    count, couriers = problem.num_requests, np.arange(problem.num_couriers)

    def places(prefix: str, nodes: np.ndarray, exists: Any = True) -> dict[str, list[Any]]:
        spots = zip(problem.places[nodes], np.broadcast_to(exists, len(nodes)), strict=True)
        rows = [place_cells(problem, at if is_there else None, prefix) for at, is_there in spots]
        return {key: [row[key] for row in rows] for key in place_cells(problem, None, prefix)}

    requests = {
        "id": list(problem.request_ids),
        **places("pickup", np.arange(count), problem.has_stop[:count]),
        **places("delivery", np.arange(count, 2 * count), problem.has_stop[count:]),
        **_field_columns(problem, "requests"),
    }
    fleet = {
        "id": list(problem.courier_ids),
        **places("origin", problem.origin(couriers)),
        **places("destination", problem.destination(couriers), problem.has_destination),
        **_field_columns(problem, "couriers"),
    }
    sheets = {"requests": _rows(requests), "couriers": _rows(fleet)}
    sheets |= table_sheets(problem)
    return sheets | {"settings": [["setting", "value"], *map(list, _settings(problem).items())]}


def _field_columns(problem: Problem, table: str) -> dict[str, list[Any]]:
    """One column for each field, or for each stop of it; the plain names come first."""
    count = problem.num_requests
    # `ready` and `due` make one window, which must not end before it starts.
    is_hopeless = (problem.latest[count:] < problem.stated("earliest")[:count]).any()
    unwritten = SAME_FIELD.keys() if is_hopeless else SAME_FIELD.values()
    columns = {}
    for name, column in COLUMNS[table].items():
        if column.field and len(column.targets) == 1 and name not in unwritten:
            columns[name] = _cells(problem, column.field, str(column.targets[0][0]))
    return dict(sorted(columns.items(), key=lambda pair: pair[0].startswith(STOP_TYPES)))


def _cells(problem: Problem, field: Field, stop: str) -> list[Any]:
    values, count = json_values(problem, field), problem.num_requests
    if field.owner == "stop":
        stops = range(count) if stop == "pickup" else range(count, 2 * count)
        values = [values[node] if problem.has_stop[node] else None for node in stops]
    # With dates, minute 0 is found again only if the times that lie there are written.
    marks_zero = problem.clock.zero and (field.owner != "stop" or stop in field.stops)
    blank = field.default if field.kind == "time" and not marks_zero else None
    write = KINDS[field.kind].to_cell
    return [None if value in (None, blank) else write(problem, value) for value in values]


def _settings(problem: Problem) -> dict[str, Any]:
    version = version_for(has_rules=not problem.is_basic)
    settings: dict[str, Any] = {"version": version, "metric": problem.metric, "unit": problem.unit}
    if problem.travel.has_coordinates:
        for axis, value in zip(problem.travel.axes, problem.backup.depot.tolist(), strict=True):
            settings[f"backup_depot_{axis}"] = value
        settings |= {field.name: getattr(problem.backup, field.key) for field in BACKUP}
    return settings | ({"profiles": join_list(list(problem.profiles))} if problem.profiles else {})


def _rows(columns: dict[str, list[Any]]) -> list[list[Any]]:
    """Without the columns that are empty in every row."""
    kept = {key: cells for key, cells in columns.items() if set(cells) != {None}}
    return [list(kept), *map(list, zip(*kept.values(), strict=True))]
