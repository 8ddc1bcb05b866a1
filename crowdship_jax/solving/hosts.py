"""Split a batch over the processes that `jax.distributed` has joined."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.solving.events import Interrupted


def solve_across_hosts(
    problems: list[Problem], solve_share: Callable[[slice], list[Plan]]
) -> list[Plan]:
    """Every process calls this with the same problems, solves a share, and gets all the plans."""
    from jax.experimental.multihost_utils import process_allgather

    shares = [slice(host, None, jax.process_count()) for host in range(jax.process_count())]
    own, plans = shares[jax.process_index()], list[Any]([None] * len(problems))
    try:
        plans[own] = solve_share(own) if problems[own] else []
    except Interrupted as interruption:
        plans[own] = interruption.plans
        raise Interrupted(plans) from None
    fields = "routes", "compile_seconds", "solve_seconds", "details"
    message = json.dumps([{name: getattr(plan, name) for name in fields} for plan in plans[own]])
    longest = int(process_allgather(np.int32(len(message))).max())
    messages = process_allgather(np.frombuffer(message.ljust(longest).encode(), np.uint8))
    for share, received in zip(shares, messages, strict=True):
        pairs = zip(problems[share], json.loads(received.tobytes()), strict=True)
        plans[share] = [make_plan(problem, **values) for problem, values in pairs]
    return plans
