"""A plan or a log as a route map beside the couriers' timeline."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from crowdship_jax.model.plan import CheckedPlan
from crowdship_jax.plots.figures import drawing
from crowdship_jax.plots.route_map import draw_map
from crowdship_jax.plots.style import shortened
from crowdship_jax.plots.timeline import draw_timeline


def plot_plan(plan: CheckedPlan, path: str | Path) -> None:
    problem = plan.problem
    routes = sorted(plan.itineraries, key=lambda route: problem.start[route.number])
    height = float(np.clip(1.8 + 0.115 * len(routes), 6.5, 16))
    with drawing(path, 7 + 1.05 * height, height) as figure:
        chart, timeline = figure.subplots(1, 2, width_ratios=[height, 7])
        draw_map(chart, plan, routes)
        draw_timeline(timeline, plan, routes, height)
        served = problem.num_requests - len(plan.unserved)
        figure.suptitle(
            f"{shortened(problem.name, 40) or 'Plan'}: cost {plan.cost:,.2f}. {len(routes)} of "
            f"{problem.num_couriers} couriers carry {served} of {problem.num_requests} requests.",
            fontsize=13,
        )
