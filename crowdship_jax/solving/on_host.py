"""Run a `HostMethod` on one problem after another."""

from __future__ import annotations

from typing import Any

from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import seconds_needed
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.solving.call import Call, recorded
from crowdship_jax.solving.events import Interrupted, Progress
from crowdship_jax.solving.methods import HostMethod


def solve_on_host(
    problems: list[Problem], starts: list[Plan | None], method: HostMethod, call: Call
) -> list[Plan]:
    with call.stopwatch.paused():
        solver = method.load()
    for problem in problems:
        solver.check_size(problem)
    plans: list[Any] = [None] * len(problems)

    def solve(index: int, problem: Problem) -> None:
        def keep(routes: list[list[int]], details: dict[str, Any]) -> None:
            plans[index] = make_plan(problem, routes, details=details)

        with call.stopwatch.paused():
            solver.warm_up()
        started, seconds = call.stopwatch.read(), call.seconds_for(1 / (len(problems) - index))
        if seconds is not None:
            seconds = max(seconds - seconds_needed(problem, problem.num_requests), 1e-3)
        try:
            solver.solve(problem, seconds, keep)
        finally:
            if plans[index]:
                timed = recorded(plans[index], solve_seconds=call.stopwatch.read() - started)
                plans[index] = call.finish(timed, starts[index])

    try:
        for index, problem in enumerate(problems):
            solve(index, problem)
            call.on_event(Progress((index + 1) / len(problems), None))
    except KeyboardInterrupt:
        raise Interrupted(plans) from None
    return plans
