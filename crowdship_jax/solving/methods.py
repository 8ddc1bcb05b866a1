"""The compiled methods: which solver, which policy, and which padded size for a problem."""

from __future__ import annotations

import functools
import os
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.dqn.policy import Policy, load_policy
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem
from crowdship_jax.routing.solver import Solver
from crowdship_jax.training.tasks import policy_task

PolicyChoice = Policy | str | os.PathLike[str] | None
COMPILED = "search", "paper", "simple", "tabu", "annealing"
SAMPLING_EXPLORATION = 0.3


class Size(NamedTuple):
    requests: int
    couriers: int
    max_stops: int  # the padded length of a route; 0 for linked routes, which have none


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    solver: Solver
    params: Any = None
    policy_name: str | None = None
    stride: int = 128  # iterations that take about 50 ms
    only_size: tuple[int, int] | None = None  # of a network whose input is the whole problem
    is_anytime: bool = False  # goes on improving for as long as it is given, so chains help
    load_seconds: float = 0.0  # spent on imports and the policy file, which count as compiling

    def size_for(self, problem: Problem, longest_route: int = 0) -> Size:
        """The size bucket. Padding costs the search no time, so its buckets are coarse."""
        if self.name == "search":
            requests = _power_of_two(max(problem.num_requests, 64))
            requests = min(requests, -(-max(problem.num_requests, 1) // 1024) * 1024)
            return Size(
                requests, _power_of_two(max(problem.num_couriers, min(requests // 2, 1024))), 0
            )
        from crowdship_jax.envs.paper import route_capacity

        requests, couriers = self.only_size or map(
            _bucket, (problem.num_requests, problem.num_couriers)
        )
        if problem.num_requests > requests or problem.num_couriers > couriers:
            raise CrowdshipError(_no_policy_fits(problem, requests, couriers))
        max_stops = route_capacity(problem.num_requests, problem.num_couriers)
        return Size(requests, couriers, max(max_stops, _power_of_two(longest_route + 2)))

    def at_size(self, size: Size) -> Method:
        if self.name == "paper" and self.only_size is None:
            # A random policy has no training to take an episode's length from: 85 for 50 requests.
            solver: Any = self.solver
            env = replace(solver.env, max_steps=max(solver.env.max_steps, size.requests * 3 // 2))
            return replace(self, solver=replace(solver, env=env))
        return self


def _power_of_two(number: int) -> int:
    return 1 << (number - 1).bit_length()


def _bucket(number: int) -> int:
    """At least 8, and four sizes to a doubling."""
    step = max(_power_of_two(max(number, 1)) // 8, 8)
    return max(-(-number // step), 1) * step


def _no_policy_fits(problem: Problem, most_requests: int, most_couriers: int) -> str:
    requests, couriers = max(problem.num_requests, 1), max(problem.num_couriers, 1)
    return (
        f"The policy serves problems up to {most_requests} requests × {most_couriers} couriers, "
        f"not {requests} × {couriers}. Use --method search, or train one that fits:\n"
        f"  crowdship train --config quick --out runs/paper-{requests}x{couriers} --set "
        f"generator.requests={requests} generator.couriers={couriers} "
        f"env.max_steps={max(85, requests * 3 // 2)}\n"
        f"and solve with --policy runs/paper-{requests}x{couriers}/policy.safetensors"
    )


def compiled_method(name: str, policy: PolicyChoice, samples: int = 1) -> Method:
    started = time.perf_counter()
    method = _load(name, policy, samples)
    return replace(method, load_seconds=time.perf_counter() - started)


def _load(name: str, policy: PolicyChoice, samples: int) -> Method:
    if name == "search":
        return _search(policy)
    if name == "paper":
        return _paper(policy, samples)
    if name == "simple":
        from crowdship_jax.baselines.simple import SimpleSolver

        return Method(name, SimpleSolver())
    if name == "tabu":
        from crowdship_jax.baselines.tabu import TabuSolver

        return Method(name, TabuSolver(), stride=16, is_anytime=True)
    from crowdship_jax.baselines.annealing import AnnealingSolver

    return Method(name, AnnealingSolver(), is_anytime=True)


def _search(choice: PolicyChoice) -> Method:
    from crowdship_jax.envs.search.solver import Chooser, SearchParams, SearchSolver

    chooser = Chooser[str(choice).upper()] if choice in ("fixed", "random") else Chooser.LEARNED
    policy = _policy("search", choice if chooser == Chooser.LEARNED else None)
    params = SearchParams(policy.params, np.int32(chooser))
    solver = SearchSolver(policy_task(policy)[0], policy.network)
    return Method("search", solver, params, _name(choice), stride=8192, is_anytime=True)


def _paper(choice: PolicyChoice, samples: int) -> Method:
    from crowdship_jax.envs.paper import PaperEnv, PaperSolver

    if choice == "fixed":
        raise CrowdshipError(
            "The policy 'fixed' is for the method search. Give a file or 'random'."
        )
    if choice == "random":
        return Method("paper", PaperSolver(PaperEnv(), None), policy_name="random")
    policy = _policy("paper", choice)
    env, generator = policy_task(policy)
    solver = PaperSolver(env, _QValues(policy.network), SAMPLING_EXPLORATION * (samples > 1))
    size = generator.requests, generator.couriers
    return Method("paper", solver, policy.params, _name(choice), only_size=size)


@dataclass(frozen=True)
class _QValues:
    """Unlike a bound method, equal for equal networks, so that they share a compilation."""

    network: Any

    def __call__(self, params: Any, observation: Any) -> Any:
        return self.network.apply(params, observation)


def _name(choice: PolicyChoice) -> str:
    return "shipped" if choice is None else "given" if isinstance(choice, Policy) else str(choice)


@functools.cache
def _shipped(environment: str) -> Policy:
    return load_policy(Path(__file__).parents[1] / "policies" / f"{environment}.safetensors")


def _policy(environment: str, choice: PolicyChoice) -> Policy:
    if choice is None:
        return _shipped(environment)
    policy = choice if isinstance(choice, Policy) else load_policy(Path(choice))
    if policy.environment != environment:
        raise CrowdshipError(
            f"The policy {_name(choice)} was trained for the method {policy.environment}, not "
            f"{environment}. Add --method {policy.environment}, or give another policy."
        )
    return policy
