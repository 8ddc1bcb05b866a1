"""Single fields of a problem file. A faulty one is noted, and a harmless value stands in for it."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import to_float
from crowdship_jax.formats.cells.times import Time, parse_time
from crowdship_jax.formats.faults import Faults, KeyPath, quote, suggest
from crowdship_jax.formats.problems.columns import COLUMNS
from crowdship_jax.model.clock import DAY

REMARKS = ("name", "note", "notes", "comment", "remarks", "description")  # left unread
OTHER_SPELLINGS = {"mile": "mi", "miles": "mi", "kilometres": "km", "kilometers": "km"}

Entries = list[tuple[KeyPath, dict[str, Any]]]  # objects of the problem file, and where they stand


class Unreadable(dict):
    """Stands in for an object that is missing or at fault, so that its keys are not missed too."""


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_label(value: object) -> bool:
    """Fit to name a skill, an amount or a profile."""
    is_text = isinstance(value, str) and value.isprintable() and bool(value.strip())
    return is_text and len(str(value)) <= limits.MAX_ID_LENGTH


class FieldReader:
    def __init__(self, faults: Faults, defaults: Mapping[str, Any] | None = None) -> None:
        self.faults = faults
        self.defaults: dict[KeyPath, dict[str, Any]] = {}  # by path, less the row's number
        self.misspelt: set[KeyPath] = set()
        for table, columns in COLUMNS.items() if defaults else ():
            for name, column in columns.items():
                # Skills are the couriers': no request should come to need them by default.
                is_meant = column.field and column.field.name != "skills"
                if defaults and name in defaults and is_meant:
                    for *part, key in column.targets:
                        fields = self.defaults.setdefault((table, *part), {})
                        fields.setdefault(str(key), defaults[name])

    def entry(self, value: object, path: KeyPath, keys: Sequence[str]) -> dict[str, Any]:
        """An object with its keys in lower case, its nulls dropped and the user's defaults."""
        if not isinstance(value, Mapping):
            self.faults.add(path, f"{quote(value)} is not an object. Give {{{', '.join(keys)}}}.")
            return Unreadable()
        entry: dict[str, Any] = {}
        for written, content in value.items():
            key = written if written in keys else "_".join(str(written).lower().split())
            key = key.replace("-", "_")
            if key in entry:
                self.faults.add((*path, key), "the key stands twice. Keep one.")
            elif key in keys and content is not None:
                entry[key] = content
            elif key not in keys and key not in REMARKS and not key.startswith(("_", "$")):
                meant = difflib.get_close_matches(key[:100], keys, 1)
                remedy = suggest(key, keys) + " Begin a key of your own with _." * (not meant)
                self.faults.add(path, f"unknown key {quote(written)}. {remedy}")
                self.misspelt.update((*path, name) for name in meant)
        return self.defaults.get((*path[:1], *path[2:]), {}) | entry

    def require(self, entry: dict[Any, Any], path: KeyPath, key: Any, remedy: str) -> bool:
        is_reported = isinstance(entry, Unreadable) or (*path, key) in self.misspelt
        if key not in entry and not is_reported:
            self.faults.add((*path, key), f"missing. {remedy}")
        return key in entry

    def part(self, entry: dict[str, Any], path: KeyPath, key: str, keys: Sequence[str]) -> dict:
        remedy = 'Add it, as in {"at": [0, 0]}. A request needs one stop at least.'
        if self.require(entry, path, key, remedy):
            return self.entry(entry[key], (*path, key), keys)
        return Unreadable()

    def choice(self, entry: dict[str, Any], key: str, choices: Sequence[str]) -> str:
        value = entry.get(key, choices[0])
        word = value.strip().lower() if isinstance(value, str) else ""
        word = OTHER_SPELLINGS.get(word, word)
        if word not in choices:
            self.faults.add((key,), f"{quote(value)} is not known. {suggest(word, choices)}")
        return word if word in choices else choices[0]

    def bounded(
        self, value: object, field: KeyPath, *, may_be_endless: bool = False
    ) -> float | None:
        try:
            number = to_float(value)
        except ValueError as error:
            self.faults.add(field, str(error))
            return None
        if number >= limits.MAX_NUMBER and may_be_endless:
            return np.inf
        if abs(number) >= limits.MAX_NUMBER:
            remedy = f"Keep it under {limits.MAX_NUMBER:,.0f}; times are minutes."
            self.faults.add(field, f"{quote(value)} is too large. {remedy}")
            return None
        return number

    def time(self, entry: dict[Any, Any], path: KeyPath, key: Any, *, is_end: bool) -> Time | None:
        if key not in entry:
            return None
        try:
            time = parse_time(entry[key])
        except ValueError as error:
            self.faults.add((*path, key), str(error))
            return None
        if time.is_whole_day and is_end:
            time = time._replace(minutes=DAY)
        minutes = self.bounded(time.minutes, (*path, key), may_be_endless=is_end)
        return None if minutes is None or minutes == np.inf else time

    def point(self, path: KeyPath, entry: dict[Any, Any], key: Any, metric: str) -> list[float]:
        shape = "[lon, lat]" if metric == "haversine" else "[x, y]"
        if not self.require(entry, path, key, f"Give {shape}."):
            return [0, 0]
        value, field = entry[key], (*path, key)
        if not is_list(value) or len(value) != 2:
            self.faults.add(field, f"{quote(value)} is not a point. Give {shape}.")
            return [0, 0]
        point = [0.0, 0.0]
        for axis in range(2):
            if value[axis] is None:
                self.faults.add((*field, axis), "missing. Fill in the coordinate.")
            else:
                point[axis] = self.bounded(value[axis], (*field, axis)) or 0.0
        lon, lat = point
        if metric == "haversine" and abs(lat) > 90:
            remedy = "Check the decimal mark, or use x and y for a flat grid."
            if abs(lon) <= 90 and abs(lat) <= 180:
                remedy = "Latitude and longitude look swapped: swap them."
            self.faults.add((*field, 1), f"latitude {lat:.10g} is beyond ±90. {remedy}")
        if metric == "haversine" and abs(lon) > 180:
            self.faults.add((*field, 0), f"longitude {lon:.10g} is beyond ±180. Correct it.")
        return point

    def index(self, path: KeyPath, entry: dict[str, Any], key: str, size: int) -> int:
        remedy = f"Give a row of the matrix, from 0 to {size - 1}."
        if not self.require(entry, path, key, remedy):
            return 0
        number = self.bounded(entry[key], (*path, key))
        if number is not None and size and not (number.is_integer() and 0 <= number < size):
            self.faults.add((*path, key), f"{number:g} is not in the matrix. {remedy}")
        return int(number or 0)

    def matrix(self, rows: Any, field: KeyPath) -> np.ndarray:
        """Empty if it is unusable."""
        unusable = np.zeros((0, 0))
        if not is_list(rows) or not all(map(is_list, rows)) or not len(rows):
            self.faults.add(field, f"{quote(rows)} is not a matrix. Give a list of rows.")
            return unusable
        if len(rows) > limits.MAX_PLACES:
            limit = f"the limit of {limits.MAX_PLACES:,}"
            self.faults.add(field, f"{len(rows):,} places are over {limit}. Use coordinates.")
            return unusable
        ragged = [index for index, row in enumerate(rows) if len(row) != len(rows)]
        for index in ragged[: 1 if len(ragged) == len(rows) else None]:
            shape = f"{len(rows)} rows, but {len(rows[index])} values in this one"
            remedy = "Make it square, with a row and a column for each place."
            self.faults.add((*field, index), f"the matrix has the wrong shape: {shape}. {remedy}")
        if ragged:
            return unusable
        return np.array([self._matrix_row(row, (*field, at)) for at, row in enumerate(rows)])

    def _matrix_row(self, row: Any, path: KeyPath) -> np.ndarray:
        is_plain = (
            row.dtype.kind in "fiu" and row.ndim == 1 if isinstance(row, np.ndarray) else False
        )
        if not is_plain:
            row = [np.inf if cell is None else cell for cell in row]
        if is_plain or set(map(type, row)) <= {float, int}:
            try:
                values = np.array(row, float)
            except OverflowError:
                values = np.array([np.nan])
            if (values >= 0).all():
                return np.where(values >= limits.MAX_NUMBER, np.inf, values)
        values = np.zeros(len(row))
        for column, cell in enumerate(row):
            field = (*path, column)
            values[column] = self.bounded(cell, field, may_be_endless=True) or 0
            if values[column] < 0:
                what = f"{cell} minutes" if path[-2] == "minutes" else cell
                self.faults.add(field, f"{what} is negative. Leave it empty for no road.")
        return values
