"""A warning for points that are probably mistyped."""

from __future__ import annotations

import numpy as np

from crowdship_jax.formats.faults import Faults, KeyPath, warn
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import Area


def warn_of_far_points(problem: Problem, area: Area, fields: list[KeyPath], faults: Faults) -> None:
    """`fields` names each node and then, if it was given, the backup depot."""
    points = np.vstack([problem.places, problem.backup.depot])[: len(fields)]
    is_far = ~area.holds(points)
    is_far[np.flatnonzero(~problem.has_stop)] = False  # these repeat another node
    far = {fields[index]: index for index in np.flatnonzero(is_far)}
    doubts = Faults(faults.locate)
    for field, index in far.items():
        is_swapped = area.holds(points[index, ::-1])
        remedy = "Are its two coordinates swapped?" if is_swapped else "Check its coordinates."
        if index < problem.num_requests and not problem.backup.is_depot_given:
            remedy += " It does not count toward the backup depot."
        distance = f"{problem.between(points[index], area.middle):,.0f} {problem.unit}"
        doubts.add(
            field, f"this point is far from the others, {distance} from their middle. {remedy}"
        )
    for line in doubts.lines():
        warn(line)
