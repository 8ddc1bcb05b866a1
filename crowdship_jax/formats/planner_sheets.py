"""A planner's two sheets, requests and couriers, with an optional matrix and settings."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from crowdship_jax.formats import limits
from crowdship_jax.formats.columns import AXES, COLUMN_OF_HEADING, COLUMNS, squash
from crowdship_jax.formats.faults import Faults, Field, quote, suggest, warn
from crowdship_jax.formats.matrix import Matrix, read_matrix
from crowdship_jax.formats.numbers import decimal_marks, read_cell
from crowdship_jax.formats.options import Options
from crowdship_jax.formats.settings import Settings, read_settings
from crowdship_jax.formats.sheets import Sheet, cell_text
from crowdship_jax.formats.table import read_table
from crowdship_jax.formats.validation import build_problem
from crowdship_jax.problem import Problem

LOCATIONS = {"requests": ("pickup", "delivery"), "couriers": ("origin", "destination")}
ROW_LIMITS = {"requests": limits.MAX_REQUESTS, "couriers": limits.MAX_COURIERS}
NOT_MINUTES = re.compile(r"[(\[](.*\W)?(s|secs?|seconds?|h|hrs?|hours?|km|mi|miles?)[)\]]")


def chosen_columns(options: Options, table: str) -> dict[str, str]:
    """The headings that the user named for this table."""
    ordered = sorted(options.columns.items(), key=lambda pair: "." in pair[0])
    names = {name.removeprefix(f"{table}."): heading for name, heading in ordered}
    return {name: heading for name, heading in names.items() if name in COLUMNS[table]}


def from_sheets(
    sheets: dict[str, Sheet], options: Options, name: str, matrix: Matrix | None = None
) -> Problem:
    """`sheets` has requests and couriers, and may have matrix and settings."""
    return _Reader(sheets, options, name, matrix).problem()


class _Reader:
    def __init__(
        self, sheets: dict[str, Sheet], options: Options, name: str, matrix: Matrix | None
    ) -> None:
        self.options, self.name, self.faults = options, name, Faults(self.locate)
        self.tables = {
            key: read_table(
                sheets[key],
                COLUMN_OF_HEADING[key],
                self.faults,
                limit,
                chosen_columns(options, key),
            )
            for key, limit in ROW_LIMITS.items()
        }
        self.matrix = read_matrix(sheets["matrix"], self.faults) if "matrix" in sheets else matrix
        self.settings = Settings()
        if "settings" in sheets:
            self.settings = read_settings(sheets["settings"], self.faults)
        self._check_chosen_columns()
        self.axes = self._choose_axes()
        self.has_places = self.matrix is not None and (self._has("pickup") or not self.axes)
        self._settle_columns()

    def problem(self) -> Problem:
        data = self.settings.data | {key: self._entries(key) for key in self.tables}
        if self.axes[:1] == ("lon",):
            if self.options.metric not in (None, "haversine", "matrix"):
                self.faults.add("--metric", "lat and lon columns are always haversine. Drop it.")
            data["metric"] = "haversine"
        if unit := self._unit_of_headings():
            data["unit"] = unit
        if self.matrix is None:
            problem = self._build(data, self.options)
        else:
            problem = self._build_with_matrix(data, self.matrix)
        notes = [table.report() for table in self.tables.values()]
        if self.matrix is None:
            notes.append(f"Distances are in {problem.unit}, speeds in {problem.unit} an hour.")
        elif not self.has_places:
            notes.append(
                "The matrix's rows are taken as pickups, deliveries, origins, destinations."
            )
        return replace(problem, notes=(*notes, *problem.notes))

    def _build(self, data: dict[str, Any], options: Options) -> Problem:
        headings = {self.tables["requests"].heading(name) for name in ("ready", "due")}
        is_one_window = not {"pickup_earliest", "delivery_latest"} <= {
            *headings,
            *self.tables["requests"].position,
        }
        return build_problem(
            data, self.faults, options, name=self.name, due_follows_ready=is_one_window
        )

    def locate(self, field: Field) -> str:
        if self.matrix and field[:1] == ("minutes",):
            return self.matrix.where(field)
        if not field or field[0] not in self.tables:
            return self.settings.where.get(
                field[:2], f"--{'-'.join(map(str, field[:2]))}".rstrip("-")
            )
        key, target = str(field[0]), field[2:]
        table = self.tables[key]
        if len(field) == 1:
            return table.source
        index = int(field[1])
        names = [
            name
            for name, column in COLUMNS[key].items()
            if any(goal[: len(target)] == target for goal in column.targets)
        ]
        present = [name for name in names if name in table.position]
        filled = [
            name for name in present if table.rows[index][1][table.position[name]] is not None
        ]
        if not filled and (given := [name for name in names if name in self.options.defaults]):
            return f"--default {given[0]}"
        return table.where(index, (filled or present or names)[0] if target else "")

    def _has(self, name: str) -> bool:
        tables = self.tables.values()
        return name in self.options.defaults or any(name in table.position for table in tables)

    def _check_chosen_columns(self) -> None:
        for name, heading in self.options.columns.items():
            tables = [
                table
                for key, table in self.tables.items()
                if name.removeprefix(f"{key}.") in COLUMNS[key]
            ]
            headings = [text for table in tables for text in table.headings if text]
            if squash(heading) not in map(squash, headings):
                self.faults.add(
                    f"{tables[0].source}, row {tables[0].header_row}",
                    f"no column {quote(heading)} for --column {name}. {suggest(heading, headings)}",
                )

    def _choose_axes(self) -> tuple[str, ...]:
        """Those that most columns use; none if a matrix makes do without coordinates."""

        def count(axes: tuple[str, ...]) -> int:
            ends = ("pickup", "delivery", "origin")
            return sum(self._has(f"{end}_{axis}") for end in ends for axis in axes)

        axes = max([("lon", "lat"), ("x", "y")], key=count)
        if self.matrix and count(axes) < 6 and (self._has("pickup") or not count(axes)):
            return ()
        return axes if count(axes) else ("x", "y")

    def _settle_columns(self) -> None:
        """Drop the location columns that are not in use, and report those that are missing."""
        for key, table in self.tables.items():
            needed = ["id"]
            for end in LOCATIONS[key]:
                names = [f"{end}_{axis}" for axis in self.axes] + [end] * self.has_places
                every = [end, *(f"{end}_{axis}" for axis in AXES)]
                is_given = any(name in table.position for name in every[not self.has_places :])
                needed += names if end != "destination" or is_given else []
                for name in set(every) - set(names):
                    table.position.pop(name, None)
            if key == "requests" and not self.axes:
                needed.append("backup_cost")
            for name in needed:
                if name not in table.position and name not in self.options.defaults:
                    table.missing(name, self.faults)

    def _unit_of_headings(self) -> str | None:
        """A heading may name its unit: take it for a speed, and refuse it where it is not ours."""
        unit = None
        for key, table in self.tables.items():
            for name in table.position:
                heading, where = (
                    table.heading(name).lower(),
                    f"{table.source}, row {table.header_row}",
                )
                where += f", column {table.heading(name)}"
                kind = COLUMNS[key][name].kind
                is_timed = name.endswith(("service", "pay"))
                if name == "speed" and (found := re.search(r"km|kph|mph|mi/h|m/s", heading)):
                    unit = "km" if found[0][0] == "k" else "mi"
                    stated = self.options.unit or self.settings.data.get("unit") or unit
                    if found[0] == "m/s" or str(stated).lower()[:1] != unit[0]:
                        self.faults.add(where, f"speeds must be in {stated} an hour. Convert them.")
                elif is_timed and NOT_MINUTES.search(heading):
                    self.faults.add(where, "service is in minutes and pay per minute. Convert it.")
                elif kind in ("x", "y") and re.search(r"[(\[](m|metres|meters|ft)[)\]]", heading):
                    self.faults.add(where, "x and y must be in mi or km. Convert them.")
                elif kind in ("x", "y") and re.search(r"[(\[]km[)\]]", heading):
                    unit = unit or "km"
        return unit

    def _entries(self, key: str) -> list[dict[str, Any]]:
        table = self.tables[key]
        columns = {
            name: column
            for name, column in COLUMNS[key].items()
            if column.kind in ("number", "time", *self.axes)
        }
        marks = {
            name: decimal_marks(table.cells(name)) for name in columns if name in table.position
        }
        usual = set().union(*marks.values()) or ({","} if table.delimiter == ";" else set())
        entries: list[dict[str, Any]] = [
            {"id": None if cell is None else cell_text(cell)} for cell in table.cells("id")
        ]
        for index, entry in enumerate(entries):
            entry |= {"pickup": {}, "delivery": {}} if key == "requests" else {}
            entry |= {} if "id" in table.position else {"id": index}  # reported as a column
        for name, column in columns.items():
            is_axis = column.kind in AXES
            if name not in table.position and not is_axis:
                continue
            is_degrees = column.kind in ("lon", "lat")
            known = {".", ","} if is_degrees else marks.get(name) or usual
            if not any(marks.values()) and known:
                known = {".", ","}
            for index, cell in enumerate(table.cells(name)):
                value = self._value(cell, column.kind, known, table.where(index, name))
                if is_axis and value is None:
                    is_reported = name not in table.position and not name.startswith("destination")
                    value = self.options.defaults.get(name, 0 if is_reported else None)
                for target in column.targets:
                    _put(entries[index], target, value)
        if "weight" in table.position and "weight" not in self.options.defaults:
            empty = [index for index, cell in enumerate(table.cells("weight")) if cell is None]
            if empty:
                warn(f"{table.where(empty[0], 'weight')}: empty, so 0 ({len(empty)} such rows).")
        return entries

    def _value(self, cell: object, kind: str, marks: set[str], where: str) -> object:
        if kind == "time" and isinstance(cell, str) and re.fullmatch(r"0\d{3}", cell):
            return cell  # 0835 is not 835 minutes
        try:
            return read_cell(cell, marks)
        except ValueError as error:
            self.faults.add(where, str(error))
            return 0 if kind in AXES else None

    def _build_with_matrix(self, data: dict[str, Any], matrix: Matrix) -> Problem:
        options = replace(self.options, metric=None)
        if self.axes:  # they price the backup trips that have no cost of their own
            costs = self._build(data, options).backup_cost.tolist()
            for request, cost in zip(data["requests"], costs, strict=True):
                request["backup_cost"] = cost
        elif not self._has("backup_cost"):
            options = replace(options, defaults={**options.defaults, "backup_cost": 0})
        if self.has_places:
            self._place_by_column(data, matrix)
        else:
            self._place_by_order(data, matrix)
        problem = self._build(data | {"metric": "matrix", "minutes": matrix.rows}, options)
        return replace(problem, place_names=matrix.names)

    def _place_by_column(self, data: dict[str, Any], matrix: Matrix) -> None:
        rows = {name: index for index, name in enumerate(matrix.names)}
        for key, table in self.tables.items():
            for name in LOCATIONS[key]:
                is_reported = name not in table.position and name != "destination"
                for index, cell in enumerate(table.cells(name)):
                    place = self.options.defaults.get(name) if cell is None else cell
                    if place is not None and rows:
                        if (text := cell_text(place)) not in rows:
                            fault = f"{quote(text)} is not a place in {matrix.source}."
                            self.faults.add(
                                table.where(index, name), f"{fault} {suggest(text, rows)}"
                            )
                        place = rows.get(text, 0)
                    entry = data[key][index][name] if key == "requests" else data[key][index]
                    place = 0 if place is None and is_reported else place
                    entry["at" if key == "requests" else name] = place

    def _place_by_order(self, data: dict[str, Any], matrix: Matrix) -> None:
        spots = [(row[end], "at") for end in LOCATIONS["requests"] for row in data["requests"]]
        spots += [
            (row, end) for end in LOCATIONS["couriers"] for row in data["couriers"] if end in row
        ]
        for index, (entry, key) in enumerate(spots):
            entry[key] = index if len(spots) == len(matrix.rows) else 0
        if matrix.names and matrix.names != tuple(map(str, range(len(matrix.rows)))):
            for key, name in (
                ("requests", "pickup"),
                ("requests", "delivery"),
                ("couriers", "origin"),
            ):
                self.tables[key].missing(name, self.faults, "Add it, with the matrix's place names")
        elif len(spots) != len(matrix.rows):
            self.faults.add(
                matrix.source,
                f"the matrix has the wrong shape: {len(matrix.rows)} rows for {len(spots)} "
                "pickups, deliveries, origins and destinations. Give a row and a column for each "
                "in that order, or add the columns pickup, delivery and origin.",
            )


def _put(entry: dict[str, Any], target: Field, value: object) -> None:
    """The first column to fill a field keeps it."""
    if value is None and not (isinstance(target[-1], int) and target[0] != "destination"):
        return
    if isinstance(target[-1], int):
        holder = entry[str(target[0])] if len(target) == 3 else entry
        holder.setdefault(target[-2], [None, None])[target[-1]] = value
    else:
        holder = entry[str(target[0])] if len(target) == 2 else entry
        holder.setdefault(target[-1], value)
