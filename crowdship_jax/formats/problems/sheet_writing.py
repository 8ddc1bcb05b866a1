"""A problem as the planner's sheets, which read back as the same problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from crowdship_jax.formats.problems.columns import COLUMNS, SAME_FIELD
from crowdship_jax.formats.problems.kinds import KINDS, json_values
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
        **places("pickup", np.arange(count), ~problem.values("on_board")),
        **places("delivery", np.arange(count, 2 * count)),
        **_field_columns(problem, "requests"),
    }
    fleet = {
        "id": list(problem.courier_ids),
        **places("origin", problem.origin(couriers)),
        **places("destination", problem.destination(couriers), problem.has_destination),
        **_field_columns(problem, "couriers"),
    }
    sheets = {"requests": _rows(requests), "couriers": _rows(fleet)}
    if problem.minutes is not None:
        sheets["matrix"] = _matrix_rows(problem.minutes, problem.place_names)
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
    if field.owner == "stop" and stop == "pickup":
        is_past = problem.values("on_board")
        values = [None if is_past[index] else values[index] for index in range(count)]
    elif field.owner == "stop":
        values = values[count:]
    # With dates, minute 0 is found again only if the times that lie there are written.
    marks_zero = problem.clock.zero and (field.owner != "stop" or stop in field.stops)
    blank = field.default if field.kind == "time" and not marks_zero else None
    write = KINDS[field.kind].to_cell
    return [None if value in (None, blank) else write(problem, value) for value in values]


def _settings(problem: Problem) -> dict[str, Any]:
    version = version_for(has_rules=bool(problem.rule_values))
    settings: dict[str, Any] = {"version": version, "metric": problem.metric, "unit": problem.unit}
    if problem.travel.has_coordinates:
        for axis, value in zip(problem.travel.axes, problem.backup.depot.tolist(), strict=True):
            settings[f"backup_depot_{axis}"] = value
        settings |= {field.name: getattr(problem.backup, field.key) for field in BACKUP}
    return settings


def _matrix_rows(minutes: np.ndarray, place_names: tuple[str, ...]) -> list[list[Any]]:
    names = place_names or range(len(minutes))
    rows = [["from", *names]]
    for place, name in enumerate(names):
        rows.append([name, *(None if cell == np.inf else cell for cell in minutes[place].tolist())])
        if rows[-1][place + 1] is None:
            rows[-1][place + 1] = "inf"  # an empty cell there reads as 0
    return rows


def _rows(columns: dict[str, list[Any]]) -> list[list[Any]]:
    """Without the columns that are empty in every row."""
    kept = {key: cells for key, cells in columns.items() if set(cells) != {None}}
    return [list(kept), *map(list, zip(*kept.values(), strict=True))]
