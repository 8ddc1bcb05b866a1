"""What the commands print. It is plain text, so that ids appear as they were typed."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crowdship_jax.plan import Plan

MAX_LINES = 20
SIGNS = {"pickup": "+", "delivery": "-", "move": "(moves)"}


def print_error(error: object) -> None:
    print(f"error: {error}", file=sys.stderr)


def print_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_summaries(plans: Mapping[str, Plan]) -> None:
    """By their problems' names, each in the terms of its own format."""
    from crowdship_jax.formats.problems.li_lim import benchmark_sentence
    from crowdship_jax.formats.vroom import is_from_vroom

    theirs = {name: plan for name, plan in plans.items() if is_from_vroom(plan.problem)}
    if ours := {name: plan for name, plan in plans.items() if name not in theirs}:
        _print_summary(list(ours.values()), list(ours))
    if theirs:
        header = ["problem", "VROOM's cost", "routes", "unassigned", "seconds"]
        print_table([header, *([name, *_vroom_cells(plan)] for name, plan in theirs.items())])
    for name, plan in ours.items():
        if plan.problem.objective:
            print(f"{name}: " * (len(plans) > 1) + benchmark_sentence(plan))


def _vroom_cells(plan: Plan) -> list[str]:
    from crowdship_jax.formats.vroom import plan_to_vroom

    summary = plan_to_vroom(plan)["summary"]
    totals = (str(summary[key]) for key in ("cost", "routes", "unassigned"))
    return [*totals, f"{plan.solve_seconds:.2f}"]


def _print_summary(plans: Sequence[Plan], names: Sequence[str]) -> None:
    rows = [["problem", "cost", "all backup", "saving", "couriers used", "to backup", "seconds"]]
    for name, plan in zip(names, plans, strict=True):
        problem = plan.problem
        used = f"{plan.couriers_used} of {problem.num_couriers}"
        left = f"{len(plan.unserved)} of {problem.num_requests}"
        costs = _costs(plan.cost, _all_backup(plan))
        rows.append([name, *costs, used, left, f"{plan.solve_seconds:.2f}"])
    if len(plans) > 1:
        cost = sum(plan.cost for plan in plans) / len(plans)
        all_backup = sum(map(_all_backup, plans)) / len(plans)
        rows.append([f"mean of {len(plans)}", *_costs(cost, all_backup), "", "", ""])
    print_table(rows)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())


def _all_backup(plan: Plan) -> float:
    """Parcels on board are still delivered by their couriers."""
    from crowdship_jax.plan import make_plan

    return make_plan(plan.problem, []).cost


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
        stops = " ".join(SIGNS[visit.type] + visit.request for visit in route.visits)
        print(f"  {route.courier}: {stops}")


def print_reasons(plan: Plan) -> None:
    """All that falls short: what is late, and what goes to the backup vehicle."""
    from crowdship_jax.model.reasons import NOT_EXAMINED

    print_delays(plan)
    leftovers = sorted(plan.backup, key=lambda leftover: leftover.reason == NOT_EXAMINED)
    lines = [f"{one.request} ({one.reason}): {one.explanation}" for one in leftovers]
    _print_list("Left to the backup vehicle:", lines)


def print_delays(plan: Plan) -> None:
    from crowdship_jax.model.plan import delays, overtime

    problem, late, past_target = plan.problem, [], []
    for route in plan.itineraries if problem.features else ():
        for visit in route.visits:
            missed = delays(problem, visit)
            if minutes := missed.get("minutes_late"):
                late.append(f"{route.courier} delivers {visit.request} {minutes:.2f} min late.")
            if minutes := missed.get("minutes_past_target"):
                past_target.append((visit.node, minutes))
        if minutes := overtime(problem, route):
            late.append(f"{route.courier} works {minutes:.2f} min past the end of the shift.")
    _print_list("Parcels on board can no longer be delivered in time:", late)
    if past_target:
        late_cost = problem.values("late_cost")
        cost = sum(late_cost[node] * minutes for node, minutes in past_target)
        worst = max(minutes for _, minutes in past_target)
        print(f"Targets missed: {len(past_target)}, by up to {worst:.2f} min, costing {cost:.2f}.")


def _print_list(heading: str, lines: Sequence[str]) -> None:
    if lines:
        print(heading, *lines[:MAX_LINES], sep="\n  ")
    if len(lines) > MAX_LINES:
        print(f"  ... and {len(lines) - MAX_LINES} more, which a saved plan lists.")
