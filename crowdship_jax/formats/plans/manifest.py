"""A plan stop by stop, as rows to hand out."""

from __future__ import annotations

from typing import Any

import numpy as np

from crowdship_jax.formats.plans.json_file import leave_times
from crowdship_jax.formats.problems.sheet_writing import place_cells
from crowdship_jax.model.plan import CheckedPlan, Visit, delays, overtime

HEADER = ("courier", "stop", "request", "type")
COLUMNS = (
    *("leave", "leave_minutes", "arrival", "departure", "earliest", "latest", "target", "load"),
    *("cost", "minutes_late", "minutes_past_target", "minutes_past_shift"),
    *("reason", "late", "call_at", "explanation"),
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
    targets = problem.values("target")

    def stop_cells(node: int) -> dict[str, Any]:
        limits = {"earliest": problem.earliest[node] or np.inf, "latest": problem.latest[node]}
        limits["target"] = targets[node]
        times = {key: clock.write(time) for key, time in limits.items() if time < np.inf}
        return place_cells(problem, problem.places[node]) | times

    def visit_cells(visit: Visit) -> dict[str, Any]:
        cells = visit._asdict() | leave_times(clock, visit)
        cells |= {"arrival": clock.write(visit.arrival), "departure": clock.write(visit.departure)}
        if visit.type == "move":
            return cells | place_cells(problem, plan.places[visit.node]) | {"request": None}
        cells |= {key: round(minutes, 2) for key, minutes in delays(problem, visit).items()}
        return cells | stop_cells(visit.node) | {"late": "yes" if "minutes_late" in cells else None}

    rows: list[dict[str, Any]] = []
    for route in plan.itineraries:
        for number, visit in enumerate(route.visits, 1):
            rows.append({"courier": route.courier, "stop": number} | visit_cells(visit))
        rows[-1]["cost"] = round(route.cost, 2)
        if minutes := overtime(problem, route):
            rows[-1]["minutes_past_shift"] = round(minutes, 2)
    for leftover in plan.backup:
        row = {"type": "backup", **leftover._asdict(), "cost": round(leftover.cost, 2)}
        row["late"] = "yes" if leftover.late else "no"
        row["call_at"] = None if leftover.call_at is None else clock.write(leftover.call_at)
        rows.append(row | stop_cells(leftover.number + problem.num_requests))
    filled = {key for row in rows for key, cell in row.items() if cell is not None}
    columns = [key for key in COLUMNS if key in ALWAYS or key in filled]
    header = [*HEADER, *place_cells(problem, None), *columns]
    return [header, *([row.get(key) for key in header] for row in rows)]
