"""Plans as users get them: checked, priced, and able to save and draw themselves."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from crowdship_jax.model import checker
from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.log import Leaves, Moves, Relocation, StopLists, make_log
from crowdship_jax.model.plan import CheckedPlan, Itinerary, Visit
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import Leftover, with_call

__all__ = ["Itinerary", "Plan", "Relocation", "Visit", "make_plan"]


class Plan(CheckedPlan):
    """Made by `make_plan`. All but the routes and their costs is worked out when first used."""

    def save(self, path: str | Path) -> None:
        """By extension: plan .json, a .csv or .xlsx manifest, .geojson, a .html map, or .sol."""
        from crowdship_jax.formats.plans.writing import write_plan

        write_plan(self, path)

    def plot(self, path: str | Path) -> None:
        """Draw the routes beside the couriers' timeline, as .png, .svg or .pdf."""
        from crowdship_jax.plots.plan import plot_plan

        plot_plan(self, path)


def make_plan(
    problem: Problem,
    routes: StopLists,
    *,
    method: str = "",
    seed: int | None = None,
    compile_seconds: float = 0.0,
    solve_seconds: float = 0.0,
    details: dict[str, Any] | None = None,
    leaves: Leaves | None = None,
    moves: Moves | None = None,
    backup: Iterable[Leftover] = (),
) -> Plan:
    """Check and price `routes[courier]`; raises `checker.BrokenPlan` if they break a rule.

    Couriers beyond the last route deliver what they have on board, and do nothing else.

    `leaves[courier][stop]`, when the courier set off, or `moves[courier]`, a list of `Relocation`,
    make it the log of a live day. `backup` gives the reasons for some of the requests left over.
    """
    if any(len(stops) for stops in routes[problem.num_couriers :]):
        raise checker.BrokenPlan(["There are more routes than couriers."])
    kept = tuple(
        tuple(stops.tolist() if isinstance(stops, np.ndarray) else map(int, stops))
        for stops in routes[: problem.num_couriers]
    )
    if len(kept) < problem.num_couriers:
        kept += bags_of(problem).routes[len(kept) :]
    log = None if leaves is None and moves is None else make_log(problem, kept, leaves, moves)
    costs = checker.route_costs(problem, kept, log=log)
    count = problem.num_requests
    visits = np.bincount(np.fromiter(chain.from_iterable(kept), int), minlength=2 * count)
    if np.isinf(costs).any() or visits.max(initial=0) > 1:
        raise checker.BrokenPlan(checker.violations(problem, kept, log=log))
    unserved = np.flatnonzero(visits[:count] + visits[count:] == 0)
    return Plan(
        problem=problem,
        routes=kept,
        route_costs=costs,
        unserved=unserved,
        cost=float(costs.sum() + problem.backup_cost[unserved].sum()),
        method=method,
        seed=seed,
        compile_seconds=compile_seconds,
        solve_seconds=solve_seconds,
        details=dict(details or {}),
        log=log,
        given_backup=_priced(problem, unserved, backup),
    )


def _priced(
    problem: Problem, unserved: np.ndarray, backup: Iterable[Leftover]
) -> tuple[Leftover, ...]:
    names = {number: problem.request_ids[number] for number in unserved.tolist()}
    entries = tuple(backup)
    if wrong := [one.request for one in entries if names.get(one.number) != one.request]:
        fault = "Request {} has a backup entry, but is on a route or has another number."
        raise checker.BrokenPlan(list(map(fault.format, wrong)))
    costs = problem.backup_cost.tolist()
    return tuple(with_call(one._replace(cost=costs[one.number]), one.call_at) for one in entries)
