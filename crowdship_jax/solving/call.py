"""The options and the clock of one call of `solve` or `solve_batch`."""

from __future__ import annotations

import copy
import math
import numbers
import time
from dataclasses import dataclass, field, replace
from typing import Any

import jax

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.plan import Plan
from crowdship_jax.solving.events import Listener
from crowdship_jax.solving.methods import Method
from crowdship_jax.solving.solvers import PolicyChoice
from crowdship_jax.solving.stopwatch import Stopwatch


@dataclass(frozen=True)
class Call:
    method: Method
    policy: PolicyChoice
    rounds: int | None
    time_limit: float | None  # for the whole call
    time_each: float | None  # for each problem
    seed: int
    samples: int
    on_event: Listener
    stopwatch: Stopwatch = field(default_factory=Stopwatch)

    def __post_init__(self) -> None:
        self.method.check_policy(self.policy)
        for name, value in ("time_limit", self.time_limit), ("time_each", self.time_each):
            if value is not None and not (isinstance(value, numbers.Real) and 0 < value < math.inf):
                raise CrowdshipError(f"{name} must be a positive number of seconds, not {value!r}.")
        _check_count("rounds", 0 if self.rounds is None else self.rounds, least=0)
        _check_count("seed", self.seed, least=0)
        _check_count("samples", self.samples, least=1)

    @property
    def has_budget(self) -> bool:
        return (self.rounds, self.time_limit, self.time_each) != (None, None, None)

    @property
    def is_timed(self) -> bool:
        if not self.has_budget:
            return self.method.default_seconds is not None
        return (self.time_limit, self.time_each) != (None, None)

    def seconds_for(self, share: float, turns: int = 1) -> float | None:
        """For work that gets `share` of the time left, and is one of a problem's `turns`."""
        allowed = [] if self.time_each is None else [self.time_each / turns]
        if self.time_limit is not None:
            allowed.append(share * (self.time_limit - self.stopwatch.read()))
        return min(allowed, default=None)

    def finish(self, plan: Plan, start: Plan | None) -> Plan:
        """Never dearer than `start`. A time limit covers the reasons; else they wait until read."""
        if start and start.cost < plan.cost:
            plan = replace(start, solve_seconds=plan.solve_seconds, details=plan.details)
        return explained(plan) if self.is_timed else plan


def explained(plan: Plan) -> Plan:
    """`plan` with its backup reasons worked out, and the time for that counted."""
    started = time.perf_counter()
    _ = plan.backup
    return recorded(plan, solve_seconds=plan.solve_seconds + time.perf_counter() - started)


def recorded(plan: Plan, **record: Any) -> Plan:
    """Like `dataclasses.replace`, but it keeps what the plan has worked out for its routes."""
    plan = copy.copy(plan)
    vars(plan).update(record)
    return plan


def _check_count(name: str, count: Any, least: int) -> None:
    if isinstance(count, jax.core.Tracer):
        raise CrowdshipError(
            f"{name} is traced, but plans are made on the host. Under jit or vmap, pass "
            "stack([to_instance(problem, requests, couriers), ...]) to solve_batch."
        )
    if not (isinstance(count, numbers.Integral) and int(count) >= least):
        raise CrowdshipError(f"{name} must be a whole number from {least} up, not {count!r}.")
