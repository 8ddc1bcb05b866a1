"""A plan stop by stop, as rows to hand out."""

from __future__ import annotations

from typing import Any

import numpy as np

from crowdship_jax.formats.problems.sheet_writing import place_cells
from crowdship_jax.model.plan import CheckedPlan

HEADER = ("courier", "stop", "request", "type")
TIMES = ("arrival", "departure", "earliest", "latest")
REST = ("load", "cost", "reason", "late", "explanation")


def manifest_rows(plan: CheckedPlan) -> list[list[Any]]:
    """A route's cost stands at its last stop. A backup request's row shows its delivery."""
    problem = plan.problem

    def window(node: int) -> dict[str, Any]:
        limits = {"earliest": problem.earliest[node] or np.inf, "latest": problem.latest[node]}
        return {key: problem.clock.write(time) for key, time in limits.items() if time < np.inf}

    rows: list[dict[str, Any]] = []
    for route in plan.itineraries:
        for number, visit in enumerate(route.visits, 1):
            times = {key: problem.clock.write(getattr(visit, key)) for key in TIMES[:2]}
            stop = {"courier": route.courier, "stop": number, **visit._asdict(), **times}
            rows.append(
                stop | place_cells(problem, problem.places[visit.node]) | window(visit.node)
            )
        rows[-1]["cost"] = round(route.cost, 2)
    for leftover in plan.backup:
        delivery = leftover.number + problem.num_requests
        row = {"type": "backup", **leftover._asdict(), "cost": round(leftover.cost, 2)}
        row["late"] = "yes" if leftover.late else "no"
        rows.append(row | place_cells(problem, problem.places[delivery]) | window(delivery))
    header = [*HEADER, *place_cells(problem, None), *TIMES, *REST]
    return [header, *([row.get(key) for key in header] for row in rows)]
