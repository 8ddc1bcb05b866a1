"""What the host makes sure of before couriers are told: that the log of it keeps every rule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from crowdship_jax.live.outlook import Outlook
from crowdship_jax.model import checker, rules
from crowdship_jax.model.breaks import first_fit
from crowdship_jax.model.log import Relocation, make_log
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.timetable import Timetable
from crowdship_jax.solving.rule_arrays import needs_fleet_path

Routes = list[list[int]]
HOLDS_TRIED = (1, 3 / 4, 1 / 2, 1 / 4, 0)  # shares of the wait beyond the next decision


def broken_among(ahead: Outlook, routes: Mapping[int, Sequence[int]]) -> list[int]:
    """The couriers who cannot follow these routes.

    One who has worked and is left with no stop must still get home, and take the breaks.
    """
    problem, couriers = ahead.problem, list(routes)
    costs = checker.route_costs(problem, list(routes.values()), couriers)
    broken = [one for one, cost in zip(couriers, costs, strict=True) if cost == np.inf]
    going_home = [one for one in couriers if ahead.has_worked[one] and not routes[one]]
    if going_home and (needs_fleet_path(problem) or not problem.travel.has_coordinates):
        homes = problem.places[problem.destination(going_home)].tolist()
        nothing: Routes = [[] for _ in going_home]
        log = make_log(problem, nothing, None, [[Relocation(0, at, None)] for at in homes])
        costs = checker.route_costs(problem, nothing, going_home, log)
        broken += [one for one, cost in zip(going_home, costs, strict=True) if cost == np.inf]
    return broken


def restored(ahead: Outlook, before: Routes, found: Routes, broken: list[int]) -> Routes:
    """`found`, but the `broken` keep their routes from `before`, as do all whom that breaks."""
    count, routes, kept = ahead.problem.num_requests, list(found), set[int]()
    while broken:
        kept.update(broken)
        taken = {stop % count for courier in broken for stop in before[courier]}
        shorter = {}
        for courier, stops in enumerate(routes):
            if courier in kept:
                routes[courier] = before[courier]
            elif any(stop % count in taken for stop in stops):
                routes[courier] = shorter[courier] = [s for s in stops if s % count not in taken]
        broken = broken_among(ahead, shorter)
    return routes


def safe_holds(
    problem: Problem, routes: Routes, wanted: Mapping[int, float], soonest: float
) -> dict[int, float]:
    """Until when couriers may wait, of those who are `wanted` to wait until then.

    A hold lasts to the next decision, at `soonest`, or longer. It breaks no rule either way, adds
    no waiting pay, and ends before a break could begin.
    """
    if not (wanted and needs_fleet_path(problem)):
        return dict(wanted)
    couriers, breaks = np.array(list(wanted)), problem.values("breaks")
    latest = np.array(list(wanted.values()))
    for number, courier in enumerate(couriers.tolist()):
        for pause in breaks[courier][:1]:
            begin = first_fit(pause.windows, problem.start[courier], pause.duration)
            latest[number] = min(latest[number], begin)
    times = soonest + np.outer(latest - soonest, HOLDS_TRIED)
    leaves = np.column_stack([times, problem.start[couriers]])  # [courier, (holds, at once)]
    tried = np.repeat(couriers, leaves.shape[1])
    stops = [routes[courier] for courier in tried.tolist()]
    rows = zip(leaves.ravel().tolist(), stops, strict=True)
    table = Timetable(problem, stops, tried, [[at] + [np.nan] * (len(s) - 1) for at, s in rows])
    is_safe = np.ones(len(tried), bool)
    for rule in rules.rules_for(problem):
        is_safe &= ~(rule.excess(problem, table) > TOLERANCE).any(1)
    pay = (problem.values("waiting_pay")[tried] * table.waiting.sum(1)).reshape(leaves.shape)
    is_fine = (is_safe.reshape(leaves.shape) & (pay <= pay[:, -1:] + TOLERANCE))[:, :-1]
    holds = np.flatnonzero(is_fine[:, -1] & (latest >= soonest)).tolist()
    return {int(couriers[one]): float(times[one, is_fine[one].argmax()]) for one in holds}
