"""The latest time to set off for each stop, so that nobody waits long at a door."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crowdship_jax.model import rules
from crowdship_jax.model.breaks import Pause
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.timetable import Timetable


def latest_leaves(problem: Problem, table: Timetable) -> np.ndarray:
    """[route, position] Followed, they break no rule, add no cost and end no route later."""
    leaves, windows = table.leave.copy(), problem.open_windows
    in_window = table.service - table.overrun
    columns = table.nodes, table.ride, table.service, in_window, table.departure
    cells = (one.tolist() for one in (*columns, _soft_limits(problem, table)))
    for row, route in enumerate(zip(*cells, strict=True)):
        visits = list(zip(*route, strict=True))[: table.lengths[row]]
        ends_by = table.free[row, len(visits)]
        for position, (stop, ride, work, inside, ends, limit) in reversed(list(enumerate(visits))):
            latest = min(ends_by, limit) - work
            begins = ((opens, min(latest, closes - inside)) for opens, closes in windows[stop])
            begin = max([ends - work, *(time for opens, time in begins if time >= opens)])
            pauses = [one for one in table.pauses.get(row, ()) if one.position == position]
            leaves[row, position] = max(_sets_off(begin, ride, pauses), leaves[row, position])
            ends_by = min([leaves[row, position], *(one.begin for one in pauses)])
    return _if_breaks_agree(problem, table, leaves) if table.pauses else leaves


def _soft_limits(problem: Problem, table: Timetable) -> np.ndarray:
    """By when each stop must end for its target and its `max_ride`."""
    limits = np.full(table.nodes.shape, np.inf)
    if "target" in problem.features:
        limits = table.at_stops(problem.values("target"), np.inf)
    if "max_ride" in problem.features:  # from the pickup as planned, which only gets later
        limits = np.minimum(limits, table.ride_limit)
    return limits


def _sets_off(arrival: float, ride: float, pauses: Sequence[Pause]) -> float:
    """The breaks stay where they are, and as much of the ride as can comes after them."""
    for pause in reversed(pauses):
        if arrival - pause.end >= ride:
            break
        arrival, ride = pause.begin, ride - (arrival - pause.end)
    return arrival - ride


def _if_breaks_agree(problem: Problem, table: Timetable, leaves: np.ndarray) -> np.ndarray:
    """Later stops may move a break. A route for which that is worse keeps its early times."""
    routes, times = (
        [row[:length] for row, length in zip(values.tolist(), table.lengths, strict=True)]
        for values in (table.nodes, leaves)
    )
    followed = Timetable(problem, routes, table.couriers, times)
    is_worse = rules.prices(problem, followed) > rules.prices(problem, table) + TOLERANCE
    is_worse |= followed.departure[:, -1] > table.departure[:, -1] + TOLERANCE
    is_worse |= (followed.free > followed.leave + TOLERANCE).any(1)
    for rule in rules.rules_for(problem):
        is_worse |= (rule.excess(problem, followed) > TOLERANCE).any(1)
    return np.where(is_worse[:, None], table.leave, leaves)
