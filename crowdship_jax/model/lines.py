"""Where a plan's routes run on a map."""

from __future__ import annotations

import numpy as np

from crowdship_jax.model.plan import CheckedPlan
from crowdship_jax.model.problem import Problem


def is_on_map(problem: Problem) -> bool:
    """Whether its places have longitudes and latitudes."""
    return problem.metric == "haversine" or problem.coordinates is not None


def points_of(problem: Problem, places: np.ndarray) -> np.ndarray:
    """[place, 2] as a map or a flat grid shows them; nan where a matrix's row has no point."""
    if problem.minutes is None:
        return places
    if problem.coordinates is None:
        return np.full((len(places), 2), np.nan)
    return problem.coordinates[places]


def leg_lines(plan: CheckedPlan, courier: int) -> list[np.ndarray]:
    """A line [point, 2] for each leg of `plan.path(courier)`: by the streets, or else straight.

    A leg from or to a place without a point has an empty line.
    """
    problem = plan.problem
    points = points_of(problem, plan.places[plan.path(courier)])
    known = np.flatnonzero(~np.isnan(points).any(1)).tolist()
    lines = [points[known[index : index + 2]] for index in range(len(known) - 1)]
    if problem.streets is not None and lines:
        lines = problem.streets.lines(problem.values("profile")[courier], points[known])
    found = {a: line for a, b, line in zip(known, known[1:], lines, strict=False) if b == a + 1}
    return [found.get(leg, np.zeros((0, 2))) for leg in range(len(points) - 1)]
