"""Split a batch over the processes that `jax.distributed` has joined."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import jax

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import Leftover
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.runtime import hosts
from crowdship_jax.solving.events import Interrupted

TOPIC = "plans"
FIELDS = "routes", "method", "seed", "compile_seconds", "solve_seconds", "details"


def solve_across_hosts(
    problems: list[Problem], solve_share: Callable[[slice], list[Plan]]
) -> list[Plan]:
    """Every process calls this with the same problems, solves a share, and gets all the plans.

    A host that fails or is interrupted says so, or the others would wait for it without end.
    """
    shares = [slice(host, None, jax.process_count()) for host in range(jax.process_count())]
    own, plans = shares[jax.process_index()], list[Any]([None] * len(problems))
    try:
        plans[own] = solve_share(own) if problems[own] else []
    except Interrupted as interruption:
        plans[own] = interruption.plans
        _send(plans[own], was_interrupted=True)
        raise Interrupted(plans) from None
    except Exception as error:
        _send([], error=f"Process {jax.process_index()} failed: {error}")
        raise
    _send(plans[own])
    try:
        messages = list(map(json.loads, hosts.receive_all(TOPIC)))
    except KeyboardInterrupt:
        raise Interrupted(plans) from None
    for share, message in zip(shares, messages, strict=True):
        if "error" in message:
            raise CrowdshipError(message["error"])
        if share != own:
            pairs = zip(problems[share], message["plans"], strict=True)
            plans[share] = [values and _unpacked(problem, values) for problem, values in pairs]
    if any("was_interrupted" in message for message in messages):
        raise Interrupted(plans)
    return plans


def _send(plans: list[Plan | None], **news: Any) -> None:
    hosts.send(TOPIC, json.dumps({"plans": [plan and _packed(plan) for plan in plans], **news}))


def _packed(plan: Plan) -> dict[str, Any]:
    """With the reasons if they have been worked out, since a time limit has paid for them."""
    return {name: getattr(plan, name) for name in FIELDS} | {"backup": vars(plan).get("backup", ())}


def _unpacked(problem: Problem, values: dict[str, Any]) -> Plan:
    return make_plan(problem, backup=map(Leftover._make, values.pop("backup")), **values)
