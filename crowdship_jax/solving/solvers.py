"""Load each method's solver and policy. A method's code is imported only when it is used."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from crowdship_jax.errors import CrowdshipError

if TYPE_CHECKING:
    from crowdship_jax.learning.policy import Policy
    from crowdship_jax.model.problem import Problem
    from crowdship_jax.routing.solver import Solver
    from crowdship_jax.solving.sizes import Size

PolicyChoice: TypeAlias = "Policy | str | os.PathLike[str] | None"
KeepRoutes = Callable[[list[list[int]], dict[str, Any]], None]  # with the plan's details
SAMPLING_EXPLORATION = 0.3


class LoadedSolver(NamedTuple):
    for_size: Callable[[Size], Solver]
    params: Any = None
    policy_name: str | None = None
    only_size: tuple[int, int] | None = None  # of a network whose input is the whole problem


class HostSolver(NamedTuple):
    """`solve(problem, seconds, keep)` hands `keep` each better plan, so that Ctrl-C loses none."""

    check_size: Callable[[Problem], None]
    solve: Callable[[Problem, float | None, KeepRoutes], object]
    warm_up: Callable[[], None] = lambda: None  # before each problem, off the clock


def load_search(choice: PolicyChoice, samples: int) -> LoadedSolver:
    import numpy as np

    from crowdship_jax.envs.search.solver import Chooser, SearchParams, SearchSolver
    from crowdship_jax.training.tasks import policy_task

    chooser = Chooser[str(choice).upper()] if choice in ("fixed", "random") else Chooser.LEARNED
    policy, name = _policy("search", choice if chooser == Chooser.LEARNED else None)
    solver = SearchSolver(policy_task(policy)[0], policy.network)
    params = SearchParams(policy.params, np.int32(chooser))
    return LoadedSolver(
        lambda _: solver, params, name if chooser == Chooser.LEARNED else str(choice)
    )


def load_paper(choice: PolicyChoice, samples: int) -> LoadedSolver:
    from crowdship_jax.envs.paper import PaperEnv, PaperSolver
    from crowdship_jax.training.tasks import policy_task

    def at_random(size: Size) -> Solver:
        # No training sets its episode's length, so it follows the paper's 85 for 50 requests.
        env = PaperEnv()
        return PaperSolver(replace(env, max_steps=max(env.max_steps, size.requests * 3 // 2)), None)

    if choice == "fixed":
        raise CrowdshipError(
            "The policy 'fixed' is for the method search. Give a file or 'random'."
        )
    if choice == "random":
        return LoadedSolver(at_random, policy_name="random")
    policy, name = _policy("paper", choice)
    env, generator = policy_task(policy)
    solver = PaperSolver(env, _QValues(policy.network), SAMPLING_EXPLORATION * (samples > 1))
    size = generator.requests, generator.couriers
    return LoadedSolver(lambda _: solver, policy.params, name, size)


def load_simple(choice: PolicyChoice, samples: int) -> LoadedSolver:
    from crowdship_jax.baselines.simple import SimpleSolver

    return LoadedSolver(lambda _: SimpleSolver())


def load_tabu(choice: PolicyChoice, samples: int) -> LoadedSolver:
    from crowdship_jax.baselines.tabu import TabuSolver

    return LoadedSolver(lambda _: TabuSolver())


def load_annealing(choice: PolicyChoice, samples: int) -> LoadedSolver:
    from crowdship_jax.baselines.annealing import AnnealingSolver

    return LoadedSolver(lambda _: AnnealingSolver())


def load_exact() -> HostSolver:
    from crowdship_jax.baselines.exact import check_size, solve_exact

    return HostSolver(check_size, lambda problem, _, keep: keep(solve_exact(problem), {}))


def load_milp() -> HostSolver:
    from crowdship_jax.baselines import highs, milp

    def solve(problem: Problem, seconds: float | None, keep: KeepRoutes) -> None:
        milp.solve_milp(problem, seconds, lambda routes, bound: keep(routes, {"bound": bound}))

    return HostSolver(milp.check_size, solve, highs.warm_up)


def check_policy_fits(problem: Problem, most_requests: int, most_couriers: int) -> None:
    requests, couriers = max(problem.num_requests, 1), max(problem.num_couriers, 1)
    if requests > most_requests or couriers > most_couriers:
        raise CrowdshipError(
            f"The policy serves problems up to {most_requests} requests × {most_couriers} "
            f"couriers, not {requests} × {couriers}. Use --method search, or train one that fits:\n"
            f"  crowdship train --config quick --out runs/paper-{requests}x{couriers} --set "
            f"generator.requests={requests} generator.couriers={couriers} "
            f"env.max_steps={max(85, requests * 3 // 2)}\n"
            f"and solve with --policy runs/paper-{requests}x{couriers}/policy.safetensors"
        )


@dataclass(frozen=True)
class _QValues:
    """Unlike a bound method, equal for equal networks, so that they share a compilation."""

    network: Any

    def __call__(self, params: Any, observation: Any) -> Any:
        return self.network.apply(params, observation)


def _policy(environment: str, choice: PolicyChoice) -> tuple[Policy, str]:
    """With the name that a plan records."""
    from crowdship_jax.learning.blueprint import Blueprint
    from crowdship_jax.learning.policy import Policy, read_policy, read_shipped

    if choice is None:
        return read_shipped(environment), "shipped"
    policy = choice if isinstance(choice, Policy) else read_policy(Path(choice))
    name = "given" if policy is choice else str(choice)
    method = policy.environment.removesuffix("_steering")
    if method != environment:
        raise CrowdshipError(
            f"The policy {name} was trained for the method {method}, not "
            f"{environment}. Add --method {method}, or give another policy."
        )
    blueprint: Any = Blueprint.of(policy.network)
    if policy is choice and blueprint.build() == policy.network:  # so it shares a file's program
        policy = replace(policy, network=blueprint)
    return policy, name
