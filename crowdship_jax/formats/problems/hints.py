"""Which ignored column might hold a field that is absent, going by its heading and its content."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable
from datetime import date
from difflib import SequenceMatcher, get_close_matches
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from crowdship_jax.formats.cells.numbers import EITHER_MARK, read_cell, to_float
from crowdship_jax.formats.cells.pairs import split_point, split_slot
from crowdship_jax.formats.cells.table import Table
from crowdship_jax.formats.cells.times import Time, parse_time
from crowdship_jax.formats.cells.words import is_nothing, squash
from crowdship_jax.formats.faults import quote, warn
from crowdship_jax.formats.problems.columns import (
    AXES,
    COLUMN_OF_HEADING,
    COLUMNS,
    END_WORDS,
    LOCATIONS,
    SAME_FIELD,
)

SAMPLE = 30  # cells of a column
MEASURE = re.compile(r"[\d.,]+ ?(kgs?|g|lbs?|oz)", re.IGNORECASE)
AXIS_WORDS = {"lat": r"lat", "lon": r"lon|lng", "x": r"\bx|x\b|east", "y": r"\by|y\b|north"}


class _Signs(NamedTuple):
    words: str  # in the heading of a column of numbers or times
    time_words: str = ""  # that count only over times: a delivery_fee is no deadline
    after: str = ""  # the field that its times follow
    before: str = ""


# The fields whose absence gives a plan that looks fine and is not.
SIGNS = {
    "requests": {
        "due": _Signs(
            r"\bdue|deadline|promis|expect|latest|\bsla\b|\beta\b|cut ?off",
            r"deliver|drop|arriv|until|\bend\b|\bby\b|slot|window",
            after="ready",
        ),
        "ready": _Signs(r"ready|earliest|releas", r"pick|collect|prep|avail|start", before="due"),
        "weight": _Signs(r"weigh|\bwg?t\b|\bkgs?\b|\blbs?\b|grams|\bmass\b|gewicht|poids|peso"),
    },
    "couriers": {
        "start": _Signs(r"start|begin", r"from|in\b|on\b|shift|avail|hours", before="end"),
        "end": _Signs(r"\bend|until|finish", r"till|out\b|off\b|\bto\b|stop", after="start"),
        "capacity": _Signs(r"capa[cz]|\bcap\b|load|weigh|\bkgs?\b|\blbs?\b|volume|carry"),
    },
}


class _Spare:
    """An ignored column."""

    def __init__(self, table: Table, position: int) -> None:
        self.table, self.position, self.heading = table, position, table.headings[position]
        apart = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", self.heading[:200])
        self.words = apart.lower()

    @cached_property
    def sample(self) -> list[Any]:
        cells = (cells[self.position] for _, cells in self.table.rows)
        return list(islice((cell for cell in cells if not is_nothing(cell)), SAMPLE))

    def mostly(self, test: Callable[[Any], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self.sample) > len(self.sample)

    @cached_property
    def holds_numbers(self) -> bool:
        return self.mostly(lambda cell: _number(cell) is not None)

    @cached_property
    def holds_times(self) -> bool:
        return self.mostly(lambda cell: (time := _time(cell)) and not time.is_whole_day)

    @cached_property
    def holds_weights(self) -> bool:
        return self.mostly(lambda cell: isinstance(cell, str) and MEASURE.fullmatch(cell))

    def could_hold(self, kind: str) -> bool:
        if kind in ("lat", "lon"):
            reach = 90 if kind == "lat" else 180
            return self.mostly(lambda cell: (at := _number(cell)) and at % 1 and abs(at) <= reach)
        if kind == "id":
            return len(set(map(str, self.sample))) == len(self.sample) > 0
        if kind == "time":
            return self.holds_numbers or self.mostly(_time)
        if kind in ("amounts", "windows", "breaks", "words", "profile"):
            return bool(self.sample) and not self.holds_numbers
        if kind in ("number", "count", "factor", "speed", *AXES):
            return self.holds_numbers or self.holds_weights
        return bool(self.sample)

    def lateness(self) -> float:
        times = list(filter(None, map(_time, self.sample)))
        return sum(time.minutes for time in times) / max(len(times), 1)

    def goes_with(self, signs: _Signs) -> bool:
        """A deadline does not come before the ready time."""
        others = self.table.cells(signs.after or signs.before)
        pairs = islice(zip(self.table.column(self.position), others, strict=True), SAMPLE)
        gaps = [_gap(a, b) for a, b in (map(_time, pair) for pair in pairs) if a and b]
        return 2 * sum(gap <= 0 if signs.after else gap >= 0 for gap in gaps) <= len(gaps)


def _number(cell: object) -> float | None:
    try:
        return to_float(read_cell(cell, EITHER_MARK))
    except ValueError:
        return None


def _time(cell: object) -> Time | None:
    try:
        time = parse_time((split_slot(cell, may_have_zone=True) or [cell])[-1])
    except ValueError:
        return None
    return None if time.form == "minutes" else time


def _gap(time: Time, other: Time) -> float:
    days: list[date] = [day for one in (time, other) if (day := one.dmy or one.mdy)]
    return time.minutes - other.minutes + (24 * 60 * (days[0] - days[1]).days if days[1:] else 0)


def _likeness(name: str, spare: _Spare) -> float:
    return SequenceMatcher(None, squash(name), squash(spare.heading)).ratio()


def _flag(key: str, name: str, heading: str) -> str:
    is_shared = all(name in columns for columns in COLUMNS.values())
    return f"--column {f'{key}.' * is_shared}{name}={_for_the_shell(heading)}"


def _for_the_shell(heading: str) -> str:
    return shlex.quote(heading) if heading.isprintable() else quote(heading)


def flag_for_missing(key: str, table: Table, name: str) -> str:
    """The flag that names a needed column, with the likeliest heading if there is one."""
    kind, end = COLUMNS[key][name].kind, name.partition("_")[0]
    spares = [_Spare(table, position) for position in table.spare()]

    def says(spare: _Spare, other_end: str) -> bool:
        return not set(spare.words.split()).isdisjoint(END_WORDS[other_end].split())

    def score(spare: _Spare) -> float:
        if kind not in AXES:
            is_id = kind == "id" and re.search(r"\b(id|no|nr|number|ref|key)\b", spare.words)
            return _likeness(name, spare) + bool(is_id) / 2
        axes = [axis for axis, words in AXIS_WORDS.items() if re.search(words, spare.words)]
        ends = [other for other in LOCATIONS[key] if says(spare, other)]
        if (axes and kind not in axes) or (ends and end not in ends):
            return 0
        return _likeness(name, spare) + (bool(axes) + bool(ends) * (kind in ("lat", "lon"))) / 2

    fitting = [spare for spare in spares if score(spare) >= 0.5 and spare.could_hold(kind)]
    if fitting:
        return _flag(key, name, max(fitting, key=score).heading)
    points = [spare for spare in spares if kind in AXES and spare.mostly(split_point)]
    points = [spare for spare in points if not spare.holds_numbers]
    if points:
        likeliest = max(points, key=lambda spare: (says(spare, end), _likeness(end, spare)))
        return _flag(key, end, likeliest.heading)
    return _flag(key, name, "HEADING")


def might_hold_place(table: Table, stop: str, names: list[str]) -> bool:
    """Whether some ignored column may say where this stop is, if only as an address."""
    spares = [_Spare(table, position) for position in table.spare()]
    words = {*END_WORDS[stop].split(), "shop", "depot", "warehouse"}
    return any(
        not words.isdisjoint(spare.words.split())
        or any(spare.could_hold(axis) and re.search(AXIS_WORDS[axis], spare.words) for axis in AXES)
        or (spare.mostly(split_point) and not spare.holds_numbers)
        for spare in spares
    ) or any(not flag_for_missing("requests", table, name).endswith("HEADING") for name in names)


def warn_of_look_alikes(key: str, table: Table, is_given: Callable[[str], bool]) -> None:
    spares = [_Spare(table, position) for position in table.spare()]
    absent = [
        name
        for name, column in COLUMNS[key].items()
        if column.kind != "date" and not is_given(name) and not is_given(SAME_FIELD.get(name, name))
    ]
    found = _misspelt(key, absent, spares)
    wanted = {name: signs for name, signs in SIGNS[key].items() if name in absent}
    for search in (_by_heading, _by_content):
        free = [spare for spare in spares if spare not in found.values()]
        for name, signs in wanted.items():
            if name not in found and (spare := search(signs, free)):
                found[name] = spare
    for name, spare in found.items():
        warn(
            f"{table.source}: no column is read as {name}, and the column {quote(spare.heading)} "
            f"is ignored. If it holds {name}, give {_flag(key, name, spare.heading)}; if not, "
            f"--ignore {_for_the_shell(spare.heading)}."
        )


def _misspelt(key: str, absent: list[str], spares: list[_Spare]) -> dict[str, _Spare]:
    names = {squash(name): name for name in absent if COLUMNS[key][name].kind != "place"}
    found: dict[str, _Spare] = {}
    for spare in spares:
        if (plain := squash(spare.heading)) not in COLUMN_OF_HEADING[key]:
            for close in get_close_matches(plain, names, 1, 0.8):
                if spare.could_hold(COLUMNS[key][names[close]].kind):
                    found.setdefault(names[close], spare)
    return found


def _by_heading(signs: _Signs, spares: list[_Spare]) -> _Spare | None:
    kind = "time" if signs.time_words else "number"
    named = [one for one in spares if re.search(signs.words, one.words) and one.could_hold(kind)]
    if signs.time_words:
        named.sort(key=lambda one: not one.holds_times)
        named += [
            one
            for one in spares
            if re.search(signs.time_words, one.words) and one.holds_times and one.goes_with(signs)
        ]
    return named[0] if named else None


def _by_content(signs: _Signs, spares: list[_Spare]) -> _Spare | None:
    if not signs.time_words:
        return next((one for one in spares if one.holds_weights), None)
    times = [one for one in spares if one.holds_times and one.goes_with(signs)]
    return (max if signs.after else min)(times, key=_Spare.lateness, default=None)
