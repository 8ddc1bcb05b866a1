"""A planner's two sheets, requests and couriers, with an optional matrix and settings."""

from __future__ import annotations

import re
from collections.abc import Set
from contextlib import suppress
from dataclasses import replace
from itertools import compress, permutations
from statistics import median
from typing import Any

from crowdship_jax.formats.cells.numbers import EITHER_MARK, decimal_marks, read_cell, to_float
from crowdship_jax.formats.cells.sheets import cell_text
from crowdship_jax.formats.cells.table import Table
from crowdship_jax.formats.cells.words import is_yes
from crowdship_jax.formats.faults import Faults, KeyPath, quote, suggest, warn
from crowdship_jax.formats.problems.columns import AXES, COLUMNS, LOCATIONS, SAME_FIELD
from crowdship_jax.formats.problems.headers import MADE_UP_FLEET, Headers
from crowdship_jax.formats.problems.kinds import KINDS
from crowdship_jax.formats.problems.matrix import Matrix, place_name
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.settings import Settings
from crowdship_jax.formats.problems.sheet_tables import SheetTables
from crowdship_jax.formats.problems.validation import build_problem
from crowdship_jax.formats.versions import RULES_VERSION
from crowdship_jax.model.problem import Problem


class SheetReader:
    """Turns the tables into a problem file's content. What is reported gets a stand-in value."""

    def __init__(
        self,
        tables: dict[str, Table],
        settings: Settings,
        matrix: Matrix | None,
        further: SheetTables,
        options: Options,
        faults: Faults,
    ) -> None:
        self.tables, self.settings, self.matrix = tables, settings, matrix
        self.further, self.options, self.faults = further, options, faults
        faults.locate = self._locate
        self.layout = Headers(tables, options, faults, has_matrix=matrix is not None)
        if settings.data.get("version") != RULES_VERSION:
            self.layout.warn_of_lone_stops()

    def problem(self, name: str) -> Problem:
        data = self.settings.data | {key: self._entries(key) for key in self.tables}
        if "lon" in self.layout.axes:
            if self.options.metric not in (None, "haversine"):
                self.faults.add("--metric", "lat and lon columns are always haversine. Drop it.")
            data["metric"] = "haversine"
        if unit := self.layout.unit(self.options.unit or data.get("unit")):
            data["unit"] = unit
        notes = [table.report() for table in self.tables.values()]
        if self.tables["couriers"].source == MADE_UP_FLEET:
            notes[1] = self._place_made_up_fleet(data)
        if self.matrix is None:
            problem = self._build(data, self.options)
            notes.append(f"Distances are in {problem.unit}, speeds in {problem.unit} an hour.")
        else:
            problem = self._build_with_matrix(data, self.matrix)
            order = "" if self.layout.has_places else ": pickups, deliveries, origins, destinations"
            notes.append(
                f"{self.matrix.source}: minutes between {len(self.matrix.rows)} places{order}."
            )
            notes += self.further.notes()
        return replace(problem, name=name, notes=(*notes, *problem.notes))

    def _place_made_up_fleet(self, data: dict[str, Any]) -> str:
        note = "There is no couriers sheet: --default sets their shift, capacity, speed and origin."
        for side, axis in enumerate(self.layout.axes):
            if not self.layout.has(f"origin_{axis}"):
                values = []
                for request in data["requests"]:
                    with suppress(KeyError, ValueError):
                        stop = request.get("pickup") or request["delivery"]
                        values.append(to_float(stop["at"][side]))
                data["couriers"][0]["origin"][side] = median(values or [0])
                note += " They start amid the pickups." * (side == 0)
        return note

    def _build(self, data: dict[str, Any], options: Options) -> Problem:
        return build_problem(
            data, self.faults, options, due_follows_ready=self.layout.is_one_window
        )

    def _locate(self, field: KeyPath) -> str:
        if field and field[0] in self.tables:
            return self.layout.locate(field)
        if field[:1] == ("minutes",):
            return self.matrix.where(field) if self.matrix else "--matrix"
        if where := self.further.where(field):
            return where
        flag = "--" + "-".join(map(str, field[:2])) if field else self.tables["requests"].source
        return self.settings.where.get(field[:2], flag)

    def _entries(self, key: str) -> list[dict[str, Any]]:
        table = self.tables[key]
        columns = {
            name: column
            for name, column in COLUMNS[key].items()
            if column.kind in self.layout.axes or (column.field and name in table.position)
        }
        marks = {
            name: decimal_marks(table.cells(name))
            for name, column in columns.items()
            if not column.field or KINDS[column.kind].is_numeric
        }
        usual = set().union(*marks.values()) or ({","} if table.delimiter == ";" else set())
        ids = table.cells("id") if "id" in table.position else range(len(table.rows))
        entries: list[dict[str, Any]] = [
            {"id": None if cell is None else cell_text(cell)}
            | ({"pickup": {}, "delivery": {}} if key == "requests" else {})
            for cell in ids
        ]
        plain: dict[str, list[Any]] = {}
        for name, column in columns.items():
            values = table.cells(name)
            if name in marks:
                known = EITHER_MARK if column.kind in ("lon", "lat") else marks[name] or usual
                values = self._values(table, name, column.kind, known)
            plain |= {name: values} if name in SAME_FIELD else {}
            for entry, value in zip(entries, values, strict=True):
                for target in column.targets:
                    _put(entry, target, value)
        if key == "requests":
            self._drop_absent_stops(entries, plain)
        if "weight" in table.position and "weight" not in self.options.defaults:
            empty = [index for index, cell in enumerate(table.cells("weight")) if cell is None]
            if empty:
                warn(f"{table.where(empty[0], 'weight')}: empty, so 0 ({len(empty)} such rows).")
        return entries

    def _drop_absent_stops(self, requests: list[Any], plain: dict[str, list[Any]]) -> None:
        """A plain column such as `ready` or `due` then holds for the stop that is left."""
        for entry in compress(requests, self.layout.on_board):
            del entry["pickup"]  # it lies in the past, whatever the row says of it
        for absent, left in permutations(LOCATIONS["requests"]):
            for index in self.layout.rows_without[absent]:
                del requests[index][absent]
                for name, values in plain.items():
                    [(stop, key)] = COLUMNS["requests"][name].targets
                    if stop == absent:
                        _put(requests[index], (left, key), values[index])

    def _values(self, table: Table, name: str, kind: str, marks: Set[str]) -> list[Any]:
        values, has_warned = table.cells(name), False
        for index, cell in enumerate(values):
            if not isinstance(cell, str) or (kind == "time" and re.fullmatch(r"0\d{3}", cell)):
                continue  # 0835 is not 835 minutes
            try:
                values[index] = read_cell(cell, marks)
            except ValueError as error:
                self.faults.add(table.where(index, name), str(error))
                values[index] = 0 if kind in AXES else None
                continue
            if len(marks) == 1 and not has_warned and values[index] != read_cell(cell, EITHER_MARK):
                has_warned = True
                warn(
                    f"{table.where(index, name)}: {quote(cell)} is read as {values[index]:g}, "
                    f"since this sheet seems to mark decimals with {min(marks)!r}."
                )
        if kind not in AXES:
            return values
        is_reported = name not in table.position and not name.startswith("destination")
        default = self.options.defaults.get(name, 0 if is_reported else None)
        return [default if value is None else value for value in values]

    def _build_with_matrix(self, data: dict[str, Any], matrix: Matrix) -> Problem:
        options = replace(self.options, metric=None)
        if self.layout.axes:  # they price the backup trips that have no cost of their own
            flat = data | {"metric": None} if data.get("metric") == "matrix" else data
            costs = self._build(flat, self.options).backup_cost.tolist()
            for request, cost in zip(data["requests"], costs, strict=True):
                if not is_yes(request.get("on_board")):
                    request["backup_cost"] = cost
        elif not self.layout.has("backup_cost"):
            options = replace(options, defaults={**options.defaults, "backup_cost": 0})
        if self.layout.has_places:
            for key in self.tables:
                for name in LOCATIONS[key]:
                    self._place_by_column(data[key], key, name, matrix)
        else:
            self._place_by_order(data, matrix)
        tables = {"metric": "matrix", "minutes": matrix.rows, **self.further.data}
        problem = self._build(data | tables, options)
        return replace(problem, place_names=matrix.names)

    def _place_by_column(self, entries: list[Any], key: str, name: str, matrix: Matrix) -> None:
        table, rows = self.tables[key], {place: row for row, place in enumerate(matrix.names)}
        is_reported = name not in table.position and name != "destination"
        for index, cell in enumerate(table.cells(name)):
            if key == "requests" and name not in entries[index]:
                continue
            place = self.options.defaults.get(name) if cell is None else cell
            if place is not None and rows:
                if (text := place_name(place)) not in rows:
                    fault = f"{quote(text)} is not in {matrix.source}. {suggest(text, rows)}"
                    self.faults.add(table.where(index, name), fault)
                place = rows.get(text, 0)
            entry, field = (
                (entries[index][name], "at") if key == "requests" else (entries[index], name)
            )
            entry[field] = 0 if place is None and is_reported else place

    def _place_by_order(self, data: dict[str, Any], matrix: Matrix) -> None:
        spots = [
            (row[end], "at")
            for end in LOCATIONS["requests"]
            for row in data["requests"]
            if end in row
        ]
        for end in LOCATIONS["couriers"]:
            spots += [(row, end) for row in data["couriers"] if end in row]
        for index, (entry, key) in enumerate(spots):
            entry[key] = index if len(spots) == len(matrix.rows) else 0
        if matrix.names and matrix.names != tuple(map(str, range(len(matrix.rows)))):
            for name in ("pickup", "delivery", "origin"):
                key = "couriers" if name == "origin" else "requests"
                self.layout.report_missing(key, name, "Add it, with the matrix's place names")
        elif len(spots) != len(matrix.rows):
            self.faults.add(
                matrix.source,
                f"the matrix has the wrong shape: {len(matrix.rows)} rows for {len(spots)} "
                "pickups, deliveries, origins and destinations. Give a row and a column for each "
                "in that order, or add the columns pickup, delivery and origin.",
            )


def _put(entry: dict[Any, Any], target: KeyPath, value: object) -> None:
    """The first column to fill a field keeps it. A point that is needed shows its empty halves."""
    *path, last = target
    if value is None and (isinstance(last, str) or path == ["destination"]):
        return
    holder = entry[path[0]] if path and path[0] in LOCATIONS["requests"] else entry
    if isinstance(last, int):
        holder.setdefault(path[-1], [None, None])[last] = value
    else:
        holder.setdefault(last, value)
