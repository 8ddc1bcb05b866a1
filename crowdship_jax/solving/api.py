"""`solve` and `solve_batch`."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, overload

import jax
import jax.numpy as jnp

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.routing.instance import Instance
from crowdship_jax.solving.batch import Limits, solve_compiled
from crowdship_jax.solving.events import Interrupted, Listener
from crowdship_jax.solving.hosts import solve_across_hosts
from crowdship_jax.solving.methods import COMPILED, PolicyChoice, compiled_method
from crowdship_jax.solving.proving import solve_on_host
from crowdship_jax.solving.pure import Solution, solve_instance

METHODS = (*COMPILED, "exact", "milp")


def solve(
    problem: Problem,
    *,
    method: str = "search",
    policy: PolicyChoice = None,
    time_limit: float | None = None,
    rounds: int | None = None,
    seed: int = 0,
    samples: int = 1,
    start_from: Plan | None = None,
    on_event: Listener | None = None,
) -> Plan:
    """A plan for `problem`, checked and priced in float64.

    Args:
        method: One of `METHODS`.
        policy: A policy, its file, "random" or, for the search, "fixed". None is the shipped one.
        time_limit: Seconds for the whole call, compilation aside. With no budget, the search picks
            one from the size, and the other methods stop by their own rules.
        rounds: A budget in iterations; one seed then gives one plan, on any number of cores.
        samples: Independent runs to keep the best of.
        start_from: A plan to complete and improve. The result is never dearer.
        on_event: Told of compiling and progress; see `crowdship_jax.solving.events`.

    Raises:
        CrowdshipError: For a bad option, or a problem that the method cannot take.
        KeyboardInterrupt: On Ctrl-C; its `plans` holds the best plan so far.
    """
    limits = Limits(rounds, time_limit, None, time.perf_counter())
    return _solve([problem], [start_from], method, policy, limits, seed, samples, on_event)[0]


@overload
def solve_batch(problems: Instance, **options: Any) -> Solution: ...
@overload
def solve_batch(problems: Iterable[Problem], **options: Any) -> list[Plan]: ...
def solve_batch(  # type: ignore[misc]
    problems: Iterable[Problem] | Instance,
    *,
    method: str = "search",
    policy: PolicyChoice = None,
    time_limit: float | None = None,
    time_each: float | None = None,
    rounds: int | None = None,
    seed: int = 0,
    samples: int = 1,
    start_from: Iterable[Plan | None] | None = None,
    on_event: Listener | None = None,
) -> list[Plan] | Solution:
    """Plans for problems of any sizes, on all cores, devices and joined hosts.

    The options are those of `solve`. `time_limit` bounds the whole call and `time_each` the seconds
    for one problem. With `rounds`, each problem gets the plan that `solve` would give it.

    A stacked `Instance` gives a stacked `Solution` instead. That form is pure and works under `jit`
    and `vmap`, where `rounds` and `seed` may be traced.
    """
    limits = Limits(rounds, time_limit, time_each, time.perf_counter())
    if isinstance(problems, Instance):
        if (time_limit, time_each, start_from, on_event) != (None,) * 4:
            raise CrowdshipError(
                "Instances are solved without a clock or a start plan: give rounds."
            )
        return _solve_instances(problems, method, policy, rounds, seed, samples)
    problems = list(problems) if isinstance(problems, Iterable) else [problems]
    starts = [None] * len(problems) if start_from is None else list(start_from)
    if len(starts) != len(problems):
        raise CrowdshipError("start_from needs one plan, or None, for each problem.")
    return _solve(problems, starts, method, policy, limits, seed, samples, on_event, True)


def _solve_instances(
    instances: Instance, method: str, policy: PolicyChoice, rounds: Any, seed: Any, samples: int
) -> Solution:
    if jnp.ndim(instances.weight) != 2:
        raise CrowdshipError("solve_batch takes a batch of instances; for one, use solve_instance.")
    budget = {} if rounds is None else {"rounds": rounds}

    def best_of_samples(instance: Instance) -> Solution:
        def sample(key: jax.Array) -> Solution:
            return solve_instance(instance, key, **budget, method=method, policy=policy)

        keys = jax.random.split(jax.random.key(seed), samples)
        if samples == 1:
            return sample(keys[0])
        solutions = jax.vmap(sample)(keys)
        return jax.tree.map(lambda field: field[jnp.argmin(solutions.cost)], solutions)

    return jax.vmap(best_of_samples)(instances)


def _solve(
    problems: list[Problem],
    starts: Sequence[Plan | None],
    method: str,
    policy: PolicyChoice,
    limits: Limits,
    seed: int,
    samples: int,
    on_event: Listener | None,
    uses_hosts: bool = False,
) -> list[Plan]:
    _check_options(problems, method, policy, limits, seed, samples)
    given = [start and _carried_over(start, p) for start, p in zip(starts, problems, strict=True)]
    listener = on_event or (lambda event: None)

    def solve_share(share: slice) -> list[Plan]:
        if method not in COMPILED:
            return solve_on_host(problems[share], method, limits, listener)
        routes = [start.routes if start else () for start in given[share]]
        chosen = compiled_method(method, policy, samples)
        return solve_compiled(problems[share], routes, chosen, limits, seed, samples, listener)

    def finished(plan: Plan, start: Plan | None) -> Plan:
        if start and start.cost < plan.cost:
            plan = replace(plan, **{name: getattr(start, name) for name in _ANSWER})
        return replace(plan, method=method, seed=int(seed))

    if not problems:
        return []
    try:
        is_shared = uses_hosts and jax.process_count() > 1
        plans = solve_across_hosts(problems, solve_share) if is_shared else solve_share(slice(None))
    except Interrupted as interruption:
        pairs = zip(interruption.plans, given, strict=True)
        raise Interrupted([finished(p, start) if p else start for p, start in pairs]) from None
    return list(map(finished, plans, given))


_ANSWER = "routes", "route_costs", "unserved", "cost"


def _carried_over(plan: Plan, problem: Problem) -> Plan:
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


def _check_options(
    problems: list[Problem],
    method: str,
    policy: PolicyChoice,
    limits: Limits,
    seed: int,
    samples: int,
) -> None:
    for problem in problems:
        if not isinstance(problem, Problem):
            raise CrowdshipError(
                f"Expected a Problem, not {type(problem).__name__}. Load files with read(), and "
                "solve an Instance with solve_instance()."
            )
    if method not in METHODS:
        raise CrowdshipError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if policy is not None and method not in ("search", "paper"):
        raise CrowdshipError(f"The method {method} takes no policy; search and paper do.")
    for name, value in ("time_limit", limits.seconds), ("time_each", limits.seconds_each):
        if value is not None and not (isinstance(value, numbers.Real) and 0 < value < math.inf):
            raise CrowdshipError(f"{name} must be a positive number of seconds, not {value!r}.")
    rounds = 0 if limits.rounds is None else limits.rounds
    for name, count, least in ("rounds", rounds, 0), ("seed", seed, 0), ("samples", samples, 1):
        if isinstance(count, jax.core.Tracer):
            raise CrowdshipError(
                f"{name} is traced, but plans are made on the host. Under jit or vmap, pass "
                "stack([to_instance(problem, requests, couriers), ...]) to solve_batch."
            )
        if not (isinstance(count, numbers.Integral) and count >= least):
            raise CrowdshipError(f"{name} must be a whole number from {least} up, not {count!r}.")
