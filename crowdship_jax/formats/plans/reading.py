"""Any plan, ours or edited by hand, read back and judged against its problem."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import to_float
from crowdship_jax.formats.cells.sheets import (
    Sheet,
    cell_text,
    csv_sheet,
    is_workbook,
    workbook_sheets,
)
from crowdship_jax.formats.cells.table import heading_test, read_table
from crowdship_jax.formats.cells.text import decode, parse_json, read_bytes
from crowdship_jax.formats.faults import Faults, KeyPath, quote, suggest, warn
from crowdship_jax.formats.problems import li_lim
from crowdship_jax.formats.problems.json_file import locate_key
from crowdship_jax.formats.versions import check_version
from crowdship_jax.model import checker
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan

COST_TOLERANCE = 0.01
MAX_ROWS = 4 * limits.MAX_REQUESTS
MANIFEST_HEADINGS = {name: name for name in ("courier", "request", "type", "stop")}
TYPES = {"pickup": "pickup", "delivery": "delivery", "dropoff": "delivery"}


@dataclass
class StatedPlan:
    """What a plan file says, by name."""

    routes: list[tuple[str, list[tuple[str, str]]]] = field(default_factory=list)
    backup: list[str] = field(default_factory=list)
    cost: float | None = None
    violations: list[str] = field(default_factory=list)


def read_plan(
    problem: Problem, path: str | Path, *, complete: bool = False, encoding: str | None = None
) -> Plan:
    """The plan in a plan file, a manifest or a Li & Lim solution, with its times worked out anew.

    Raises `checker.BrokenPlan` with every rule broken. Requests that it lacks go to backup, unless
    it must be `complete`: then those, and a wrong stated cost, count as broken rules.
    """
    stated = _read_stated(problem, Path(path), encoding)
    found = stated.violations
    requests = _Ids("request", problem.request_ids, found)
    fleet = _Ids("courier", problem.courier_ids, found)
    couriers, routes, listed = [], [], set()
    for name, stops in stated.routes:
        known = [(requests.find(request), kind) for request, kind in stops]
        nodes = [
            n + problem.num_requests * (kind == "delivery") for n, kind in known if n is not None
        ]
        listed |= {node % problem.num_requests for node in nodes}
        if (courier := fleet.find(name)) is not None and nodes:
            couriers.append(courier)
            routes.append(nodes)
    for courier, count in Counter(couriers).items():
        if count > 1:
            found.append(f"Courier {problem.courier_ids[courier]} has {count} routes.")
    found += checker.violations(problem, routes, couriers)
    backup = Counter(n for name in stated.backup if (n := requests.find(name)) is not None)
    for request, name in enumerate(problem.request_ids):
        if backup[request] > 1:
            found.append(f"Request {name} stands {backup[request]} times under backup.")
        if backup[request] and request in listed:
            found.append(f"Request {name} stands both on a route and under backup.")
        if complete and not backup[request] and request not in listed:
            found.append(f"Request {name} is missing: it is on no route and not under backup.")
    if not found:
        stops_of = dict(zip(couriers, routes, strict=True))
        plan = make_plan(problem, [stops_of.get(one, ()) for one in range(problem.num_couriers)])
        if not complete or stated.cost is None or abs(stated.cost - plan.cost) <= COST_TOLERANCE:
            return plan
        found.append(
            f"The stated cost of {stated.cost:.2f} is off by {abs(stated.cost - plan.cost):.2f}: "
            f'the routes are feasible and the plan costs {plan.cost:.2f}. Correct or delete "cost".'
        )
    raise checker.BrokenPlan(list(dict.fromkeys(found)), str(path))


class _Ids:
    """Finds an id also after a spreadsheet has trimmed it or dropped its leading zeros."""

    def __init__(self, kind: str, ids: Sequence[str], violations: list[str]) -> None:
        self.kind, self.violations = kind, violations
        self.exact = {name: index for index, name in enumerate(ids)}
        counts = Counter(map(self._loose, ids))
        self.loose = {
            key: index for index, key in enumerate(map(self._loose, ids)) if counts[key] == 1
        }

    @staticmethod
    def _loose(name: str) -> str:
        name = unicodedata.normalize("NFC", name).strip().lstrip("'").casefold()
        return name.lstrip("0") if name.isdecimal() else name

    def find(self, name: str) -> int | None:
        index = self.exact.get(name, self.loose.get(self._loose(name)))
        if index is None:
            self.violations.append(f"The problem has no {self.kind} {quote(name)}.")
        return index


def _read_stated(problem: Problem, path: Path, encoding: str | None) -> StatedPlan:
    content = read_bytes(path)
    is_heading = heading_test(MANIFEST_HEADINGS, {})
    if is_workbook(content):
        sheets = workbook_sheets(content, str(path)).values()
        empty = Sheet(str(path), list)
        return _from_manifest(max(sheets, key=lambda s: s.header(is_heading)[0], default=empty))
    text = decode(content, path, encoding)
    if path.suffix.lower() == ".json" or text.lstrip()[:1] in ("{", ""):
        return _from_json(parse_json(text, path), str(path))
    if routes := li_lim.solution_routes(text):
        return _from_solution(problem, routes, str(path))
    return _from_manifest(csv_sheet(text, str(path), is_heading))


def _stop_type(value: object) -> str | None:
    return (
        TYPES.get("".join(filter(str.isalpha, value)).lower()) if isinstance(value, str) else None
    )


def _from_json(data: Any, source: str) -> StatedPlan:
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

    scalar = str | int | float
    for index, route in enumerate(get(data, (), "routes", list) or []):
        stops = []
        for position, stop in enumerate(get(route, ("routes", index), "stops", list) or []):
            path = ("routes", index, "stops", position)
            kind = get(stop, path, "type", scalar)
            if kind is not None and not _stop_type(kind):
                faults.add((*path, "type"), f"{quote(kind)} is not known. Use pickup or delivery.")
            stops.append((str(get(stop, path, "request", scalar)), _stop_type(kind) or ""))
        stated.routes.append((str(get(route, ("routes", index), "courier", scalar)), stops))
    for index, entry in enumerate(get(data, (), "backup", list, needed=False) or []):
        name = (
            entry if isinstance(entry, scalar) else get(entry, ("backup", index), "request", scalar)
        )
        stated.backup.append(str(name))
    if (cost := get(data, (), "cost", scalar, needed=False)) is not None:
        try:
            stated.cost = to_float(cost)
        except ValueError as error:
            faults.add(("cost",), str(error))
    if len(stated.routes) > limits.MAX_COURIERS or sum(len(r[1]) for r in stated.routes) > MAX_ROWS:
        faults.add((), f"over the limit of {limits.MAX_COURIERS:,} routes or {MAX_ROWS:,} stops.")
    faults.raise_if_any()
    return stated


def _from_manifest(sheet: Sheet) -> StatedPlan:
    """A courier's rows are driven from top to bottom."""
    faults, stated = Faults(), StatedPlan()
    table = read_table(sheet, MANIFEST_HEADINGS, faults, MAX_ROWS)
    columns = ("courier", "request", "type")
    if missing := [name for name in columns if name not in table.position]:
        remedy = "Give plan JSON, a manifest as `solve` writes it, or a Li & Lim solution."
        faults.add(sheet.source, f"not a plan: no column {', '.join(missing)}. {remedy}")
        faults.raise_if_any()
    routes: dict[str, list[tuple[str, str]]] = {}
    numbers: dict[str, list[int]] = {}
    rows = zip(*map(table.cells, (*columns, "stop")), strict=True)
    for index, (courier, request, kind, number) in enumerate(rows):
        if request is None:
            faults.add(table.where(index, "request"), "missing. Fill in the request's id.")
        elif str(kind).lower() == "backup":
            stated.backup.append(cell_text(request))
        elif not (stop_type := _stop_type(kind)):
            remedy = suggest(str(kind), ["pickup", "delivery", "backup"])
            faults.add(table.where(index, "type"), f"{quote(kind or '')} is not known. {remedy}")
        elif courier is None:
            faults.add(table.where(index, "courier"), "missing. Fill in the courier's id.")
        else:
            routes.setdefault(cell_text(courier), []).append((cell_text(request), stop_type))
            if (text := cell_text(number)).isdecimal() and len(text) < 10:
                numbers.setdefault(cell_text(courier), []).append(int(text))
    faults.raise_if_any()
    if mixed := [name for name, given in numbers.items() if given != sorted(given)]:
        warn(
            f"{sheet.source}: the stop numbers of {quote(mixed[0])} are out of order. "
            "The order of the rows is what counts."
        )
    return replace(stated, routes=list(routes.items()))


def _from_solution(problem: Problem, routes: list[list[str]], source: str) -> StatedPlan:
    faults, stated = Faults(), StatedPlan()
    if not problem.task_numbers:
        faults.add(source, "a Li & Lim solution goes with its own problem file. Give that one.")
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
        named = [(problem.request_id(stop), problem.stop_type(stop)) for stop in stops]
        stated.routes.append((str(number), named))
    return stated
