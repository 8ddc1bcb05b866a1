"""A stop's windows and a courier's breaks, put in one shape before their times are read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.lists import breaks_in, windows_in
from crowdship_jax.formats.faults import KeyPath, quote, warn
from crowdship_jax.formats.problems.field_reader import Entries, FieldReader, is_list

BREAK_KEYS = ("duration", "windows", "earliest", "latest", "max_load", "max_amounts")

Span = tuple[KeyPath, dict[int, Any]]  # where a window stands, and those of its two ends it has


def settle_spans(reader: FieldReader, entries: Mapping[str, Entries]) -> None:
    """Afterwards `windows` is a list of `Span`, and `breaks` a list of entries that have it."""
    overruled = []
    for path, stop in entries["stop"]:
        if "windows" in stop:
            stop["windows"] = _windows(reader, stop["windows"], (*path, "windows"))
            given = [key for key in ("earliest", "latest") if stop.pop(key, None)]
            overruled += [(*path, key) for key in given[:1]]
    if overruled:
        where = reader.faults.locate(overruled[0])
        warn(f"{where}: ignored, since the stop has windows ({len(overruled)} such).")
    for path, courier in entries["courier"]:
        if "breaks" in courier:
            courier["breaks"] = _breaks(reader, courier["breaks"], (*path, "breaks"))


def spans_of(entries: Mapping[str, Entries]) -> Iterator[Span]:
    for _, stop in entries["stop"]:
        yield from stop.get("windows", ())
    for _, courier in entries["courier"]:
        for _, pause in courier.get("breaks", ()):
            yield from pause["windows"]


def _listed(
    reader: FieldReader, value: Any, path: KeyPath, parse: Callable[[str], Any], most: int
) -> list[Any] | None:
    try:
        value = parse(value) if isinstance(value, str) else value
    except ValueError as error:
        reader.faults.add(path, str(error))
        return None
    if not is_list(value):
        reader.faults.add(path, f"{quote(value)} is not a list of {path[-1]}. Give one.")
    elif len(value) > most:
        reader.faults.add(path, f"{len(value):,} {path[-1]} are over the limit of {most}.")
    else:
        return list(value)
    return None


def _windows(reader: FieldReader, value: Any, path: KeyPath) -> list[Span]:
    pairs = _listed(reader, value, path, windows_in, limits.MAX_WINDOWS)
    if pairs is None:
        return []
    if not pairs or not all(is_list(pair) and len(pair) == 2 for pair in pairs):
        reader.faults.add(path, "these are no windows. Give [[earliest, latest], ...].")
        return []
    return [_span((*path, index), pair) for index, pair in enumerate(pairs)]


def _span(path: KeyPath, ends: Any) -> Span:
    return path, {side: time for side, time in enumerate(ends) if time is not None}


def _breaks(reader: FieldReader, value: Any, path: KeyPath) -> Entries:
    found = []
    for index, given in enumerate(_listed(reader, value, path, breaks_in, limits.MAX_BREAKS) or ()):
        where = (*path, index)
        pause = reader.entry(given, where, BREAK_KEYS)
        reader.require(pause, where, "duration", "Give the break's minutes.")
        ends = pause.get("earliest"), pause.get("latest")
        if "windows" not in pause:
            pause["windows"] = [_span((*where, "window"), ends)]
        else:
            if any(end is not None for end in ends):
                reader.faults.add(where, "it has windows and also earliest or latest. Keep one.")
            pause["windows"] = _windows(reader, pause["windows"], (*where, "windows"))
        found.append((where, pause))
    return found
