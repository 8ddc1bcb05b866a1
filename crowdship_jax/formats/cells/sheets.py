"""CSV files and workbooks as rows of cells, in and out."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.text import check_value_count

DELIMITERS = "\t;|,"  # the comma comes last, as it may be a decimal mark
HEADER_DEPTH = 30  # rows in which a header is looked for
END_OF_FILE = "\0"  # no text holds it, so finding it inside a cell shows an open quote
FORMULA = re.compile(r"'*[=+\-@\t\r]")
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))

Row = tuple[int, list[Any]]  # its number as a spreadsheet shows it, and its cells; None is empty


@dataclass(frozen=True)
class Sheet:
    source: str
    all_rows: Callable[[], Iterable[Sequence[Any]]]
    delimiter: str = ""
    first_row: int = 1
    ends_abruptly: bool = False  # without a line end, as a truncated file would
    # How many rows it has at least, by a glance that may stop once it has seen so many.
    least_rows: Callable[[int], int] = lambda enough: 0

    def rows(self) -> Iterator[Row]:
        """Those that hold anything, with their text trimmed."""
        for number, row in enumerate(self.all_rows(), self.first_row):
            cells = [_trim(cell) if isinstance(cell, str) else cell for cell in row]
            if any(cell is not None for cell in cells):
                yield number, cells

    def header(self, is_heading: Callable[[object], bool]) -> tuple[int, Row]:
        """The first row with the most known headings, after how many it has."""
        scored = [
            (
                sum(cell is not None and is_heading(cell) for cell in row[1][: limits.MAX_COLUMNS]),
                row,
            )
            for row in islice(self.rows(), HEADER_DEPTH)
        ]
        return max(scored, key=lambda pair: pair[0], default=(0, (self.first_row, [])))


def _trim(cell: str) -> str | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(INVISIBLE))
    return cell.strip() or None


def csv_sheet(text: str, source: str, is_heading: Callable[[object], bool] | None = None) -> Sheet:
    """The delimiter is the one that gives the best header or, with none, splits the last line."""

    def sheet(delimiter: str) -> Sheet:
        rows = partial(_csv_rows, text, delimiter, source)
        return Sheet(
            source, rows, delimiter, 1, not text.endswith("\n"), partial(least_rows, delimiter)
        )

    def least_rows(delimiter: str, enough: int) -> int:
        """Those with a digit. Without quotes, each line is a row."""
        if text.count("\n") < enough - HEADER_DEPTH:
            return 0
        rows: Iterable[object] = re.finditer(r"\d.*", text)
        if '"' in text:
            cells = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
            rows = (row for row in cells if re.search(r"\d", "".join(row)))
        try:
            return sum(1 for _ in islice(rows, enough))
        except csv.Error:
            return 0  # reading will say what is wrong

    def headings(delimiter: str) -> int:
        try:
            return sheet(delimiter).header(is_heading)[0] if is_heading else 0
        except CrowdshipError:
            return 0

    check_value_count(sum(map(text.count, DELIMITERS + "\n")), source)
    last_line = re.sub(r'"[^"]*"', "", text.rstrip().rpartition("\n")[2])
    return sheet(
        max(DELIMITERS, key=lambda mark: (headings(mark), mark in last_line or mark == ","))
    )


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _csv_rows(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    lines = chain(_lines(text), [END_OF_FILE])
    number, has_guards = 0, "'" in text
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            if row == [END_OF_FILE]:
                return
            if row and row[-1].endswith(END_OF_FILE):
                break
            number += 1
            yield list(map(_unguarded, row)) if has_guards else row
    except csv.Error:
        pass
    raise CrowdshipError(
        f"{source}, row {number + 1}: a quote is never closed, or a cell is far too long. "
        "Close the quote; if the file is truncated, copy it again."
    )


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def cell_text(cell: object) -> str:
    """An id or a name. Exports write ="007" to keep the zeros from a spreadsheet."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell)
    return quoted[1] if (quoted := re.fullmatch(r'="([^"]*)"', text)) else text


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def workbook_bytes(sheets: dict[str, list[list[Any]]]) -> bytes:
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in chain.from_iterable(sheet.iter_rows()):
            if isinstance(cell.value, str):
                cell.data_type = "s"  # never a formula
                cell.quotePrefix = bool(FORMULA.match(cell.value))
            if cell.row == 1:
                cell.font = Font(bold=True)
        for index, column in enumerate(zip(*rows[:200], strict=False), 1):
            width = max(len(str(cell or "")) for cell in column)
            sheet.column_dimensions[get_column_letter(index)].width = min(width, 80) + 2
        sheet.freeze_panes = "A2"
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()
