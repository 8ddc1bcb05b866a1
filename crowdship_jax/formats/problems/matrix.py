"""Travel times from a sheet, with or without the places' names round them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import decimal_marks, read_cell
from crowdship_jax.formats.cells.sheets import HEADER_DEPTH, Row, Sheet, cell_text
from crowdship_jax.formats.faults import Faults, KeyPath, quote

NO_ROAD = (None, "-", "null", "none", "x")


@dataclass(frozen=True)
class Matrix:
    source: str
    rows: Any  # as "minutes" in the problem file
    names: tuple[str, ...] = ()
    row_numbers: tuple[int, ...] = ()

    def where(self, field: KeyPath) -> str:
        if len(field) < 2:
            return self.source
        index = int(field[1])
        row = f"{self.source}, row {self.row_numbers[index] if self.row_numbers else index}"
        if len(field) < 3:
            return row
        column = int(field[2])
        return f"{row}, column {self.names[column] if self.names else column + 1}"


def read_matrix(sheet: Sheet, faults: Faults) -> Matrix:
    top: list[Row] = []
    for number, cells in islice(sheet.rows(), HEADER_DEPTH):
        width = max(index for index, cell in enumerate(cells, 1) if cell is not None)
        may_be_named = cells[0] is None or _is_name(cells[0], set()) or bool(top)
        _check_size(width - may_be_named, sheet)
        top.append((number, cells))
    while len(top) > 1 and _is_title(top[0][1]):
        top.pop(0)
    if not top:
        raise CrowdshipError(f"{sheet.source}: it is empty. Give the travel times in minutes.")
    marks = decimal_marks(cell for _, cells in top for cell in cells[:200])
    marks = marks or ({","} if sheet.delimiter == ";" else set())
    first_number, first = top[0]
    has_header, has_names = _layout(first, top[-1][1], marks, sheet)
    header = [place_name(cell) for cell in first[has_names:] if cell is not None] * has_header
    rows: list[np.ndarray] = []
    names, numbers = [], []
    for number, cells in sheet.rows():
        if number < first_number + has_header:
            continue
        _check_size(max(len(rows) + 1, len(cells) - 2, len(header)), sheet)
        names.append(place_name(cells[0]))
        cells = cells[has_names:]
        if not sheet.delimiter:  # a workbook omits the empty cells at a row's end
            cells += [None] * (len(top[0][1]) + 1 - len(cells))
        diagonal = header.index(names[-1]) if has_names and names[-1] in header else len(rows)
        if diagonal < len(cells) and cells[diagonal] in NO_ROAD:
            cells[diagonal] = 0
        rows.append(_minutes(cells, marks, f"{sheet.source}, row {number}", faults))
        numbers.append(number)
    size = len(rows)
    rows = [_fit(row, size, may_be_short=not sheet.delimiter) for row in rows]
    names = names if has_names else header
    for name, count in Counter(names).items():
        if count > 1:
            faults.add(sheet.source, f"the place {quote(name)} stands twice. Rename one.")
    if has_header and header != names and {len(header), *map(len, rows)} == {size}:
        if sorted(header) == sorted(names):
            column = {name: index for index, name in enumerate(header)}
            rows = [row[[column[name] for name in names]] for row in rows]
        else:
            odd = quote(min(set(header) ^ set(names), default=""))
            faults.add(sheet.source, f"{odd} names a row or a column only. Name both alike.")
    return Matrix(sheet.source, rows, tuple(names) if len(names) == size else (), tuple(numbers))


def _check_size(places: int, sheet: Sheet) -> None:
    if places > limits.MAX_PLACES:
        raise CrowdshipError(
            f"{sheet.source}: over the limit of {limits.MAX_PLACES:,} places. Use coordinates."
        )


def place_name(cell: object) -> str:
    """A numbered place is the same as 7 and as 7.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell_text(cell))


def _is_name(cell: object, marks: set[str]) -> bool:
    if not isinstance(cell, str) or cell.lower() in (*NO_ROAD, "nan"):
        return False
    return isinstance(read_cell(cell, marks or {","}), str)


def _is_title(cells: list[Any]) -> bool:
    return _is_name(cells[0], set()) and all(cell is None for cell in cells[1:])


def _layout(first: list[Any], last: list[Any], marks: set[str], sheet: Sheet) -> tuple[bool, bool]:
    """Whether the first row and the first column hold names."""
    if _is_name(last[0], marks) and last is not first:
        return first[0] is None or any(_is_name(cell, marks) for cell in first[1:]), True
    header = [place_name(cell) for cell in first if cell is not None]
    if _is_name(first[0], marks) or first[0] is None:
        # Places may be numbered; then the first column repeats the first row.
        labels = [place_name(cells[0]) for _, cells in sheet.rows()][1:]
        across = set(header[first[0] is not None :])
        if len(across & set(labels)) > len(across) / 2 and len(set(labels)) == len(labels):
            return True, True
        return first[0] is not None, False
    is_numbered = header == list(map(str, range(len(header))))
    return is_numbered and sum(1 for _ in sheet.rows()) == len(header) + 1, False


def _minutes(cells: list[Any], marks: set[str], where: str, faults: Faults) -> np.ndarray:
    """Floats where that is quick, else objects for the validation to go through."""
    if "," not in marks:
        try:
            return np.array(["inf" if cell is None else cell for cell in cells], float)
        except (TypeError, ValueError, OverflowError):
            pass
    values = np.full(len(cells), np.inf, object)
    for column, cell in enumerate(cells):
        try:
            if (cell.lower() if isinstance(cell, str) else cell) not in NO_ROAD:
                values[column] = read_cell(cell, marks)
        except ValueError as error:
            faults.add(f"{where}, column {column + 1}", str(error))
    return values.astype(float) if set(map(type, values)) == {float} else values


def _fit(row: np.ndarray, size: int, *, may_be_short: bool) -> np.ndarray:
    """Empty cells at a row's end: a workbook omits them, and a CSV file may have spare ones."""
    if len(row) < size and may_be_short:
        return np.concatenate([row, np.full(size - len(row), np.inf)])
    return row[:size] if all(cell == np.inf for cell in row[size:]) else row
