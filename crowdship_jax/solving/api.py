"""`solve` and `solve_batch`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, overload

import jax

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan
from crowdship_jax.routing.instance import Instance
from crowdship_jax.solving import methods
from crowdship_jax.solving.across_hosts import solve_across_hosts
from crowdship_jax.solving.call import Call, recorded
from crowdship_jax.solving.events import Interrupted, Listener
from crowdship_jax.solving.on_host import solve_on_host
from crowdship_jax.solving.pure import Solution, solve_instances
from crowdship_jax.solving.scheduler import solve_compiled
from crowdship_jax.solving.solvers import PolicyChoice
from crowdship_jax.solving.start_plans import carried_over

METHODS = tuple(methods.METHODS)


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
        time_limit: Seconds for the whole call, backup reasons included and compiling aside. With no
            budget, the search picks one from the size, and the others stop by their own rules.
        rounds: A budget in iterations; one seed then gives one plan, on any number of cores.
        samples: Independent runs to keep the best of.
        start_from: A plan to complete and improve. The result is never dearer.
        on_event: Told of compiling and progress; see `crowdship_jax.solving.events`.

    Raises:
        CrowdshipError: For a bad option, or a problem that the method cannot take.
        KeyboardInterrupt: On Ctrl-C; its `plans` holds the best plan so far.
    """
    chosen, listener = methods.method_named(method), on_event or _ignore
    call = Call(chosen, policy, rounds, time_limit, None, seed, samples, listener)
    return _solve([problem], [start_from], call, uses_hosts=False)[0]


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
    if isinstance(problems, Instance):
        if (time_limit, time_each, start_from, on_event) != (None,) * 4:
            raise CrowdshipError(
                "Instances are solved without a clock or a start plan: give rounds."
            )
        return solve_instances(problems, method, policy, rounds, seed, samples)
    chosen, listener = methods.method_named(method), on_event or _ignore
    call = Call(chosen, policy, rounds, time_limit, time_each, seed, samples, listener)
    problems = list(problems) if isinstance(problems, Iterable) else [problems]
    starts = [None] * len(problems) if start_from is None else list(start_from)
    if len(starts) != len(problems):
        raise CrowdshipError("start_from needs one plan, or None, for each problem.")
    return _solve(problems, starts, call, uses_hosts=jax.process_count() > 1)


def _solve(
    problems: list[Problem], starts: Sequence[Plan | None], call: Call, uses_hosts: bool
) -> list[Plan]:
    for problem in problems:
        if not isinstance(problem, Problem):
            raise CrowdshipError(
                f"Expected a Problem, not {type(problem).__name__}. Load files with read(), and "
                "solve an Instance with solve_instance()."
            )
        call.method.check_rules(problem.features, problem.name or "this problem")
    given = [start and carried_over(start, p) for start, p in zip(starts, problems, strict=True)]

    def solve_share(share: slice) -> list[Plan]:
        return _solve_here(problems[share], given[share], call)

    if not problems:
        return []
    return solve_across_hosts(problems, solve_share) if uses_hosts else solve_share(slice(None))


def _solve_here(problems: list[Problem], starts: list[Plan | None], call: Call) -> list[Plan]:
    def signed(plan: Plan) -> Plan:
        return recorded(
            plan,
            method=call.method.name,
            seed=int(call.seed),
            compile_seconds=call.stopwatch.paused_seconds,
            solve_seconds=call.stopwatch.read() if len(problems) == 1 else plan.solve_seconds,
        )

    try:
        if isinstance(call.method, methods.CompiledMethod):
            plans = solve_compiled(problems, starts, call.method, call)
        else:
            assert isinstance(call.method, methods.HostMethod)
            plans = solve_on_host(problems, starts, call.method, call)
    except KeyboardInterrupt as interruption:
        pairs = zip(getattr(interruption, "plans", [None] * len(starts)), starts, strict=True)
        raise Interrupted([signed(plan) if plan else start for plan, start in pairs]) from None
    return list(map(signed, plans))


def _ignore(event: object) -> None:
    pass
