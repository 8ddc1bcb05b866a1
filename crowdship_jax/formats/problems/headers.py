"""What the headers of the requests and couriers sheets say, taken together."""

from __future__ import annotations

import re

from crowdship_jax.formats.cells.table import Table
from crowdship_jax.formats.cells.words import is_yes
from crowdship_jax.formats.faults import Faults, KeyPath, warn
from crowdship_jax.formats.problems.columns import AXES, COLUMNS, LOCATIONS, SAME_FIELD
from crowdship_jax.formats.problems.hints import (
    flag_for_missing,
    might_hold_place,
    warn_of_look_alikes,
)
from crowdship_jax.formats.problems.options import Options

MADE_UP_FLEET = "--fleet"  # the source of the couriers where there is no sheet of them
IN_MINUTES = ("service", "setup", "pay", "late_cost", "max_ride", "max_riding")
LONE_STOPS = {
    "pickup": "it is loaded where its courier starts",
    "delivery": "it stays on board to the route's end",
}
LENGTH = re.compile(r"[(\[](?:.*\W)?(km|mi|miles?|m|metres|meters)[)\]]")
NOT_MINUTES = re.compile(r"[(\[](.*\W)?(s|secs?|seconds?|h|hrs?|hours?|km|mi|miles?)[)\]]")


def chosen_columns(options: Options, table: str) -> dict[str, str]:
    """The headings that the user named for this table."""
    ordered = sorted(options.columns.items(), key=lambda pair: "." in pair[0])
    names = {name.removeprefix(f"{table}."): heading for name, heading in ordered}
    return {name: heading for name, heading in names.items() if name in COLUMNS[table]}


class Headers:
    """Both tables with their columns settled: `axes` are empty where places stand in for them."""

    def __init__(
        self, tables: dict[str, Table], options: Options, faults: Faults, *, has_matrix: bool
    ) -> None:
        self.options, self.faults, self.tables = options, faults, tables
        default = options.defaults.get("on_board")
        flags = self.tables["requests"].cells("on_board")
        self.on_board = [is_yes(default if cell is None else cell) for cell in flags]
        self.missed: set[str] = set()  # such as pickup, if a column of it is reported missing
        self.axes = self._choose_axes(has_matrix)
        self.has_places = has_matrix and (self.has("pickup") or not self.axes)
        self._settle_columns()
        self.rows_without = {stop: self._rows_without(stop) for stop in LOCATIONS["requests"]}
        for key, table in self.tables.items():
            table.refuse_uncalculated(faults)
            warn_of_look_alikes(key, table, self._is_given)

    def has(self, name: str) -> bool:
        tables = self.tables.values()
        return name in self.options.defaults or any(name in table.position for table in tables)

    @property
    def is_one_window(self) -> bool:
        """`ready` and `due` are; the stops' own fields, as a problem file has them, are not."""
        return not (self.has(SAME_FIELD["ready"]) and self.has(SAME_FIELD["due"]))

    def locate(self, field: KeyPath) -> str:
        key, target = str(field[0]), field[2:]
        table = self.tables[key]
        if len(field) == 1:
            return table.source
        index, columns = int(field[1]), COLUMNS[key]
        names = [
            name
            for name in columns
            if any(t[: len(target)] == target[: len(t)] for t in columns[name].targets)
        ]
        present = [name for name in names if name in table.position]
        filled = [name for name in present if table.cell(index, name) is not None]
        if not filled and (given := [name for name in names if name in self.options.defaults]):
            return f"--default {given[0]}"
        return table.where(index, (filled or present or names)[0] if target else "")

    def unit(self, stated: object) -> str | None:
        """A heading may name its unit: take it for distances, and refuse one that is not ours."""
        unit, lengths = None, []
        for table in self.tables.values():
            for name in table.position:
                heading, where = table.heading(name).lower(), table.where_heading(name)
                is_flat = name.endswith(("_x", "_y"))
                if name == "speed" and (found := re.search(r"km|kph|mph|mi/h|m/s", heading)):
                    unit = "km" if found[0][0] == "k" else "mi"
                    if found[0] == "m/s" or str(stated or unit).lower()[0] != unit[0]:
                        self.faults.add(
                            where, f"speeds are in {stated or unit} an hour. Convert them."
                        )
                elif name.endswith(IN_MINUTES) and NOT_MINUTES.search(heading):
                    self.faults.add(where, "times are in minutes and pay per minute. Convert it.")
                elif name.endswith("_distance") and (found := LENGTH.search(heading)):
                    lengths.append((where, found[1]))
                elif is_flat and re.search(r"[(\[](m|metres|meters|ft)[)\]]", heading):
                    self.faults.add(where, "x and y are in mi or km. Convert them.")
                elif is_flat and re.search(r"[(\[]km[)\]]", heading):
                    unit = unit or "km"
        for where, length in lengths:
            used = "km" if str(stated or unit).lower()[0] == "k" else "mi"
            if not length.startswith(used):
                self.faults.add(where, f"distances are in {used}. Convert them, or give --unit.")
        return unit

    def report_missing(self, key: str, name: str, remedy: str = "Add it") -> None:
        table = self.tables[key]
        if table.source == MADE_UP_FLEET:
            self.faults.add(table.source, f"say where the couriers start: --default {name}=VALUE.")
        else:
            flag = flag_for_missing(key, table, name)
            fault = f"missing column. {remedy}, or name the one that holds it with {flag}."
            self.faults.add(table.where_heading(name), fault)

    def warn_of_lone_stops(self) -> None:
        """They look just like addresses that were not found."""
        table = self.tables["requests"]
        for stop, rows in self.rows_without.items():
            if rows:
                warn(
                    f"{table.where(rows[0])}: there is no {stop}, so {LONE_STOPS[stop]} "
                    f"({len(rows)} such rows). If that is not meant, fill in the place."
                )

    def _is_blank(self, stop: str) -> list[bool]:
        table = self.tables["requests"]
        names = [f"{stop}_{axis}" for axis in self.axes] + [stop] * self.has_places
        if any(name in self.options.defaults for name in names):
            return [False] * len(table.rows)
        return [all(cell is None for cell in row) for row in zip(*map(table.cells, names))]  # noqa: B905

    def _rows_without(self, stop: str) -> list[int]:
        """Of the requests that have the other stop only."""
        [other] = set(LOCATIONS["requests"]) - {stop}
        rows = zip(self._is_blank(stop), self._is_blank(other), self.on_board, strict=True)
        found = [index for index, row in enumerate(rows) if row == (True, False, False)]
        return [] if stop in self.missed else found

    def _is_left_out(self, stop: str, names: list[str]) -> bool:
        """Whether the sheet has the other stop only, and no column that may be meant as this."""
        table = self.tables["requests"]
        if any(map(self.has, names)) or any(name.startswith(stop) for name in table.position):
            return False
        [other] = set(LOCATIONS["requests"]) - {stop}
        has_other = any(name.startswith(other) for name in table.position)
        return has_other and not might_hold_place(table, stop, names)

    def _is_given(self, name: str) -> bool:
        return self.has(name) or (name == "due" and self.options.due_after is not None)

    def _choose_axes(self, has_matrix: bool) -> tuple[str, ...]:
        """Those that most columns use."""

        def count(axes: tuple[str, ...]) -> int:
            ends = ("pickup", "delivery", "origin")
            return sum(self.has(f"{end}_{axis}") for end in ends for axis in axes)

        axes = max([("lon", "lat"), ("x", "y")], key=count)
        if has_matrix and count(axes) < 6 and (self.has("pickup") or not count(axes)):
            return ()
        if count(axes):
            return axes
        headings = " ".join(self.tables["requests"].headings).lower()
        return ("lon", "lat") if re.search("lat(?!e)", headings) else ("x", "y")

    def _settle_columns(self) -> None:
        """Drop the columns that others stand in for, and report those that are missing."""
        for key, table in self.tables.items():
            needed = ["id"] + ["backup_cost"] * (key == "requests" and not self.axes)
            for end in LOCATIONS[key]:
                coordinates = [f"{end}_{axis}" for axis in AXES]
                names = [f"{end}_{axis}" for axis in self.axes] + [end] * self.has_places
                if key == "requests" and self._is_left_out(end, names):
                    pass
                elif end != "destination" or any(map(self.has, coordinates + names)):
                    needed += names
                for name in {end, *coordinates} - set(names):
                    table.position.pop(name, None)
            if self.on_board and all(self.on_board):
                needed = [name for name in needed if not name.startswith(("pickup", "backup"))]
            if table.source == MADE_UP_FLEET and self.axes:
                needed = [name for name in needed if not name.startswith("origin_")]
            for name in needed:
                if name not in table.position and name not in self.options.defaults:
                    self.report_missing(key, name)
                    self.missed.add(name.partition("_")[0])
            for name, other in SAME_FIELD.items():
                if name in table.position and other in table.position:
                    warn(f"{table.where_heading(other)}: used only where {name} is empty.")
