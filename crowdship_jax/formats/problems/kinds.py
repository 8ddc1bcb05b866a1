"""How each kind of field in model/fields.py is read from a problem file, and written."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.formats.cells.ids import IdFinder
from crowdship_jax.formats.cells.sheets import cell_text
from crowdship_jax.formats.cells.words import join_list, split_list, to_flag
from crowdship_jax.formats.faults import KeyPath, quote, suggest, warn
from crowdship_jax.formats.problems.field_reader import Entries, FieldReader, is_list
from crowdship_jax.model.fields import DTYPES, NOBODY, OPTIONAL, Field
from crowdship_jax.model.problem import Problem

SLOWEST = 0.001


@dataclass
class ValueReader:
    """Reads fields once what they refer to is known. A faulty value is noted, and is None."""

    reader: FieldReader
    unit: str
    minutes: Mapping[KeyPath, float]  # all the times, on one axis
    courier_ids: tuple[str, ...]
    has_warned: bool = False

    def column(self, field: Field, entries: Entries) -> np.ndarray:
        values: np.ndarray = np.empty(len(entries), DTYPES[field.kind])
        values.fill(field.default_in(self.unit))
        read, key = KINDS[field.kind].read, field.key
        for index, (path, entry) in enumerate(entries):
            if key in entry and (value := read(self, field, entry[key], (*path, key))) is not None:
                values[index] = value
        return values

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


def _finite(problem: Problem, value: float) -> float | None:
    return float(value) if -np.inf < value < np.inf else None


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
}


def json_values(problem: Problem, field: Field) -> list[Any]:
    """A field as the problem file holds it, with None for what is left out."""
    is_optional = field in OPTIONAL
    is_unused = is_optional and field.name not in problem.rule_values
    if is_unused or (field.kind == "speed" and not problem.travel.has_coordinates):
        return [None] * problem.count(field.owner)
    write = KINDS[field.kind].to_json
    return [
        None if is_optional and value == field.default else write(problem, value)
        for value in problem.stated(field.name).tolist()
    ]
