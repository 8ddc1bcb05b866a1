"""How each kind of field in model/fields.py is read from a problem file, and written."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells import lists
from crowdship_jax.formats.cells.ids import IdFinder
from crowdship_jax.formats.cells.sheets import cell_text
from crowdship_jax.formats.cells.words import join_list, label, split_list, to_flag
from crowdship_jax.formats.faults import KeyPath, quote, suggest, warn
from crowdship_jax.formats.problems.field_reader import Entries, FieldReader, is_label, is_list
from crowdship_jax.formats.problems.spans import Span
from crowdship_jax.model.breaks import Break, first_fit
from crowdship_jax.model.fields import DTYPES, FIELDS, NOBODY, OPTIONAL, Amounts, Field, Windows
from crowdship_jax.model.problem import Problem

SLOWEST = 0.001
OPTIONAL_NAMES = frozenset(field.name for field in OPTIONAL)
# The keys of a break, each with the field like which it is read.
BREAK_FIELDS = {"duration": "setup", "max_load": "capacity", "max_amounts": "capacities"}


@dataclass
class ValueReader:
    """Reads fields once what they refer to is known. A faulty value is noted, and is None."""

    reader: FieldReader
    unit: str
    minutes: Mapping[KeyPath, float]  # all the times, on one axis
    courier_ids: tuple[str, ...]
    profiles: tuple[str, ...] | None = None  # of a matrix; without one, any name will do
    has_warned: bool = False

    def column(self, field: Field, entries: Entries) -> np.ndarray:
        values: np.ndarray = np.empty(len(entries), DTYPES[field.kind])
        values.fill(field.default_in(self.unit))
        read, key = KINDS[field.kind].read, field.key
        for index, (path, entry) in enumerate(entries):
            if key in entry and (value := read(self, field, entry[key], (*path, key))) is not None:
                values[index] = value
        return values

    def columns(self, entries: Mapping[str, Entries]) -> dict[str, np.ndarray]:
        """Every field, but for the optional ones that nobody has."""
        keys = {owner: set().union(*(one for _, one in some)) for owner, some in entries.items()}
        return {
            name: self.column(field, entries[field.owner])
            for name, field in FIELDS.items()
            if field.key in keys[field.owner] or name not in OPTIONAL_NAMES
        }

    def number(self, field: Field, value: object, path: KeyPath) -> float | None:
        number = self.reader.bounded(value, path, may_be_endless=field.is_limit)
        if number is not None and number < 0:
            self.reader.faults.add(path, f"{field.key} {number:g} is negative. Give 0 or more.")
        return number

    def speed(self, field: Field, value: object, path: KeyPath) -> float | None:
        number = self.reader.bounded(value, path)
        if number is not None and number < SLOWEST:
            self.reader.faults.add(path, f"{number:g} is no speed. Give a positive number.")
        return number

    def time(self, field: Field, value: object, path: KeyPath) -> float | None:
        return self.minutes.get(path)

    def flag(self, field: Field, value: object, path: KeyPath) -> bool | None:
        try:
            return to_flag(value)
        except ValueError as error:
            self.reader.faults.add(path, str(error))
            return None

    def courier(self, field: Field, value: object, path: KeyPath) -> int | None:
        if (found := self._find(value)) is None:
            remedy = suggest(value if isinstance(value, str) else "", self.courier_ids[:100])
            remedy = remedy if self.courier_ids else "There are none."
            self.reader.faults.add(path, f"{quote(value)} is not among the couriers. {remedy}")
        return found

    def couriers(self, field: Field, value: Any, path: KeyPath) -> tuple[int, ...] | None:
        if isinstance(value, str) and self._find(value) is None:
            value = split_list(value.strip())
        names = list(value) if is_list(value) else [value]
        if not all(map(is_name, names)):
            self.reader.faults.add(path, f"{quote(value)} is not a list of couriers' ids.")
            return None
        found = [self._find(name) for name in names]
        if None in found and not self.has_warned:  # they may simply not work today
            self.has_warned = True
            where, name = self.reader.faults.locate(path), quote(names[found.index(None)])
            warn(f"{where}: {name} is not among the couriers, and is ignored like any other such.")
        return tuple(dict.fromkeys(index for index in found if index is not None))

    def count(self, field: Field, value: object, path: KeyPath) -> float | None:
        number = self.number(field, value, path)
        if number is not None and number < np.inf and number % 1:
            self.reader.faults.add(path, f"{number:g} is no count. Give a whole number.")
        return number

    def factor(self, field: Field, value: object, path: KeyPath) -> float | None:
        number = self.reader.bounded(value, path)
        if number is not None and not SLOWEST <= number <= 1 / SLOWEST:
            remedy = f"Give one from {SLOWEST:g} to {1 / SLOWEST:g}."
            self.reader.faults.add(path, f"{number:g} is no usable factor. {remedy}")
        return number

    def words(self, field: Field, value: Any, path: KeyPath) -> tuple[str, ...] | None:
        """Letter case and surrounding spaces make no difference."""
        given = split_list(value.strip()) if isinstance(value, str) else value
        items = list(given) if is_list(given) else [given]
        if len(items) > limits.MAX_SKILLS:
            self.reader.faults.add(path, f"over the limit of {limits.MAX_SKILLS:,} {field.key}.")
            return None
        words = [_label(item) if is_name(item) else "" for item in items]
        if not all(map(is_label, words)):
            self.reader.faults.add(path, f"{quote(value)} is not a list of words. Give one.")
            return None
        return tuple(dict.fromkeys(words))

    def profile(self, field: Field, value: object, path: KeyPath) -> str | None:
        text = cell_text(value) if is_name(value) else ""
        if self.profiles is None:
            if not is_label(_label(text)):
                self.reader.faults.add(path, f"{quote(value)} is no profile. Give one such as car.")
            return _label(text)
        alike = [name for name in self.profiles if _label(name) == _label(text)]
        if text in self.profiles or len(alike) == 1:
            return text if text in self.profiles else alike[0]
        remedy = suggest(text, self.profiles) if self.profiles else "Give its matrix, or drop it."
        self.reader.faults.add(path, f"{quote(value)} is not among the profiles. {remedy}")
        return None

    def amounts(self, field: Field, value: Any, path: KeyPath) -> Amounts | None:
        try:
            value = lists.amounts_in(value) if isinstance(value, str) else value
        except ValueError as error:
            self.reader.faults.add(path, str(error))
            return None
        is_named = isinstance(value, Mapping) and all(
            is_name(name) and is_label(_label(name)) for name in value
        )
        if not is_named or len(set(map(_label, value))) < len(value):
            remedy = 'Give each name once, as in {"litres": 40}, or litres=40 in a cell.'
            self.reader.faults.add(path, f"{quote(value)} is not amounts by name. {remedy}")
            return None
        each = replace(field, default=np.inf if field.owner == "courier" else 0)
        sizes = {
            _label(name): self.number(each, size, (*path, name))
            for name, size in value.items()
            if size is not None
        }
        return tuple(sorted((n, size) for n, size in sizes.items() if size not in (None, np.inf)))  # type: ignore[misc]

    def windows(self, field: Field, value: list[Span], path: KeyPath) -> Windows:
        ends = (
            (self.minutes.get((*at, 0), 0), self.minutes.get((*at, 1), np.inf)) for at, _ in value
        )
        return tuple(sorted({(float(opens), float(closes)) for opens, closes in ends}))

    def breaks(self, field: Field, value: Entries, path: KeyPath) -> tuple[Break, ...]:
        duration, load, amounts = (
            self.column(replace(FIELDS[like], key=key), value).tolist()
            for key, like in BREAK_FIELDS.items()
        )
        windows = [self.windows(field, pause["windows"], at) for at, pause in value]
        for (at, _), minutes, spans in zip(value, duration, windows, strict=True):
            if spans and first_fit(spans, -np.inf, minutes) == np.inf:
                fault = f"a break of {minutes:g} min does not fit in any of its windows."
                self.reader.faults.add(at, f"{fault} A window bounds its end too: widen it.")
        return tuple(map(Break, duration, windows, load, amounts))

    @cached_property
    def _fleet(self) -> IdFinder:
        return IdFinder(self.courier_ids)

    def _find(self, name: object) -> int | None:
        if not is_name(name):
            return None
        found = self._fleet.find(str(name))
        return self._fleet.find(cell_text(name)) if found is None else found


def is_name(value: object) -> bool:
    is_number = isinstance(value, int | float | np.integer) and -1e100 < value < 1e100
    return isinstance(value, str) or (bool(is_number) and not isinstance(value, bool))


def _label(value: object) -> str:
    return label(cell_text(value))


def _finite(problem: Problem, value: float) -> float | None:
    return float(value) if -np.inf < value < np.inf else None


def _windows(problem: Problem, windows: Windows) -> list[list[float | None]]:
    return [[opens, _finite(problem, closes)] for opens, closes in windows]


def _break(problem: Problem, pause: Break) -> dict[str, Any]:
    limits = {"max_load": _finite(problem, pause.max_load)}
    return (
        {"duration": pause.duration, "windows": _windows(problem, pause.windows)}
        | (limits if pause.max_load < np.inf else {})
        | ({"max_amounts": dict(pause.max_amounts)} if pause.max_amounts else {})
    )


def _on_clock(problem: Problem, windows: list[list[float | None]]) -> list[list[Any]]:
    write = problem.clock.write
    return [[None if end is None else write(end, exact=True) for end in ends] for ends in windows]


def _breaks_cell(problem: Problem, breaks: list[dict[str, Any]]) -> str:
    shown = [pause | {"windows": _on_clock(problem, pause["windows"])} for pause in breaks]
    return lists.breaks_text(shown)


class Kind(NamedTuple):
    read: Callable[[ValueReader, Field, Any, KeyPath], Any]
    to_json: Callable[[Problem, Any], Any] = _finite  # None leaves the key out
    to_cell: Callable[[Problem, Any], Any] = lambda problem, value: value  # from the JSON value
    is_numeric: bool = True  # then a sheet's decimal marks apply


KINDS = {
    "number": Kind(ValueReader.number),
    "speed": Kind(ValueReader.speed),
    "time": Kind(ValueReader.time, to_cell=lambda p, time: p.clock.write(time, exact=True)),
    "flag": Kind(
        ValueReader.flag, lambda p, flag: flag, lambda p, flag: "yes" if flag else "no", False
    ),
    "courier": Kind(
        ValueReader.courier,
        lambda p, one: None if one == NOBODY else p.courier_ids[one],
        is_numeric=False,
    ),
    "couriers": Kind(
        ValueReader.couriers,
        lambda p, some: [p.courier_ids[one] for one in some],
        lambda p, names: join_list(names),
        False,
    ),
    "count": Kind(ValueReader.count, lambda p, count: int(count)),
    "factor": Kind(ValueReader.factor),
    "words": Kind(ValueReader.words, lambda p, some: list(some), lambda p, w: join_list(w), False),
    "profile": Kind(ValueReader.profile, lambda p, name: name, is_numeric=False),
    "amounts": Kind(
        ValueReader.amounts, lambda p, some: dict(some), lambda p, a: lists.amounts_text(a), False
    ),
    "windows": Kind(
        ValueReader.windows, _windows, lambda p, w: lists.windows_text(_on_clock(p, w)), False
    ),
    "breaks": Kind(
        ValueReader.breaks, lambda p, some: [_break(p, one) for one in some], _breaks_cell, False
    ),
}


def json_values(problem: Problem, field: Field) -> list[Any]:
    """A field as the problem file holds it, with None for what is left out."""
    is_optional = field.name in OPTIONAL_NAMES
    is_unused = is_optional and field.name not in problem.rule_values
    if is_unused or (field.kind == "speed" and not problem.travel.has_coordinates):
        return [None] * problem.count(field.owner)
    write = KINDS[field.kind].to_json
    values = [
        None if is_optional and value == field.default else write(problem, value)
        for value in problem.stated(field.name).tolist()
    ]
    if field.name in ("earliest", "latest"):  # they only enclose a stop's windows
        for stop in np.flatnonzero(problem.values("windows").astype(bool)).tolist():
            values[stop] = None
    return values
