"""A workbook's sheets as rows of cells, as a spreadsheet program would show them."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import cached_property, partial
from itertools import chain, repeat
from typing import Any, NamedTuple

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import RECALCULATE, Uncalculated
from crowdship_jax.formats.cells.sheets import Sheet
from crowdship_jax.formats.cells.text import check_value_count
from crowdship_jax.formats.faults import warn

MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
NUMBER_CELL = re.compile(rb'<c r="[A-Z]+\d+"(?: s="\d+")?(?: t="n")?><v>[-\d]')
VALUE = re.compile(rb"<(?:\w+:)?[vt](?: [^<>]*+)?>\s*+([^<]+)")
RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*+/>)\s*<(?:\w+:)?v>([^<]+)")
ASKS_FOR_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\[\$[^\]]*\]|\\.')


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_sheets(content: bytes, source: str) -> dict[str, Sheet]:
    with _refusing_damage(source):
        workbook = _Workbook(content, source)
    return {
        name: Sheet(
            f"{source}, sheet {name}",
            partial(workbook.rows, name),
            least_rows=partial(workbook.least_rows, name),
        )
        for name in workbook.parts
    }


@contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except CrowdshipError:
        raise
    except Exception as error:  # zipfile, zlib, XML and openpyxl each have many of their own
        raise CrowdshipError(
            f"{source}: not a readable .xlsx workbook: it is truncated, damaged, locked with a "
            "password, or of another kind such as .xls or .ods. Save it again as .xlsx."
        ) from error


class _Survey(NamedTuple):
    """What openpyxl does not tell while it streams."""

    merged: dict[str, list[bytes]]  # ranges, by sheet
    has_formulas: bool
    has_false_zeros: bool


class _Workbook:
    """Nothing large is loaded before the first row is asked for."""

    def __init__(self, content: bytes, source: str) -> None:
        from openpyxl.reader.excel import ExcelReader

        self.content, self.source = content, source
        self.archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in self.archive.infolist()) > limits.MAX_FILE_BYTES:
            limit = f"the limit of {limits.MAX_FILE_BYTES // 10**6} MB"
            raise CrowdshipError(f"{source}: unpacked, it is over {limit}. Split the problem.")
        with warnings.catch_warnings(action="ignore"):
            reader = ExcelReader(io.BytesIO(content), read_only=True, keep_links=False)
            reader.read_manifest()
            reader.read_workbook()
            self.parts = {
                sheet.name: link.target
                for sheet, link in reader.parser.find_sheets()
                if link.target in reader.valid_files and "chartsheet" not in link.Type
            }

    def least_rows(self, name: str, enough: int) -> int:
        """Long before the rows are parsed: those that begin with a number, or unlike any other.

        Other text may be blank, or a header that is repeated.
        """
        others: set[tuple[bytes, ...]] = set()
        numbered, rest = 0, b""
        with _refusing_damage(self.source), self.archive.open(self.parts[name]) as part:
            while numbered + len(others) < enough and (chunk := part.read(2**20)):
                *rows, rest = (rest[-(2**20) :] + chunk).split(b"row>")
                for row in rows:
                    if first := VALUE.search(row):
                        if NUMBER_CELL.search(row, 0, first.end()):
                            numbered += 1
                        else:
                            others.add(tuple(VALUE.findall(row, 0, first.end() + 300)))
        return numbered + len(others)

    @cached_property
    def survey(self) -> _Survey:
        merged, has_formulas, are_zero = {}, False, set()
        for name, path in self.parts.items():
            part = self.archive.read(path)
            merged[name] = MERGED.findall(part)
            if any(mark in part for mark in (b"<f>", b"<f ", b":f>", b":f ")):
                has_formulas = True
                are_zero |= {match[1] == b"0" for match in RESULT.finditer(part)}
        # A program that does not calculate saves 0 for every result, and asks the next one to.
        books = (name for name in self.archive.namelist() if name.endswith("workbook.xml"))
        is_stale = any(ASKS_FOR_CALCULATION.search(self.archive.read(name)) for name in books)
        if is_stale and len(are_zero) == 2:
            warn(f"{self.source}: formulas that show 0 may not have been calculated. {RECALCULATE}")
        return _Survey(merged, has_formulas, is_stale and are_zero == {True})

    @cached_property
    def values(self) -> Any:
        return _load(self.content, data_only=True)

    @cached_property
    def formulas(self) -> Any:
        return _load(self.content, data_only=False) if self.survey.has_formulas else None

    def rows(self, name: str) -> Iterator[list[Any]]:
        with _refusing_damage(self.source):
            yield from _unmerged(self._stored_rows(name), self.survey.merged[name])

    def _stored_rows(self, name: str) -> Iterator[list[Any]]:
        values, formulas = self.values[name], self.formulas[name] if self.formulas else None
        for sheet in filter(None, (values, formulas)):
            sheet.reset_dimensions()  # the stated size is often wrong
        count = 0
        typed_rows = formulas.iter_rows() if formulas else repeat(())
        for row, typed in zip(values.iter_rows(), typed_rows, strict=False):
            count += len(row) + 1
            check_value_count(count, self.source)
            yield list(map(self._value, row, chain(typed, repeat(None))))

    def _value(self, cell: Any, typed: Any) -> object:
        value = cell.value
        has_no_result = self.survey.has_false_zeros or (value is None and cell.data_type == "n")
        if has_no_result and typed is not None and typed.data_type == "f":
            text = str(getattr(typed.value, "text", typed.value))
            return text if re.fullmatch(r'="[^"]*"', text) else Uncalculated(text, typed.coordinate)
        if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
            return str(value).zfill(len(cell.number_format))
        if isinstance(value, time) and re.search("AM/PM", cell.number_format, re.IGNORECASE):
            return f"{value:%I:%M:%S} {'AP'[value.hour >= 12]}M"
        if isinstance(value, datetime) and value.year == self.values.epoch.year == 1904:
            return value - self.values.epoch  # a clock time past midnight
        if isinstance(value, datetime) and value.year > 1900 and value.time() == time():
            shown = LITERAL_IN_FORMAT.sub("", cell.number_format).lower()
            return value if "h" in shown else value.date()
        return value


def _load(content: bytes, *, data_only: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and such, which go unread
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)


def _unmerged(rows: Iterable[list[Any]], ranges: list[bytes]) -> Iterator[list[Any]]:
    """A merged cell holds for its whole range, in the rows that have anything of their own.

    Text goes down only: across, it is a title, a remark or one wide heading.
    """
    from openpyxl.utils import range_boundaries

    beginning = defaultdict(list)
    for text in ranges:
        left, top, right, bottom = range_boundaries(text.decode())
        beginning[top].append((left - 1, min(right, limits.MAX_PLACES + 1), bottom))
    held: dict[int, tuple[int, Any]] = {}  # by column: down to which row, and what
    for number, row in enumerate(rows, 1):
        for left, right, bottom in beginning.get(number, ()):
            if left < len(row) and row[left] is not None:
                columns = [left] if isinstance(row[left], str) else range(left, right)
                held |= dict.fromkeys(columns, (bottom, row[left]))
        if held and any(cell is not None for cell in row):
            held = {column: entry for column, entry in held.items() if entry[0] >= number}
            row += [None] * (max(held, default=-1) + 1 - len(row))
            for column, (_, value) in held.items():
                row[column] = value if row[column] is None else row[column]
        yield row
