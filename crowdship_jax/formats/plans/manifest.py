"""A plan stop by stop, as rows to hand out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from crowdship_jax.formats.cells.lists import amounts_text, windows_text
from crowdship_jax.formats.plans.json_file import leave_by_times, leave_times
from crowdship_jax.formats.problems.sheet_writing import place_cells
from crowdship_jax.model.breaks import Pause
from crowdship_jax.model.fields import Windows
from crowdship_jax.model.plan import CheckedPlan, Visit, delays, overtime
from crowdship_jax.model.problem import Problem

HEADER = ("courier", "stop", "request", "type")
COLUMNS = (
    *("leave", "leave_minutes", "arrival", "departure", "earliest", "latest", "windows", "target"),
    *("load", "amounts", "cost", "minutes_late", "minutes_past_target", "minutes_past_shift"),
    *("reason", "late", "call_at", "explanation", "leave_by"),
)
# The others stand only where some row fills them.
ALWAYS = (
    "arrival",
    "departure",
    "earliest",
    "latest",
    "load",
    "cost",
    "reason",
    "late",
    "explanation",
)


def manifest_rows(plan: CheckedPlan) -> list[list[Any]]:
    """A route's cost stands at its last stop. A backup request's row shows its delivery."""
    problem, clock = plan.problem, plan.problem.clock
    targets, windows = problem.values("target"), problem.values("windows")

    def window_cells(spans: Windows) -> dict[str, Any]:
        if len(spans) < 2:
            return {}
        shown = [[clock.write(end) if end < np.inf else None for end in span] for span in spans]
        return {"windows": windows_text(shown)}

    def break_cells(courier: int, pause: Pause) -> dict[str, Any]:
        spans = problem.values("breaks")[courier][pause.number].windows
        times = {"arrival": pause.begin, "departure": pause.end, "earliest": spans[0][0] or np.inf}
        times["latest"] = max(closes for _, closes in spans)
        cells = {key: clock.write(time) for key, time in times.items() if time < np.inf}
        head = {"courier": problem.courier_ids[courier], "type": "break"}
        return head | cells | window_cells(spans)

    def stop_cells(node: int) -> dict[str, Any]:
        limits = {"earliest": problem.earliest[node] or np.inf, "latest": problem.latest[node]}
        limits["target"] = targets[node]
        times = {key: clock.write(time) for key, time in limits.items() if time < np.inf}
        return _where(problem, problem.places[node]) | times | window_cells(windows[node])

    def visit_cells(visit: Visit) -> dict[str, Any]:
        cells = visit._asdict() | leave_times(clock, visit) | leave_by_times(clock, visit)
        if isinstance(cells.get("leave_by"), float):
            cells["leave_by"] = math.floor(cells["leave_by"] * 1e4 + 1e-3) / 1e4
        cells["amounts"] = amounts_text(visit.amounts) if visit.amounts else None
        cells |= {"arrival": clock.write(visit.arrival), "departure": clock.write(visit.departure)}
        if visit.type == "move":
            return cells | _where(problem, plan.places[visit.node]) | {"request": None}
        cells |= {key: round(minutes, 2) for key, minutes in delays(problem, visit).items()}
        return cells | stop_cells(visit.node) | {"late": "yes" if "minutes_late" in cells else None}

    rows: list[dict[str, Any]] = []
    for route in plan.itineraries:
        pauses = [(one.position, break_cells(route.number, one)) for one in route.breaks]
        for number, visit in enumerate(route.visits, 1):
            rows += [cells for position, cells in pauses if position == number - 1]
            rows.append({"courier": route.courier, "stop": number} | visit_cells(visit))
        rows[-1]["cost"] = round(route.cost, 2)
        if minutes := overtime(problem, route):
            rows[-1]["minutes_past_shift"] = round(minutes, 2)
        rows += [cells for position, cells in pauses if position == len(route.visits)]
    for leftover in plan.backup:
        row = {"type": "backup", **leftover._asdict(), "cost": round(leftover.cost, 2)}
        row["late"] = "yes" if leftover.late else "no"
        row["call_at"] = None if leftover.call_at is None else clock.write(leftover.call_at)
        rows.append(row | stop_cells(problem.stops_of(leftover.number)[-1]))
    filled = {key for row in rows for key, cell in row.items() if cell is not None}
    columns = [key for key in COLUMNS if key in ALWAYS or key in filled]
    header = [*HEADER, *_where(problem, None), *columns]
    return [header, *([row.get(key) for key in header] for row in rows)]


def _where(problem: Problem, place: Any) -> dict[str, Any]:
    """With `streets`, the matrix was made for the user, who knows only the points."""
    cells = place_cells(problem, place) if problem.streets is None else {}
    if problem.coordinates is None:
        return cells
    is_known = place is not None and not np.isnan(problem.coordinates[place, 0])
    lon, lat = problem.coordinates[place].tolist() if is_known else (None, None)
    return cells | {"lat": lat, "lon": lon}
