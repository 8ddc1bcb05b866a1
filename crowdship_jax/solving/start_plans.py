"""Carry a plan over to a problem that has changed since."""

from __future__ import annotations

from collections.abc import Iterator

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.solving.repair import drop_until_feasible


def carried_over(plan: Plan, problem: Problem) -> Plan:
    """`plan` as a plan for `problem`, which may since have gained, lost or loaded requests."""
    if not isinstance(plan, Plan):
        raise CrowdshipError(
            "start_from must be a Plan: read a file with read_plan(problem, path)."
        )
    old, count = plan.problem, problem.num_requests
    numbers = {name: number for number, name in enumerate(problem.request_ids)}
    is_on_board = problem.values("on_board")

    def renumbered(stops: tuple[int, ...]) -> Iterator[int]:
        picked_up = set(stops)
        for stop in stops:
            number = numbers.get(old.request_id(stop))
            # A parcel that is on board no longer has no pickup on this route to go with it.
            if number is not None and (is_on_board[number] or stop % old.num_requests in picked_up):
                yield number + count * (stop >= old.num_requests)

    by_courier = dict(zip(old.courier_ids, plan.routes, strict=True))
    routes = [list(renumbered(by_courier.get(name, ()))) for name in problem.courier_ids]
    if "on_board" in problem.features:  # the bags come first, and what they crowd out is let go
        routes = drop_until_feasible(problem, routes)
    return make_plan(problem, routes)
