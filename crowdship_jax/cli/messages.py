"""What the commands print. It is plain text, so that ids appear as they were typed."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crowdship_jax.plan import Plan

MAX_REASONS = 20


def print_error(error: object) -> None:
    print(f"error: {error}", file=sys.stderr)


def print_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_summary(plans: Sequence[Plan], names: Sequence[str]) -> None:
    rows = [["problem", "cost", "all backup", "saving", "couriers used", "to backup", "seconds"]]
    for name, plan in zip(names, plans, strict=True):
        problem = plan.problem
        used = f"{plan.couriers_used} of {problem.num_couriers}"
        left = f"{len(plan.unserved)} of {problem.num_requests}"
        costs = _costs(plan.cost, problem.backup_cost.sum())
        rows.append([name, *costs, used, left, f"{plan.solve_seconds:.2f}"])
    if len(plans) > 1:
        cost = sum(plan.cost for plan in plans) / len(plans)
        all_backup = sum(plan.problem.backup_cost.sum() for plan in plans) / len(plans)
        rows.append([f"mean of {len(plans)}", *_costs(cost, all_backup), "", "", ""])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())


def _costs(cost: float, all_backup: float) -> list[str]:
    return [
        f"{cost:.2f}",
        f"{all_backup:.2f}",
        f"{1 - cost / all_backup:.1%}" if all_backup else "-",
    ]


def print_routes(plan: Plan) -> None:
    if plan.itineraries:
        print("Routes (+ picks up, - delivers):")
    for route in plan.itineraries:
        stops = " ".join(f"{'+-'[v.type == 'delivery']}{v.request}" for v in route.visits)
        print(f"  {route.courier}: {stops}")


def print_reasons(plan: Plan) -> None:
    if plan.backup:
        print("Left to the backup vehicle:")
    for leftover in plan.backup[:MAX_REASONS]:
        print(f"  {leftover.request} ({leftover.reason}): {leftover.explanation}")
    if len(plan.backup) > MAX_REASONS:
        print(f"  ... and {len(plan.backup) - MAX_REASONS} more, which a saved plan lists.")
