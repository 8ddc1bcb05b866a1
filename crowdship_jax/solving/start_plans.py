"""Carry a plan over to a problem that has changed since."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from math import inf

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model import checker
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.solving.repair import drop_until_feasible


def carried_over(plan: Plan, problem: Problem) -> Plan:
    """`plan` as a plan for `problem`, less whatever that no longer has or allows."""
    if not isinstance(plan, Plan):
        raise CrowdshipError(
            "start_from must be a Plan: read a file with read_plan(problem, path)."
        )
    old, count = plan.problem, problem.num_requests
    numbers = {name: number for number, name in enumerate(problem.request_ids)}

    def renumbered(stops: tuple[int, ...]) -> Iterator[int]:
        for stop in stops:
            if (number := numbers.get(old.request_id(stop))) is not None:
                yield number + count * (stop >= old.num_requests)

    by_courier = dict(zip(old.courier_ids, plan.routes, strict=True))
    routes = [list(renumbered(by_courier.get(name, ()))) for name in problem.courier_ids]
    return make_plan(problem, what_still_holds(problem, routes))


def what_still_holds(problem: Problem, routes: list[list[int]]) -> list[list[int]]:
    """Feasible routes in the same order. The bags come first, and what they crowd out is let go."""
    count = problem.num_requests
    visits = Counter(chain.from_iterable(routes))

    def whole(stops: list[int]) -> list[int]:
        # A request may have gained or lost a stop since, as when it came on board.
        once = {stop for stop in stops if visits[stop] == 1 and problem.has_stop[stop]}
        return [s for s in stops if s in once and once.issuperset(problem.stops_of(s % count))]

    wanted = checker.with_bags(problem, list(map(whole, routes)))
    kept = drop_until_feasible(problem, [*wanted])
    for courier, stops in enumerate(wanted):
        # Where several requests broke a route, others may have gone before them without need.
        for request in sorted({stop % count for stop in set(stops) - set(kept[courier])}):
            staying = {*kept[courier], request, request + count}
            longer = [stop for stop in stops if stop in staying]
            if checker.route_cost(problem, courier, longer) < inf:
                kept[courier] = longer
    return kept
