"""Single values of VROOM's input. A faulty one is noted, and a harmless one stands in for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import to_float
from crowdship_jax.formats.faults import Faults, KeyPath, quote
from crowdship_jax.formats.problems.field_reader import FieldReader, Unreadable, is_list
from crowdship_jax.formats.vroom.records import END_OF_TIME, Location, Sizes, Slots

LARGEST_ID = 2**64 - 1
ALWAYS = (0, END_OF_TIME)
UNSUPPORTED = ("setup_per_type", "service_per_type")


class VroomEntry:
    """One object of the input, with its place there."""

    def __init__(self, faults: Faults, value: object, path: KeyPath, keys: Sequence[str]) -> None:
        self.reader, self.faults, self.path = FieldReader(faults), faults, path
        self.given = self.reader.entry(value, path, (*keys, *UNSUPPORTED))
        for key in self.given.keys() & UNSUPPORTED:
            self.fault(key, f"{key} is not supported. Give one value for all vehicles.")

    def __contains__(self, key: str) -> bool:
        return key in self.given

    def fault(self, key: str, message: str) -> None:
        self.faults.add((*self.path, key), message)

    def part(self, key: str, keys: Sequence[str], *, is_needed: bool = False) -> VroomEntry:
        is_there = not is_needed or self.reader.require(self.given, self.path, key, "Add it.")
        part = VroomEntry(self.faults, self.given.get(key, {}), (*self.path, key), keys)
        part.given = part.given if is_there else Unreadable()
        return part

    def listed(self, key: str, most: int) -> list[Any]:
        value = self.given.get(key, [])
        if not is_list(value):
            self.fault(key, f"{quote(value)} is not a list. Give one.")
        elif len(value) > most:
            self.fault(key, f"{len(value):,} entries are over the limit of {most:,}.")
        else:
            return list(value)
        return []

    def parts(self, key: str, keys: Sequence[str], most: int) -> list[VroomEntry]:
        rows = enumerate(self.listed(key, most))
        return [VroomEntry(self.faults, row, (*self.path, key, at), keys) for at, row in rows]

    def _whole(self, value: Any, key: KeyPath, most: int) -> int:
        is_digits = isinstance(value, str) and value.strip().isdecimal() and len(value) < 30
        try:
            number = int(value) if is_digits or type(value) is int else to_float(value)
        except ValueError:
            number = -1
        if 0 <= number <= most and number % 1 == 0:
            return int(number)
        remedy = f"Give a whole number from 0 to {most:,}."
        self.faults.add((*self.path, *key), f"{quote(value)} does not fit here. {remedy}")
        return 0

    def whole(self, key: str, default: int = 0, most: int = END_OF_TIME) -> int:
        return self._whole(self.given.get(key, default), (key,), most)

    def id(self) -> int:
        self.reader.require(self.given, self.path, "id", "Give a whole number.")
        return self.whole("id", most=LARGEST_ID)

    def wholes(self, key: str, count: int, most: int) -> Sizes:
        values = enumerate(self.listed(key, count))
        return tuple(self._whole(value, (key, index), most) for index, value in values)

    def amounts(self, key: str, dimensions: int, most: int = int(limits.MAX_NUMBER) - 1) -> Sizes:
        sizes = self.wholes(key, 1 + limits.MAX_AMOUNTS, most)
        if len(sizes) == dimensions:
            return sizes
        if sizes:
            first = f"the first vehicle's capacity has {dimensions}"
            self.fault(key, f"{len(sizes)} amounts, but {first}. Give all the same length.")
        return (0,) * dimensions

    def text(self, key: str, default: str = "") -> str:
        value = self.given.get(key, default)
        if not isinstance(value, str):
            self.fault(key, f"{quote(value)} is not text. Put it in quotes.")
        return value if isinstance(value, str) else default

    def _window(self, value: Any, key: KeyPath) -> tuple[int, int]:
        if not is_list(value) or len(value) != 2:
            fault = f"{quote(value)} is no time window. Give [start, end] in seconds."
            self.faults.add((*self.path, *key), fault)
            return ALWAYS
        opens, closes = (self._whole(value[end], (*key, end), END_OF_TIME) for end in (0, 1))
        if closes < opens:
            fault = f"the window ends at {closes}, before it starts at {opens}. Swap the two."
            self.faults.add((*self.path, *key), fault)
        return opens, closes

    def window(self) -> tuple[int, int]:
        return self._window(self.given.get("time_window", ALWAYS), ("time_window",))

    def windows(self) -> Slots:
        given = enumerate(self.listed("time_windows", limits.MAX_WINDOWS))
        found = sorted(self._window(one, ("time_windows", index)) for index, one in given)
        return tuple(found) or (ALWAYS,)

    def location(self, key: str) -> Location | None:
        row = self.whole(f"{key}_index") if f"{key}_index" in self else None
        point = None
        if key in self:
            lon, lat = self.reader.point(self.path, self.given, key, "haversine")
            point = lon, lat
        return None if row is None and point is None else Location(row, point, (*self.path, key))

    def matrix(self, key: str) -> np.ndarray:
        table = self.reader.matrix(self.given[key], (*self.path, key))
        for cell in np.argwhere(table != np.floor(table))[:1].tolist():
            fault = f"{table[tuple(cell)]:g} is no whole number. Round the matrix."
            self.faults.add((*self.path, key, *cell), fault)
        return table

    def by_name(self, key: str, most: int) -> Mapping[str, Any]:
        value = self.given.get(key, {})
        if not isinstance(value, Mapping):
            self.fault(key, f"{quote(value)} is not an object. Give one entry for each profile.")
        elif len(value) > most:
            self.fault(key, f"{len(value):,} profiles are over the limit of {most}.")
        else:
            return value
        return {}
