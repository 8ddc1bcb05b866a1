"""The table of methods. It imports nothing slow, since `crowdship --help` lists them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.solving import sizes, solvers

if TYPE_CHECKING:
    from crowdship_jax.model.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    supports: Callable[[], frozenset[str]] = frozenset  # the rules beyond the basic model
    takes_policy: bool = False
    # Its time limit when no budget is given. Without one, it stops by a rule of its own.
    default_seconds: Callable[[Problem], float] | None = None

    def check_rules(self, rules: Iterable[str], user: str) -> None:
        """Refuse those of the `rules` that this method would ignore. `user` is what has them."""
        missing = sorted(set(rules) - self.supports())
        if not missing:
            return
        able = [name for name, other in METHODS.items() if set(rules) <= other.supports()]
        raise CrowdshipError(
            f"The method {self.name} does not support the rule{'s' * (len(missing) > 1)} "
            f"{', '.join(map(repr, missing))}, which {user} uses. "
            + (f"Use the method {' or '.join(able)}." if able else "No method supports them all.")
        )

    def check_policy(self, policy: solvers.PolicyChoice) -> None:
        if policy is not None and not self.takes_policy:
            able = " and ".join(name for name, other in METHODS.items() if other.takes_policy)
            raise CrowdshipError(f"The method {self.name} takes no policy; {able} do.")


@dataclass(frozen=True, kw_only=True)
class CompiledMethod(Method):
    """A `routing.solver.Solver`, run on the devices in stretches."""

    load: Callable[[solvers.PolicyChoice, int], solvers.LoadedSolver]  # for so many samples
    bucket: Callable[[int, int], tuple[int, int]] = sizes.fine_bucket  # requests, couriers
    links_routes: bool = False  # it takes `LinkedRoutes`, which no padded length limits
    stride: int = 128  # iterations that take about 50 ms
    is_anytime: bool = False  # it improves for as long as it is given, so spare cores help
    shares_runs: bool = False  # several cores can work on one run, as a `Crew`
    mending_rounds: int | None = None  # to place again what float64 rejects; None: to its own stop


@dataclass(frozen=True, kw_only=True)
class HostMethod(Method):
    """It works on the `Problem` itself, in float64, on one after another."""

    load: Callable[[], solvers.HostSolver]


def _search_rules() -> frozenset[str]:
    from crowdship_jax.search.rules import SUPPORTED

    return SUPPORTED


def _search_seconds(problem: Problem) -> float:
    """About two thousand rounds for each request, and at most half a minute."""
    return min(max(0.015 * problem.num_requests, 0.1), 30.0)


_TABLE: tuple[CompiledMethod | HostMethod, ...] = (
    CompiledMethod(
        name="search",
        load=solvers.load_search,
        supports=_search_rules,
        takes_policy=True,
        default_seconds=_search_seconds,
        bucket=sizes.coarse_bucket,
        links_routes=True,
        stride=8192,
        is_anytime=True,
        shares_runs=True,
        mending_rounds=300,
    ),
    CompiledMethod(name="paper", load=solvers.load_paper, takes_policy=True),
    CompiledMethod(name="simple", load=solvers.load_simple),
    CompiledMethod(name="tabu", load=solvers.load_tabu, stride=16, is_anytime=True),
    CompiledMethod(name="annealing", load=solvers.load_annealing, is_anytime=True),
    HostMethod(name="exact", load=solvers.load_exact),
    HostMethod(name="milp", load=solvers.load_milp),
)
METHODS = {method.name: method for method in _TABLE}


def method_named(name: str) -> CompiledMethod | HostMethod:
    if not isinstance(name, str) or name not in METHODS:
        raise CrowdshipError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
