"""Carry a plan over to a problem that has changed since."""

from __future__ import annotations

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan


def carried_over(plan: Plan, problem: Problem) -> Plan:
    """`plan` as a plan for `problem`, which may have gained or lost requests since."""
    if not isinstance(plan, Plan):
        raise CrowdshipError(
            "start_from must be a Plan: read a file with read_plan(problem, path)."
        )
    if plan.problem is problem:
        return plan
    requests = {name: index for index, name in enumerate(problem.request_ids)}
    old, count = plan.problem, problem.num_requests
    routes = {
        name: [
            requests[old.request_id(stop)] + count * (stop >= old.num_requests)
            for stop in stops
            if old.request_id(stop) in requests
        ]
        for name, stops in zip(old.courier_ids, plan.routes, strict=True)
    }
    return make_plan(problem, [routes.get(name, []) for name in problem.courier_ids])
