"""A warning for points that are probably mistyped."""

from __future__ import annotations

import numpy as np

from crowdship_jax.formats.faults import Faults, KeyPath, warn
from crowdship_jax.model.problem import Problem

FAR = 12  # times the median distance from the middle
MAX_WARNINGS = 10


def warn_of_far_points(problem: Problem, fields: list[KeyPath], faults: Faults) -> None:
    """`fields` names each node and then, if it was given, the backup depot."""
    points = np.vstack([problem.places, problem.backup.depot])[: len(fields)]
    distinct = np.unique(points, axis=0)
    if len(distinct) < 4:
        return
    middle = np.median(distinct, 0)
    if problem.metric == "haversine" and np.ptp(distinct[:, 0]) > 180:  # across the date line
        middle[0] = np.median(distinct[:, 0] % 360)
    reach = FAR * np.median(problem.between(distinct, middle))
    distance = problem.between(points, middle)
    distance[np.flatnonzero(problem.values("on_board"))] = 0  # these pickups repeat an origin
    far = {fields[index]: index for index in np.flatnonzero(distance > reach)}
    for field, index in list(far.items())[:MAX_WARNINGS]:
        is_swapped = problem.between(points[index, ::-1], middle) <= reach
        remedy = "Are its two coordinates swapped?" if is_swapped else "Check its coordinates."
        warn(
            f"{faults.locate(field)}: this point is far from the others, "
            f"{distance[index]:,.0f} {problem.unit} from their middle. {remedy}"
        )
    if len(far) > MAX_WARNINGS:
        warn(f"{faults.locate(())}: {len(far) - MAX_WARNINGS} more points are far from the others.")
