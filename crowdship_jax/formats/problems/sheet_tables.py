"""The sheets beside the matrix: distances, costs, profiles and coordinates."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import EITHER_MARK, read_cell
from crowdship_jax.formats.cells.sheets import Sheet
from crowdship_jax.formats.cells.table import read_table
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.faults import Faults, KeyPath, quote
from crowdship_jax.formats.problems.columns import AXES
from crowdship_jax.formats.problems.matrix import Matrix, place_name, read_matrix
from crowdship_jax.model.problem import Problem

SHEET_OF_TABLE = {"minutes": "matrix", "distances": "distances", "costs": "leg_costs"}
COORDINATES = "matrix_coordinates"
HEADINGS = {"place": "place"} | {
    word: axis for axis in ("lon", "lat") for word in AXES[axis].split()
}
PLAIN_NAME = re.compile(r"[\w -]{1,21}")  # a file's name, and within a workbook's 31 letters

OtherSheets = Mapping[str, Callable[[], Sheet]]  # by squashed name; opened only if wanted


def is_table_sheet(name: str) -> bool:
    return squash(name).startswith(tuple(map(squash, SHEET_OF_TABLE.values())))


def _sheet_name(table: str, profile: str) -> str:
    return f"{SHEET_OF_TABLE[table]}_{profile}" if profile else SHEET_OF_TABLE[table]


@dataclass
class SheetTables:
    data: dict[str, Any] = field(default_factory=dict)  # as in the problem file
    sources: dict[KeyPath, Matrix] = field(default_factory=dict)

    def where(self, path: KeyPath) -> str | None:
        for key, matrix in self.sources.items():
            if path[: len(key)] == key:
                return matrix.where(path[len(key) - 1 :])
        return None

    def notes(self) -> list[str]:
        return [
            f"{matrix.source}: {key[-1]}{f' of the profile {key[1]}' if key[1:] else ''}."
            for key, matrix in self.sources.items()
        ]


def read_sheet_tables(
    others: OtherSheets, main: Matrix, profiles: Iterable[str], faults: Faults
) -> SheetTables:
    """Of the `profiles`, those that have a sheet of minutes."""
    tables, named = SheetTables(), {squash(name): name for name in profiles if squash(name)}
    having = [name for name in named.values() if squash(_sheet_name("minutes", name)) in others]
    for profile in ["", *having[: limits.MAX_PROFILES + 1]]:
        for key in list(SHEET_OF_TABLE)[not profile :]:
            if open_it := others.get(squash(_sheet_name(key, profile))):
                matrix = read_matrix(open_it(), faults)
                tables.sources[("profiles", profile, key) if profile else (key,)] = matrix
                holder = tables.data
                if profile:
                    holder = holder.setdefault("profiles", {}).setdefault(profile, {})
                holder[key] = _in_order(matrix, main, faults)
    if open_it := others.get(squash(COORDINATES)):
        sheet = open_it()
        tables.data["coordinates"] = _coordinates(sheet, main, faults)
        tables.sources["coordinates",] = Matrix(sheet.source, ())
    return tables


def _in_order(matrix: Matrix, main: Matrix, faults: Faults) -> Any:
    """Its places may stand in another order than the main matrix's."""
    if not (matrix.names and main.names) or matrix.names == main.names:
        return matrix.rows
    if odd := set(matrix.names) ^ set(main.names):
        fault = f"{quote(min(odd))} is a place of only one of this and {main.source}."
        faults.add(matrix.source, f"{fault} Give both the same places.")
    if odd or {len(matrix.rows), *map(len, matrix.rows)} != {len(main.names)}:
        return matrix.rows
    rows = {name: row for row, name in enumerate(matrix.names)}
    order = [rows[name] for name in main.names]
    return [matrix.rows[row][order] for row in order]


def _coordinates(sheet: Sheet, main: Matrix, faults: Faults) -> list[Any]:
    table = read_table(sheet, HEADINGS, faults, limits.MAX_PLACES)
    rows = {name: row for row, name in enumerate(main.names or map(str, range(len(main.rows))))}
    points: list[Any] = [None] * len(main.rows)
    if len(table.position) < 3:
        faults.add(sheet.source, "the header must be: place, lat, lon. Add that row.")
        return points
    cells = zip(*map(table.cells, ("place", "lon", "lat")), strict=True)
    for index, (place, *point) in enumerate(cells):
        if (row := rows.get(place_name(place))) is None:
            faults.add(table.where(index, "place"), f"{quote(place)} is not in {main.source}.")
        elif point != [None, None]:
            points[row] = [read_cell(cell, EITHER_MARK) for cell in point]
    return points


def table_sheets(problem: Problem) -> dict[str, list[list[Any]]]:
    plain = [squash(name) for name in problem.profiles]
    for name in problem.profiles:
        is_taken = plain.count(squash(name)) > 1 or squash(name) in ("", "coordinates")
        if is_taken or not PLAIN_NAME.fullmatch(name) or name != name.strip():
            raise CrowdshipError(
                f"The profile {quote(name)} cannot name a sheet. Rename it, or write .json."
            )
    sheets, names = {}, problem.place_names
    for profile, tables in zip(["", *problem.profiles], problem.tables, strict=False):
        for key, table in tables._asdict().items():
            if table is not None:
                sheets[_sheet_name(key, profile)] = _matrix_rows(table, names)
    if problem.coordinates is not None:
        places = zip(names or range(len(problem.coordinates)), problem.coordinates.tolist())  # noqa: B905
        known = ([place, lat, lon] for place, (lon, lat) in places if not np.isnan(lon))
        sheets[COORDINATES] = [["place", "lat", "lon"], *known]
    return sheets


def _matrix_rows(minutes: np.ndarray, place_names: tuple[str, ...]) -> list[list[Any]]:
    names = place_names or range(len(minutes))
    rows = [["from", *names]]
    for place, name in enumerate(names):
        rows.append([name, *(None if cell == np.inf else cell for cell in minutes[place].tolist())])
        if rows[-1][place + 1] is None:
            rows[-1][place + 1] = "inf"  # an empty cell there reads as 0
    return rows
