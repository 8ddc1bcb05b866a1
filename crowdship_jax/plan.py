"""Plans as users get them: checked, priced, and able to save and draw themselves."""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from crowdship_jax.model import checker
from crowdship_jax.model.plan import CheckedPlan, Itinerary, Visit
from crowdship_jax.model.problem import Problem

__all__ = ["Itinerary", "Plan", "Visit", "make_plan"]


class Plan(CheckedPlan):
    """Made by `make_plan`. All but the routes and their costs is worked out when first used."""

    def save(self, path: str | Path) -> None:
        """By extension: plan .json, a .csv or .xlsx manifest, .geojson, or Li & Lim's .sol."""
        from crowdship_jax.formats.plans.writing import write_plan

        write_plan(self, path)

    def plot(self, path: str | Path) -> None:
        """Draw the routes beside the couriers' timeline, as .png, .svg or .pdf."""
        from crowdship_jax.plots.plan import plot_plan

        plot_plan(self, path)


def make_plan(
    problem: Problem,
    routes: checker.StopLists,
    *,
    method: str = "",
    seed: int | None = None,
    compile_seconds: float = 0.0,
    solve_seconds: float = 0.0,
    details: dict[str, Any] | None = None,
) -> Plan:
    """Check and price `routes[courier]`; raises `checker.BrokenPlan` if they break a rule."""
    if any(len(stops) for stops in routes[problem.num_couriers :]):
        raise checker.BrokenPlan(["There are more routes than couriers."])
    kept = tuple(
        tuple(stops.tolist() if isinstance(stops, np.ndarray) else map(int, stops))
        for stops in routes[: problem.num_couriers]
    )
    kept += ((),) * (problem.num_couriers - len(kept))
    costs = checker.route_costs(problem, kept)
    visits = np.bincount(
        np.fromiter(chain.from_iterable(kept), int), minlength=problem.num_requests
    )
    if np.isinf(costs).any() or visits.max(initial=0) > 1:
        raise checker.BrokenPlan(checker.violations(problem, kept))
    unserved = np.flatnonzero(visits[: problem.num_requests] == 0)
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
    )
