"""The methods that prove optimality. They run on the host, one problem after another."""

from __future__ import annotations

import time
from typing import Any

from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.solving.batch import Limits
from crowdship_jax.solving.events import Interrupted, Listener, Progress


def solve_on_host(
    problems: list[Problem], method: str, limits: Limits, on_event: Listener
) -> list[Plan]:
    from crowdship_jax.baselines import exact, milp

    for problem in problems:
        (exact if method == "exact" else milp).check_size(problem)
    plans: list[Any] = [None] * len(problems)
    try:
        for index, problem in enumerate(problems):
            started, details = time.perf_counter(), {}
            if method == "exact":
                routes = exact.solve_exact(problem)
            else:
                seconds = _seconds(limits, len(problems) - index)
                routes, details["bound"] = milp.solve_milp(problem, seconds)
            spent = time.perf_counter() - started
            plans[index] = make_plan(problem, routes, solve_seconds=spent, details=details)
            on_event(Progress((index + 1) / len(problems), None))
    except KeyboardInterrupt:
        raise Interrupted(plans) from None
    return plans


def _seconds(limits: Limits, problems_left: int) -> float | None:
    allowed = [] if limits.seconds_each is None else [limits.seconds_each]
    if limits.seconds is not None:
        left = limits.started + limits.seconds - time.perf_counter()
        allowed.append(max(left / problems_left, 1e-3))
    return min(allowed, default=None)
