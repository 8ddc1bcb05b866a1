"""The one way from a problem file's content to a `Problem`. Every format passes through here."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.timeline import Timeline, Window
from crowdship_jax.formats.faults import Faults, Field, quote, suggest
from crowdship_jax.formats.problems.field_reader import FieldReader
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.outliers import warn_of_far_points
from crowdship_jax.model.clock import Clock
from crowdship_jax.model.problem import Backup, Problem

VERSION = 1
METRICS = ("euclidean", "manhattan", "haversine", "matrix")
MILE = {"mi": 1.0, "km": 1.609344}
KEYS = {
    "file": ("version", "metric", "unit", "clock", "minutes", "backup", "requests", "couriers"),
    "backup": ("depot", "speed", "pay", "service"),
    "request": ("id", "pickup", "delivery", "weight", "backup_cost"),
    "stop": ("at", "earliest", "latest", "service"),
    "courier": (
        *("id", "origin", "destination", "start", "end"),
        *("capacity", "speed", "pay", "fixed_cost"),
    ),
}
UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

Entries = list[tuple[Field, dict[str, Any]]]


def build_problem(
    data: object,
    faults: Faults,
    options: Options,
    *,
    name: str = "",
    due_follows_ready: bool = False,
) -> Problem:
    """Raises with all that is in `faults` and all that is found here.

    A delivery due before its pickup is ready is merely hopeless, unless `due_follows_ready`.
    """
    reader = FieldReader(faults, options.defaults)
    top = _file(reader, data, options)
    metric = reader.choice(top, "metric", METRICS)
    unit = reader.choice(top, "unit", tuple(MILE))
    minutes = reader.matrix(top, is_needed=metric == "matrix")
    requests = _entries(reader, top, "requests", limits.MAX_REQUESTS)
    couriers = _entries(reader, top, "couriers", limits.MAX_COURIERS)
    if "minutes" in top and metric != "matrix":
        faults.raise_if_any()  # every place would be reported too
    stops: Entries = [
        ((*path, kind), reader.part(request, path, kind, KEYS["stop"]))
        for kind in ("pickup", "delivery")
        for path, request in requests
    ]
    vehicle = reader.entry(top.get("backup", {}), ("backup",), KEYS["backup"])
    vehicle |= reader.entry(options.backup, ("backup",), KEYS["backup"])

    located = [(path, stop, "at") for path, stop in stops]
    located += [(path, courier, "origin") for path, courier in couriers]
    located += [
        (path, courier, "destination" if "destination" in courier else "origin")
        for path, courier in couriers
    ]
    if minutes is None:
        places = np.array([reader.point(*spot, metric) for spot in located]).reshape(-1, 2)
        depot = _mean(places[: len(requests)])
        if "depot" in vehicle:
            depot = np.array(reader.point(("backup",), vehicle, "depot", metric))
    else:
        places = np.array([reader.index(*spot, len(minutes)) for spot in located], int)
        depot = np.zeros(2)
        for path, request in requests:
            reader.require(request, path, "backup_cost", "With a matrix, give it for each request.")

    timeline = _timeline(reader, stops, couriers, options, _clock(faults, top), due_follows_ready)

    def times(entries: Entries, key: str, default: float) -> np.ndarray:
        return np.array([timeline.minutes.get((*path, key), default) for path, _ in entries], float)

    def numbers(entries: Entries, key: str, default: float) -> np.ndarray:
        return np.array(
            [reader.number(entry, path, key, default) for path, entry in entries], float
        )

    problem = Problem(
        request_ids=_ids(reader, requests),
        courier_ids=_ids(reader, couriers),
        metric=metric,
        unit=unit,
        places=places,
        minutes=minutes,
        earliest=times(stops, "earliest", 0),
        latest=times(stops, "latest", np.inf),
        service=numbers(stops, "service", 1),
        weight=numbers(requests, "weight", 0),
        own_backup_cost=numbers(requests, "backup_cost", np.nan),
        has_destination=np.array(["destination" in courier for _, courier in couriers], bool),
        start=times(couriers, "start", 0),
        end=times(couriers, "end", np.inf),
        capacity=numbers(couriers, "capacity", np.inf),
        speed=numbers(couriers, "speed", 10 * MILE[unit]),
        pay=numbers(couriers, "pay", 0.17),
        fixed_cost=numbers(couriers, "fixed_cost", 0),
        backup=Backup(
            depot=depot,
            speed=reader.number(vehicle, ("backup",), "speed", 20 * MILE[unit]),
            pay=reader.number(vehicle, ("backup",), "pay", 1.13),
            service=reader.number(vehicle, ("backup",), "service", 1),
        ),
        name=name,
        clock=timeline.clock,
        notes=tuple(timeline.notes),
    )
    faults.raise_if_any()
    if minutes is None:
        fields = [(*path, key) for path, _, key in located]
        warn_of_far_points(problem, fields + [("backup", "depot")] * ("depot" in vehicle), faults)
    return problem


def _file(reader: FieldReader, data: object, options: Options) -> dict[str, Any]:
    check_version(data, reader.faults)
    if isinstance(data, Mapping) and "routes" in data and "requests" not in data:
        reader.faults.add((), "this is a plan, not a problem. Give the problem's file first.")
        reader.faults.raise_if_any()
    top = reader.entry(data, (), KEYS["file"])
    return top | {key: value for key in ("unit", "metric") if (value := getattr(options, key))}


def check_version(data: object, faults: Faults) -> None:
    version = data.get("version") if isinstance(data, Mapping) else None
    if version not in (None, VERSION, str(VERSION)):
        remedy = f"This release reads version {VERSION}: upgrade crowdship-jax for a newer file."
        faults.add(("version",), f"{quote(version)} is not a known format version. {remedy}")
        faults.raise_if_any()


def _entries(reader: FieldReader, top: dict[str, Any], key: str, limit: int) -> Entries:
    if not reader.require(top, (), key, "Add it; an empty list will do."):
        return []
    rows = top[key]
    if isinstance(rows, str | bytes) or not isinstance(rows, Sequence):
        reader.faults.add((key,), f"{quote(rows)} is not a list. Write [{{...}}, {{...}}].")
        return []
    if len(rows) > limit:
        reader.faults.add((key,), f"{len(rows):,} are over the limit of {limit:,}. Split them up.")
        reader.faults.raise_if_any()
    keys = KEYS[key.removesuffix("s")]
    return [((key, index), reader.entry(row, (key, index), keys)) for index, row in enumerate(rows)]


def _ids(reader: FieldReader, entries: Entries) -> tuple[str, ...]:
    seen: dict[str, Field] = {}
    for path, entry in entries:
        if not reader.require(entry, path, "id", "Give each its own."):
            continue
        value, field = entry["id"], (*path, "id")
        is_number = isinstance(value, int | float | np.integer) and -1e100 < value < 1e100
        is_usable = isinstance(value, str) or (is_number and not isinstance(value, bool))
        name = str(value) if is_usable else ""
        if not name.strip() or UNPRINTABLE.search(name) or len(name) > limits.MAX_ID_LENGTH:
            remedy = f"Use 1 to {limits.MAX_ID_LENGTH} printable characters."
            reader.faults.add(field, f"{quote(value)} is no usable id. {remedy}")
        elif seen.setdefault(name, field) != field:
            first = reader.faults.locate(seen[name])
            reader.faults.add(field, f"duplicate id {quote(name)}, as at {first}. Rename one.")
    return tuple(seen)


def _mean(points: np.ndarray) -> np.ndarray:
    return points.mean(0) if len(points) else np.zeros(2)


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


def _timeline(
    reader: FieldReader,
    stops: Entries,
    couriers: Entries,
    options: Options,
    clock: Clock | None,
    due_follows_ready: bool,
) -> Timeline:
    times, windows = {}, []
    for entries, keys in ((stops, ("earliest", "latest")), (couriers, ("start", "end"))):
        for path, entry in entries:
            windows.append(((*path, keys[0]), (*path, keys[1])))
            for key in keys:
                if time := reader.time(entry, path, key, is_end=key == keys[1]):
                    times[(*path, key)] = time
    count = len(stops) // 2
    whole = [(windows[index][0], windows[count + index][1]) for index in range(count)]
    timeline = Timeline(times, windows + whole, reader.faults, options.date_order, clock)
    _check_windows(timeline, windows + whole * due_follows_ready, reader.faults)
    return timeline


def _check_windows(timeline: Timeline, windows: list[Window], faults: Faults) -> None:
    minutes, say = timeline.minutes, timeline.clock.say
    remedy = "Correct or swap the two."
    if timeline.clock.form in ("24h", "12h"):
        remedy += " If it does end on the next day, write that as in 08:00 +1d."
    for opening, closing in windows:
        begin, end = minutes.get(opening, 0), minutes.get(closing, np.inf)
        if end < begin:
            fault = f"the window ends at {say(end)}, before it starts at {say(begin)}."
            faults.add(closing, f"{fault} {remedy}")
