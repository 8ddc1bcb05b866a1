"""Everything that is wrong with an input, told at once."""

from __future__ import annotations

import difflib
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from crowdship_jax.errors import CrowdshipError

MAX_LISTED = 500
MAX_APART = 3  # faults of one kind; more become one message
MAX_NAMED = 10
PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|[-+A-Z]*\d[\d.,:T+-]*(?: [AP]M)?""")

KeyPath = tuple[str | int, ...]  # a path into the problem file, such as ("requests", 3, "weight")

_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class InputWarning(UserWarning):
    """The input was read, but may not mean what its author thinks."""


class FaultyInput(CrowdshipError):
    """`found` is where and what, fault by fault. In a sheet, where is a `Spot`."""

    def __init__(self, message: str, found: Iterable[tuple[str, str]] = ()) -> None:
        super().__init__(message)
        self.found = tuple(found)


def with_remedy(error: CrowdshipError, sentence: str) -> CrowdshipError:
    return FaultyInput(f"{error}\n{sentence}", getattr(error, "found", ()))


def warn(message: str) -> None:
    if (held := _held.get()) is None:
        warnings.warn(message, InputWarning, stacklevel=2)
    else:
        held.append(message)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """For an attempt that may be discarded. Unlike `catch_warnings`, it is safe with threads."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


class Spot(str):
    """The words for a place in a sheet, which still know the place."""

    source: str
    row: int | None  # as a spreadsheet numbers it; None for a whole column
    column: str  # by our name; empty for a whole row

    @classmethod
    def at(cls, words: str, source: str, row: int | None, column: str = "") -> Spot:
        spot = cls(words)
        spot.source, spot.row, spot.column = source, row, column
        return spot


class Faults:
    """`locate` names a field as its author knows it: by file, row and column, or by key."""

    def __init__(self, locate: Callable[[KeyPath], str] = str) -> None:
        self.locate = locate
        self.found: dict[tuple[str, str], None] = {}  # where, and what

    def add(self, where: str | KeyPath, message: str) -> None:
        self.found[where if isinstance(where, str) else self.locate(where), message] = None

    def lines(self) -> list[str]:
        """Faults that differ only in their row and their values are told once, with a count."""
        kinds = defaultdict(list)
        for where, message in self.found:
            place = re.sub(r", row -?\d+|\[\d+\]| \(id .*\)$", "", where)
            kinds[place, PARTICULARS.sub("", message)].append((where, message))
        lines = []
        for alike in kinds.values():
            if len(alike) <= MAX_APART:
                lines += [f"{where}: {message}" for where, message in alike]
            else:
                others = some_of(_row_of(where) for where, _ in alike[1:])
                lines.append(f"{': '.join(alike[0])} {len(alike):,} such faults; also at {others}.")
        return lines

    def raise_if_any(self) -> None:
        lines = self.lines()
        if len(lines) > MAX_LISTED:
            lines[MAX_LISTED:] = [f"... and {len(lines) - MAX_LISTED} more"]
        if len(lines) > 1:
            lines.insert(0, f"{len(self.found)} faults:")
        if lines:
            raise FaultyInput("\n  ".join(lines), self.found)


def locate_key(source: str, data: Any, field: KeyPath) -> str:
    """Such as: day.json, requests[3].pickup.at (id 'r3')."""
    keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in field)
    rows = data.get(field[0]) if isinstance(data, Mapping) and len(field) > 1 else None
    row = rows[field[1]] if isinstance(rows, list) and isinstance(field[1], int) else None
    has_id = isinstance(row, Mapping) and "id" in row and field[-1] != "id"
    owner = f" (id {quote(row['id'])})" if row and has_id else ""
    return f"{source}, {keys.removeprefix('.')}{owner}" if field else source


def _row_of(where: str) -> str:
    found = re.findall(r"(?<=, )row -?\d+|\w+(?:\[\d+\])+", where)
    return found[0] if found else where


def some_of(names: Iterable[object]) -> str:
    texts = list(map(str, names))
    more = f" and {len(texts) - MAX_NAMED:,} more" * (len(texts) > MAX_NAMED)
    return ", ".join(texts[:MAX_NAMED]) + more


def quote(value: object) -> str:
    """A user's value, short and safe to print."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else f"a list of {len(value)}"
    if isinstance(value, int) and abs(value) > 1e40:
        return "a huge number"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    known = list(known)
    if close := difflib.get_close_matches(word[:100].lower(), known, 1):
        return f"Did you mean {close[0]!r}?"
    return f"Use one of: {', '.join(known[:30])}{', ...' * (len(known) > 30)}."
