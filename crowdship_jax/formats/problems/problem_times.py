"""The time fields of a problem file, read onto one axis and checked against each other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from datetime import datetime
from itertools import product
from math import inf
from typing import Any

import numpy as np

from crowdship_jax.formats.cells.timeline import PAUSE, Timeline, Window
from crowdship_jax.formats.cells.times import Time
from crowdship_jax.formats.faults import Faults, KeyPath, quote, suggest, warn
from crowdship_jax.formats.problems.field_reader import Entries, FieldReader
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.spans import spans_of
from crowdship_jax.model.clock import DAY, Clock
from crowdship_jax.model.fields import FIELDS, OPTIONAL, fields_of


def read_timeline(
    reader: FieldReader, top: dict[str, Any], entries: Mapping[str, Entries], options: Options
) -> Timeline:
    times: dict[KeyPath, Time] = {}
    for owner in ("stop", "courier", "request"):
        fields = [field for field in fields_of(owner) if field.kind == "time"]
        for (path, entry), field in product(entries[owner], fields):
            if time := reader.time(entry, path, field.key, is_end=field.is_limit):
                times[(*path, field.key)] = time
    for (path, ends), side in product(spans_of(entries), (0, 1)):
        if time := reader.time(ends, path, side, is_end=bool(side)):
            times[(*path, side)] = time
    windows = [
        *_own_windows(entries),
        *(_as_it_happened(window, times) for window in _ready_to_due(entries["request"])),
        *_optional_windows(entries["request"], times),
    ]
    clock = _clock(reader.faults, top)
    return Timeline(times, windows, reader.faults, options.date_order, clock, options.day)


def with_deadlines(
    latest: np.ndarray, timeline: Timeline, requests: Entries, due_after: float
) -> np.ndarray:
    """A request without a deadline is due so long after it is ready, or placed if that is later."""
    latest, minutes, timeless = latest.copy(), timeline.minutes, []
    for stop, (path, request) in enumerate(requests, len(requests)):
        if latest[stop] < inf or "delivery" not in request:
            continue
        fields: tuple[KeyPath, ...] = (
            (*path, "pickup", "earliest"),
            (*path, "pickup", "windows", 0, 0),
            (*path, "placed"),
        )
        if "pickup" not in request:
            fields += ((*path, "delivery", "earliest"),)
        begins = [minutes[field] for field in fields if field in minutes]
        if begins or (timeline.clock.form == "minutes" and "pickup" in request):
            latest[stop] = max(begins, default=0) + due_after
            minutes[(*path, "delivery", "latest")] = latest[stop]
        else:
            timeless.append(path)
    if timeless:
        warn(
            f"{timeline.faults.locate(timeless[0])}: no ready time for --due-after to count from, "
            f"so no deadline ({len(timeless)} such). Give one, or --default ready=TIME."
        )
    return latest


def check_windows(
    timeline: Timeline,
    entries: Mapping[str, Entries],
    *,
    due_follows_ready: bool,
    with_bags: Set[int],
) -> None:
    """A courier with parcels on board may still be at work after the shift's end."""
    minutes, say = timeline.minutes, timeline.clock.say
    names_no_day = timeline.clock.form in ("24h", "12h")
    remedy = "Correct or swap the two."
    if names_no_day:
        remedy += " If it does end on the next day, write that as in 08:00 +1d."
    overdue = [
        (ready, due)
        for ready, due in _ready_to_due(entries["request"]) * due_follows_ready
        if minutes.get(due, inf) < minutes.get(ready, 0)
    ]
    if 0 < len(overdue) <= len(entries["request"]) / 2:  # any more, and the columns are mixed up
        ready, due = overdue[0]
        warn(
            f"{timeline.faults.locate(due)}: due at {say(minutes[due])}, before it is ready at "
            f"{say(minutes.get(ready, 0))}. Such requests go to backup: {len(overdue)} of "
            f"{len(entries['request'])}. To deliver them late, read that column as target, "
            "with a late_cost."
        )
        overdue = []
    for opening, closing in _own_windows(entries) + overdue:
        begin, end = minutes.get(opening, 0), minutes.get(closing, inf)
        if end < begin and not (closing[-1] == "end" and closing[1] in with_bags):
            fault = f"the window ends at {say(end)}, before it starts at {say(begin)}."
            timeline.faults.add(closing, f"{fault} {remedy}")
    for path, _ in entries["courier"] if names_no_day else ():
        if minutes.get((*path, "announced"), -inf) > minutes.get((*path, "end"), inf):
            where = timeline.faults.locate((*path, "announced"))
            warn(f"{where}: this is after the shift. For the day before, write as in 18:00 -1d.")
            break


def _own_windows(entries: Mapping[str, Entries]) -> list[Window]:
    stops: list[Window] = [((*path, "earliest"), (*path, "latest")) for path, _ in entries["stop"]]
    stops += [((*path, 0), (*path, 1)) for path, _ in spans_of(entries)]
    return stops + [((*path, "start"), (*path, "end")) for path, _ in entries["courier"]]


def _ready_to_due(requests: Entries) -> list[Window]:
    return [((*path, "pickup", "earliest"), (*path, "delivery", "latest")) for path, _ in requests]


def _as_it_happened(window: Window, times: Mapping[KeyPath, Time]) -> Window:
    """Placed 23:20, ready 00:05 and due 23:58 is overdue, not ready since the night before."""
    ready, due = window
    placed = (*ready[:2], "placed")
    if all(field in times for field in (placed, ready, due)):
        at_placed, at_ready, at_due = (times[field].minutes for field in (placed, ready, due))
        if at_placed <= at_due < DAY and 0 < at_ready < at_placed + PAUSE - DAY:
            return placed, ready
    return window


def _optional_windows(requests: Entries, times: Mapping[KeyPath, Time]) -> Iterator[Window]:
    """A request's other times show too where it crosses midnight: placed 23:50, due 00:30."""
    openings: list[KeyPath] = []
    closings: list[KeyPath] = []
    for field in (FIELDS["earliest"], FIELDS["latest"], *OPTIONAL):
        if field.kind == "time" and field.owner in ("request", "stop"):
            stop = field.stops[-1:] if field.owner == "stop" else ()
            (closings if field.is_limit else openings).append((*stop, field.key))
    for (path, _), (opening, closing) in product(requests, list(product(openings, closings))[1:]):
        if (*path, *opening) in times and (*path, *closing) in times:
            yield (*path, *opening), (*path, *closing)


def _clock(faults: Faults, top: dict[str, Any]) -> Clock | None:
    form = top.get("clock")
    if form is None or form in ("minutes", "24h", "12h"):
        return form and Clock(form)
    try:
        return Clock("date", datetime.fromisoformat(form))
    except (TypeError, ValueError):
        remedy = suggest("", ["24h", "12h", "the ISO date and time of minute 0"])
        faults.add(("clock",), f"{quote(form)} is not a clock. {remedy}")
        return None
