"""Travel times from a sheet, with or without the places' names round them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import Faults, Field, quote
from crowdship_jax.formats.numbers import decimal_marks, read_cell
from crowdship_jax.formats.sheets import HEADER_DEPTH, Sheet, cell_text

NO_ROAD = (None, "-", "null", "none", "x")


@dataclass(frozen=True)
class Matrix:
    source: str
    rows: Any  # as "minutes" in the problem file
    names: tuple[str, ...] = ()
    row_numbers: tuple[int, ...] = ()

    def where(self, field: Field) -> str:
        if len(field) < 2:
            return self.source
        index = int(field[1])
        row = f"{self.source}, row {self.row_numbers[index] if self.row_numbers else index}"
        if len(field) < 3:
            return row
        column = int(field[2])
        return f"{row}, column {self.names[column] if self.names else column + 1}"


def read_matrix(sheet: Sheet, faults: Faults) -> Matrix:
    top = list(islice(sheet.rows(), HEADER_DEPTH))
    while len(top) > 1 and _is_title(top[0][1]):
        top.pop(0)
    if not top:
        raise CrowdshipError(f"{sheet.source}: it is empty. Give the travel times in minutes.")
    marks = decimal_marks(cell for _, cells in top for cell in cells[:200])
    marks = marks or ({","} if sheet.delimiter == ";" else set())
    first_number, first = top[0]
    has_header, has_names = _layout(first, top[-1][1], marks, sheet)
    header = [cell_text(cell) for cell in first[has_names:] if cell is not None] * has_header
    rows, names, numbers = [], [], []
    for number, cells in sheet.rows():
        if number < first_number + has_header:
            continue
        if max(len(rows) + 1, len(cells) - 2) > limits.MAX_PLACES:
            raise CrowdshipError(
                f"{sheet.source}: over the limit of {limits.MAX_PLACES:,} places. Use coordinates."
            )
        rows.append(_minutes(cells[has_names:], marks, f"{sheet.source}, row {number}", faults))
        names.append(cell_text(cells[0]))
        numbers.append(number)
    size = len(rows)
    rows = [_fit(row, size, may_be_short=not sheet.delimiter) for row in rows]
    names = names if has_names else header
    for name, count in Counter(names).items():
        if count > 1:
            faults.add(sheet.source, f"the place {quote(name)} stands twice. Rename one.")
    if header != names and {len(header), *map(len, rows)} == {size}:
        if sorted(header) == sorted(names):
            column = {name: index for index, name in enumerate(header)}
            rows = [row[[column[name] for name in names]] for row in rows]
        else:
            odd = quote(min(set(header) ^ set(names), default=""))
            faults.add(sheet.source, f"{odd} names a row or a column only. Name both alike.")
    return Matrix(sheet.source, rows, tuple(names) if len(names) == size else (), tuple(numbers))


def _is_name(cell: object, marks: set[str]) -> bool:
    if not isinstance(cell, str) or cell.lower() in (*NO_ROAD, "nan"):
        return False
    return isinstance(read_cell(cell, marks or {","}), str)


def _is_title(cells: list[Any]) -> bool:
    return _is_name(cells[0], set()) and all(cell is None for cell in cells[1:])


def _layout(first: list[Any], last: list[Any], marks: set[str], sheet: Sheet) -> tuple[bool, bool]:
    """Whether the first row and the first column hold names."""
    if _is_name(last[0], marks) and last is not first:
        return True, True
    if _is_name(first[0], marks) or first[0] is None:
        # Places may be numbered; then the first column repeats the first row.
        header = {cell_text(cell) for cell in first[1:] if cell is not None}
        labels = {cell_text(cells[0]) for _, cells in sheet.rows() if cells[0] is not None}
        if header and header <= labels and len(header) >= len(first) - 2:
            return True, True
        return first[0] is not None, False
    numbered = [cell_text(cell) for cell in first] == list(map(str, range(len(first))))
    return numbered and sum(1 for _ in sheet.rows()) == len(first) + 1, False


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
