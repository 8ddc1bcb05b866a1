"""The one way from a problem file's content to a `Problem`. Every format passes through here."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.words import is_yes
from crowdship_jax.formats.faults import Faults, KeyPath, quote, warn
from crowdship_jax.formats.problems.field_reader import Entries, FieldReader, Unreadable
from crowdship_jax.formats.problems.fleet import with_fleet
from crowdship_jax.formats.problems.kinds import ValueReader, is_name
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.outliers import warn_of_far_points
from crowdship_jax.formats.problems.problem_times import (
    check_windows,
    read_timeline,
    with_deadlines,
)
from crowdship_jax.formats.problems.rule_checks import (
    check_amounts,
    check_bags,
    warn_of_idle_fields,
)
from crowdship_jax.formats.problems.spans import settle_spans
from crowdship_jax.formats.problems.tables import TABLE_KEYS, read_tables
from crowdship_jax.formats.versions import check_version
from crowdship_jax.model.fields import BACKUP, BASIC, MILE, OPTIONAL, STOP_TYPES, fields_of
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import METRICS, Area, Backup, PointTravel, default_depot

FILE_KEYS = ("version", "metric", "unit", "clock", *TABLE_KEYS, "backup", "requests", "couriers")
KEYS = {
    owner: (*keys, *(field.key for field in fields_of(owner)))
    for owner, keys in {
        "backup": ("depot",),
        "request": ("id", *STOP_TYPES),
        "stop": ("at",),
        "courier": ("id", "origin", "destination"),
    }.items()
}
UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class _Places(NamedTuple):
    nodes: np.ndarray
    depot: np.ndarray
    paths: list[KeyPath]  # of each node, and then of the depot if it was given
    area: Area | None = None


def build_problem(
    data: object,
    faults: Faults,
    options: Options,
    *,
    name: str = "",
    due_follows_ready: bool = False,
    known_tables: Mapping[str, Any] | None = None,
) -> Problem:
    """Raises with all that is in `faults` and all that is found here.

    A delivery due before its pickup is ready is merely hopeless, unless `due_follows_ready`.
    `known_tables` are `tables_of` a problem, checked already, in place of the file's.
    """
    if options.vehicles_first:
        warn("--vehicles-first is for benchmark files. Here, give the couriers a large fixed_cost.")
    reader = FieldReader(faults, options.defaults)
    top = _file(reader, data, options)
    metric = reader.choice(top, "metric", METRICS)
    unit = reader.choice(top, "unit", tuple(MILE))
    tables = known_tables or read_tables(reader, top, is_needed=metric == "matrix")
    minutes, entries = tables["minutes"], _owners(reader, top, options)
    if top.keys() & TABLE_KEYS and metric != "matrix":
        faults.raise_if_any()  # every place would be reported too
    if "profiles" in top and "minutes" not in top:
        for path, courier in entries["courier"]:
            reader.require(courier, path, "profile", 'Name one, or give "minutes" for the others.')
    settle_spans(reader, entries)
    places = (
        _points(reader, entries, PointTravel(metric, unit))
        if minutes is None
        else _rows(reader, entries, minutes)
    )
    timeline = read_timeline(reader, top, entries, options)
    request_ids, courier_ids = _ids(reader, entries["request"]), _ids(reader, entries["courier"])
    profiles = None if minutes is None else tuple(tables["profiles"])
    values = ValueReader(reader, unit, timeline.minutes, courier_ids, profiles).columns(entries)
    for kind in STOP_TYPES:
        values[f"no_{kind}"] = np.array([kind not in one for _, one in entries["request"]], bool)
    if "windows" in values:
        _enclose_windows(values)
    if options.due_after:
        values["latest"] = with_deadlines(
            values["latest"], timeline, entries["request"], options.due_after
        )
    has_bags = "courier" in values and "on_board" in values
    with_bags = set(values["courier"][values["on_board"]].tolist()) if has_bags else set()
    check_windows(timeline, entries, due_follows_ready=due_follows_ready, with_bags=with_bags)
    faults.raise_if_any()

    problem = Problem(
        request_ids=request_ids,
        courier_ids=courier_ids,
        metric=metric,
        unit=unit,
        places=places.nodes,
        has_destination=np.array(["destination" in one for _, one in entries["courier"]], bool),
        backup=Backup(
            places.depot,
            is_depot_given="depot" in entries["backup"][0][1],
            **{f.key: float(values[f.name][0]) for f in BACKUP},
        ),
        name=name,
        clock=timeline.clock,
        notes=tuple(timeline.notes),
        **tables,
        rule_values={field.name: values[field.name] for field in OPTIONAL if field.name in values},
        **{field.name: values[field.name] for field in BASIC},  # type: ignore[arg-type]
    )
    check_amounts(problem, entries, faults)
    check_bags(problem, faults)
    warn_of_idle_fields(problem, entries, faults)
    if places.area:
        warn_of_far_points(problem, places.area, places.paths, faults)
    return with_fleet(problem, options.fleet) if options.fleet else problem


def _enclose_windows(values: dict[str, np.ndarray]) -> None:
    """One window alone is no more than `earliest` and `latest`."""
    windows = values["windows"]
    for stop in np.flatnonzero(windows.astype(bool)).tolist():
        values["earliest"][stop] = windows[stop][0][0]
        values["latest"][stop] = max(closes for _, closes in windows[stop])
        if len(windows[stop]) == 1:
            windows[stop] = ()


def _owners(reader: FieldReader, top: dict[str, Any], options: Options) -> dict[str, Entries]:
    """The file's objects, by the owners of model/fields.py."""
    requests = _entries(reader, top, "requests", limits.MAX_REQUESTS)
    couriers = _entries(reader, top, "couriers", limits.MAX_COURIERS)
    stops = [
        ((*path, kind), _stop(reader, path, request, kind))
        for kind in STOP_TYPES
        for path, request in requests
    ]
    vehicle = reader.entry(top.get("backup", {}), ("backup",), KEYS["backup"])
    vehicle |= reader.entry(options.backup, ("backup",), KEYS["backup"])
    return {
        "request": requests,
        "stop": stops,
        "courier": couriers,
        "backup": [(("backup",), vehicle)],
    }


def _stop(reader: FieldReader, path: KeyPath, request: dict[str, Any], kind: str) -> dict[str, Any]:
    if kind == "delivery" or not is_yes(request.get("on_board")):
        is_needed = kind == "delivery" and (
            "pickup" not in request or is_yes(request.get("on_board"))
        )
        if kind not in request and not is_needed:
            return Unreadable()
        return reader.part(request, path, kind, KEYS["stop"])
    reader.require(request, path, "courier", "Say in whose bag this parcel on board is.")
    if kind in request:
        reader.faults.add((*path, kind), "a parcel on board has no pickup. Drop one of the two.")
    return Unreadable()


def _spots(entries: Mapping[str, Entries]) -> list[tuple[KeyPath, dict[str, Any], str]]:
    """Where each node's place stands."""
    couriers = entries["courier"]
    return [
        *((path, stop, "at") for path, stop in entries["stop"]),
        *((path, one, "origin") for path, one in couriers),
        *(
            (path, one, "destination" if "destination" in one else "origin")
            for path, one in couriers
        ),
    ]


def _points(reader: FieldReader, entries: Mapping[str, Entries], travel: PointTravel) -> _Places:
    spots, [(path, vehicle)] = _spots(entries), entries["backup"]
    points = np.array([reader.point(*spot, travel.metric) for spot in spots]).reshape(-1, 2)
    paths = [(*path, key) for path, _, key in spots]
    count = len(entries["request"])
    has_pickup = np.array(["pickup" in one for _, one in entries["request"]], bool)
    trips = np.stack([points[:count], points[count : 2 * count]], 1)
    has_delivery = np.array(["delivery" in one for _, one in entries["request"]], bool)
    others = [trips[~has_pickup, 1], trips[~has_delivery, 0], points[2 * count :]]
    area = Area.of(travel, trips[has_pickup & has_delivery], np.concatenate(others))
    if "depot" in vehicle:
        depot = np.array(reader.point(path, vehicle, "depot", travel.metric))
        return _Places(points, depot, [*paths, (*path, "depot")], area)
    # Without any pickup, parcels come from where the couriers start.
    origins = points[2 * count :][: len(entries["courier"])]
    sources = trips[has_pickup, 0] if has_pickup.any() or not count else origins
    return _Places(
        points, default_depot(sources if len(sources) else trips[:, 1], area), paths, area
    )


def _rows(reader: FieldReader, entries: Mapping[str, Entries], minutes: np.ndarray) -> _Places:
    rows = np.array([reader.index(*spot, len(minutes)) for spot in _spots(entries)], int)
    for path, request in entries["request"]:
        if not is_yes(request.get("on_board")):
            reader.require(request, path, "backup_cost", "With a matrix, give it for each request.")
    return _Places(rows, np.zeros(2), [])


def _file(reader: FieldReader, data: object, options: Options) -> dict[str, Any]:
    check_version(data, reader.faults)
    if isinstance(data, Mapping) and "routes" in data and "requests" not in data:
        reader.faults.add((), "this is a plan, not a problem. Give the problem's file first.")
        reader.faults.raise_if_any()
    top = reader.entry(data, (), FILE_KEYS)
    return top | {key: value for key in ("unit", "metric") if (value := getattr(options, key))}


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
    seen: dict[str, KeyPath] = {}
    for path, entry in entries:
        if not reader.require(entry, path, "id", "Give each its own."):
            continue
        value, field = entry["id"], (*path, "id")
        name = str(value) if is_name(value) else ""
        if not name.strip() or UNPRINTABLE.search(name) or len(name) > limits.MAX_ID_LENGTH:
            remedy = f"Use 1 to {limits.MAX_ID_LENGTH} printable characters."
            reader.faults.add(field, f"{quote(value)} is no usable id. {remedy}")
        elif seen.setdefault(name, field) != field:
            first = reader.faults.locate(seen[name])
            reader.faults.add(field, f"duplicate id {quote(name)}, as at {first}. Rename one.")
    return tuple(seen)
