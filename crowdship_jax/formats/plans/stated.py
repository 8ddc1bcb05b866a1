"""What a plan file, a manifest or a Li & Lim solution says, before it is judged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import EITHER_MARK, read_cell, to_float
from crowdship_jax.formats.cells.sheets import Sheet, cell_text, csv_sheet
from crowdship_jax.formats.cells.table import SUMS, Table, heading_test, read_table
from crowdship_jax.formats.cells.text import decode, parse_json, read_bytes
from crowdship_jax.formats.cells.times import minutes_on
from crowdship_jax.formats.cells.words import is_yes, label, squash
from crowdship_jax.formats.cells.workbooks import is_workbook, workbook_sheets
from crowdship_jax.formats.faults import Faults, KeyPath, locate_key, quote, suggest, warn
from crowdship_jax.formats.problems import li_lim
from crowdship_jax.formats.problems.field_reader import FieldReader
from crowdship_jax.formats.problems.matrix import place_name
from crowdship_jax.formats.versions import check_version
from crowdship_jax.formats.vroom.records import VroomInput
from crowdship_jax.formats.vroom.routes import as_plan_file, is_vroom_output
from crowdship_jax.model.problem import Problem

SAME_POINT = 1e-7  # degrees
MAX_ROWS = 4 * limits.MAX_REQUESTS
MANIFEST_HEADINGS = {name: name for name in ("courier", "request", "type", "stop")}
MANIFEST_HEADINGS |= {"leave": "leave", "leaveminutes": "leave_minutes"}
MANIFEST_HEADINGS |= {name: f"move_{name}" for name in ("x", "y", "lon", "lat", "place")}
TYPES = {"pickup": "pickup", "delivery": "delivery", "dropoff": "delivery", "move": "move"}


class StatedVisit(NamedTuple):
    request: str
    type: str
    leave: float | None = None
    at: Any = None  # of a move


@dataclass
class StatedPlan:
    """What a plan file says, by name."""

    routes: list[tuple[str, list[StatedVisit]]] = field(default_factory=list)
    backup: list[str] = field(default_factory=list)
    cost: float | None = None
    violations: list[str] = field(default_factory=list)
    reasons: dict[str, dict[str, Any]] = field(default_factory=dict)  # a log's own, by request

    @property
    def is_log(self) -> bool:
        return any(visit.leave is not None for _, visits in self.routes for visit in visits)


def read_stated(problem: Problem, path: Path, encoding: str | None) -> StatedPlan:
    content = read_bytes(path)
    is_heading = heading_test(MANIFEST_HEADINGS, {})
    if is_workbook(content):
        sheets = workbook_sheets(content, str(path)).values()
        empty = Sheet(str(path), list)
        return _from_manifest(
            problem, max(sheets, key=lambda s: s.header(is_heading)[0], default=empty)
        )
    text = decode(content, path, encoding)
    if path.suffix.lower() == ".json" or text.lstrip()[:1] in ("{", ""):
        data = parse_json(text, path)
        if isinstance(problem.source, VroomInput) and is_vroom_output(data):
            data = as_plan_file(data, problem.source, str(path))
        return _from_json(problem, data, str(path))
    if routes := li_lim.solution_routes(text):
        return _from_solution(problem, routes, str(path))
    return _from_manifest(problem, csv_sheet(text, str(path), is_heading))


def _stop_type(value: object) -> str | None:
    return TYPES.get("".join(filter(str.isalpha, label(value)))) if isinstance(value, str) else None


class _Leaves:
    """Reads when couriers set off. A file that says so once, or has a move, must always say so."""

    def __init__(self, problem: Problem, faults: Faults) -> None:
        self.clock, self.faults = problem.clock, faults
        self.is_needed = self.has_warned = False
        self.lacking: list[str | KeyPath] = []

    def read(self, where: str | KeyPath, kind: str, shown: object, exact: object) -> float | None:
        times = [self.time(where, value) for value in (exact, shown) if value is not None]
        self.is_needed |= bool(times) or kind == "move"
        if not times:
            self.lacking.append(where)
        elif max(times) - min(times) > 1 and not self.has_warned:
            self.has_warned = True
            place = where if isinstance(where, str) else self.faults.locate(where)
            warn(f"{place}: it differs from leave_minutes, which is what counts. Delete that one.")
        return times[0] if times else None

    def time(self, where: str | KeyPath, value: object) -> float:
        try:
            if abs(minutes := minutes_on(self.clock, value)) < limits.MAX_NUMBER:
                return minutes
            self.faults.add(where, f"{quote(value)} is too large. Times are minutes.")
        except ValueError as error:
            self.faults.add(where, str(error))
        return 0

    def report_lacking(self) -> None:
        for where in self.lacking if self.is_needed else ():
            self.faults.add(
                where, "missing. In a log, say for every stop when the courier set off."
            )


def _move_place(problem: Problem, faults: Faults, path: KeyPath, at: object) -> Any:
    reader, entry = FieldReader(faults), {} if at is None else {"at": at}
    if problem.minutes is None:
        return reader.point(path, entry, "at", problem.metric)
    if problem.coordinates is not None and isinstance(at, list):
        point = reader.point(path, entry, "at", "haversine")
        apart = np.nan_to_num(np.abs(problem.coordinates - point).max(1), nan=np.inf)
        if apart.min() > SAME_POINT:
            faults.add((*path, "at"), "no stop or courier is at this point. Move to one that is.")
        return int(apart.argmin())
    return reader.index(path, entry, "at", len(problem.minutes))


def _from_json(problem: Problem, data: Any, source: str) -> StatedPlan:
    faults, stated = Faults(partial(locate_key, source, data)), StatedPlan()
    check_version(data, faults)

    def get(entry: object, path: KeyPath, key: str, kinds: Any, *, needed: bool = True) -> Any:
        """A plan holds much that is only for its reader, so other keys are let be."""
        if not isinstance(entry, Mapping):
            faults.add(path, f"{quote(entry)} is not an object. Give one with {key!r}.")
            return None
        values = [value for name, value in entry.items() if name.strip().lower() == key]
        if not values or values[0] is None:
            if needed:
                faults.add((*path, key), "missing. Add it, and check that this file is a plan.")
        elif not isinstance(values[0], kinds):
            wanted = "a list" if kinds is list else "text or a number"
            faults.add((*path, key), f"{quote(values[0])} does not fit here. Give {wanted}.")
        else:
            return values[0]
        return None

    scalar, leaves = str | int | float, _Leaves(problem, faults)

    def visit(stop: object, path: KeyPath) -> StatedVisit:
        given = get(stop, path, "type", scalar)
        if not (kind := _stop_type(given) or "") and given is not None:
            remedy = "Use pickup or delivery, or move in a log."
            faults.add((*path, "type"), f"{quote(given)} is not known. {remedy}")
        times = (get(stop, path, key, scalar, needed=False) for key in ("leave", "leave_minutes"))
        leave = leaves.read((*path, "leave"), kind, *times) if kind else None
        if kind != "move":
            return StatedVisit(str(get(stop, path, "request", scalar)), kind, leave)
        at = get(stop, path, "at", object, needed=False)
        return StatedVisit("", kind, leave, _move_place(problem, faults, path, at))

    def reason(entry: Mapping[str, Any], path: KeyPath) -> dict[str, Any]:
        words = {key: entry.get(key) for key in ("reason", "explanation")}
        if not all(isinstance(text, str) and text.isprintable() for text in words.values()):
            return {}
        called = entry.get("call_at_minutes", entry.get("call_at"))
        call_at = None if called is None else leaves.time((*path, "call_at"), called)
        return words | {"late": is_yes(entry.get("late")), "call_at": call_at}

    for index, route in enumerate(get(data, (), "routes", list) or []):
        stops = enumerate(get(route, ("routes", index), "stops", list) or [])
        visits = [visit(stop, ("routes", index, "stops", position)) for position, stop in stops]
        stated.routes.append((str(get(route, ("routes", index), "courier", scalar)), visits))
    leaves.report_lacking()
    for index, entry in enumerate(get(data, (), "backup", list, needed=False) or []):
        path = ("backup", index)
        name = str(entry if isinstance(entry, scalar) else get(entry, path, "request", scalar))
        stated.backup.append(name)
        if isinstance(entry, Mapping) and leaves.is_needed and (words := reason(entry, path)):
            stated.reasons[name] = words
    if (cost := get(data, (), "cost", scalar, needed=False)) is not None:
        try:
            stated.cost = to_float(cost)
        except ValueError as error:
            faults.add(("cost",), str(error))
    if len(stated.routes) > limits.MAX_COURIERS or sum(len(r[1]) for r in stated.routes) > MAX_ROWS:
        faults.add((), f"over the limit of {limits.MAX_COURIERS:,} routes or {MAX_ROWS:,} stops.")
    faults.raise_if_any()
    return stated


def _from_manifest(problem: Problem, sheet: Sheet) -> StatedPlan:
    """A courier's rows are driven from top to bottom."""
    faults, stated = Faults(), StatedPlan()
    table = read_table(sheet, MANIFEST_HEADINGS, faults, MAX_ROWS)
    columns = ("courier", "request", "type")
    if missing := [name for name in columns if name not in table.position]:
        remedy = "Give plan JSON, a manifest as `solve` writes it, or a Li & Lim solution."
        faults.add(sheet.source, f"not a plan: no column {', '.join(missing)}. {remedy}")
        faults.raise_if_any()
    table.refuse_uncalculated(faults)
    routes: dict[str, list[StatedVisit]] = {}
    leaves = _Leaves(problem, faults)
    numbers: dict[str, list[int]] = {}
    rows = zip(*map(table.cells, (*columns, "stop", "leave", "leave_minutes")), strict=True)
    for index, (courier, request, kind, number, *times) in enumerate(rows):
        if squash(kind) == "break" or (request is kind is None and squash(courier) in SUMS):
            continue  # both are worked out anew
        if request is None and _stop_type(kind) != "move":
            faults.add(table.where(index, "request"), "missing. Fill in the request's id.")
        elif squash(kind) == "backup":
            stated.backup.append(cell_text(request))
        elif not (stop_type := _stop_type(kind)):
            remedy = suggest(str(kind), ["pickup", "delivery", "break", "backup", "move"])
            faults.add(table.where(index, "type"), f"{quote(kind or '')} is not known. {remedy}")
        elif courier is None:
            faults.add(table.where(index, "courier"), "missing. Fill in the courier's id.")
        else:
            times = [read_cell(cell, EITHER_MARK) for cell in times]
            leave = leaves.read(table.where(index, "leave"), stop_type, *times)
            at = _place_in_row(problem, table, index, faults) if stop_type == "move" else None
            visit = StatedVisit(cell_text(request), stop_type, leave, at)
            routes.setdefault(cell_text(courier), []).append(visit)
            if (text := cell_text(number)).isdecimal() and len(text) < 10:
                numbers.setdefault(cell_text(courier), []).append(int(text))
    leaves.report_lacking()
    faults.raise_if_any()
    if mixed := [name for name, given in numbers.items() if given != sorted(given)]:
        warn(
            f"{sheet.source}: the stop numbers of {quote(mixed[0])} are out of order. "
            "The order of the rows is what counts."
        )
    return replace(stated, routes=list(routes.items()))


def _place_in_row(problem: Problem, table: Table, index: int, faults: Faults) -> Any:
    axes = problem.travel.axes if problem.streets is None else ("lon", "lat")
    names = [f"move_{axis}" for axis in axes or ["place"]]
    cells = [table.cell(index, name) if name in table.position else None for name in names]
    at: Any = [read_cell(cell, EITHER_MARK) for cell in cells]
    if not axes:
        name = place_name(cells[0])
        at = problem.place_names.index(name) if name in problem.place_names else at[0]
    found = Faults(lambda path: f"{table.where(index)}, the place of the move")
    place = _move_place(problem, found, (), at)
    faults.found |= found.found
    return place


def _from_solution(problem: Problem, routes: list[list[str]], source: str) -> StatedPlan:
    faults, stated = Faults(), StatedPlan()
    if not problem.task_numbers:
        faults.add(source, "a .sol file goes with its own problem file. Give that one.")
    if sum(map(len, routes)) > MAX_ROWS:
        faults.add(
            source, f"over the limit of {MAX_ROWS:,} stops. Check that this is the right file."
        )
    faults.raise_if_any()
    nodes = {str(number): node for node, number in enumerate(problem.task_numbers)}
    for number, tasks in enumerate(routes, 1):
        tasks = [task for task in tasks if task != "0"]  # some solvers write the depot
        unknown = [task for task in tasks if task not in nodes]
        stated.violations += [f"The problem has no task {quote(task)}." for task in unknown]
        stops = [nodes[task] for task in tasks if task in nodes]
        named = [StatedVisit(problem.request_id(stop), problem.stop_type(stop)) for stop in stops]
        stated.routes.append((str(number), named))
    return stated
