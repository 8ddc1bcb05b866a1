"""Crowdsourced delivery routing in JAX.

>>> import crowdship_jax as cs
>>> plan = cs.solve(cs.read("day.json"), time_limit=1.0)  # doctest: +SKIP
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported when first used, so that the command line starts without loading JAX.
_HOMES = {
    "CrowdshipError": "errors",
    "Problem": "model.problem",
    "Plan": "plan",
    "read": "formats",
    "read_plan": "formats.plans.reading",
    "from_dict": "formats",
    "from_records": "formats",
    "write_problem": "formats.problems.writing",
    "solve": "solving.api",
    "solve_batch": "solving.api",
    "Roads": "roads.api",
    "Instance": "routing.instance",
    "Routes": "routing.routes",
    "stack": "routing.instance",
    "to_instance": "solving.padding",
    "solve_instance": "solving.pure",
    "Generator": "routing.generator",
    "MixedGenerator": "envs.search",
    "PaperEnv": "envs.paper",
    "SearchEnv": "envs.search",
    "simulate": "live.simulation",
    "Dispatcher": "live.dispatcher",
    "DispatchEnv": "envs.dispatch",
    "DayGenerator": "envs.dispatch",
    "to_day": "live.days",
    "load_config": "training.config",
    "train": "training.api",
    "load_policy": "learning.policy",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from crowdship_jax.envs.dispatch import DayGenerator as DayGenerator
    from crowdship_jax.envs.dispatch import DispatchEnv as DispatchEnv
    from crowdship_jax.envs.paper import PaperEnv as PaperEnv
    from crowdship_jax.envs.search import MixedGenerator as MixedGenerator
    from crowdship_jax.envs.search import SearchEnv as SearchEnv
    from crowdship_jax.errors import CrowdshipError as CrowdshipError
    from crowdship_jax.formats import from_dict as from_dict
    from crowdship_jax.formats import from_records as from_records
    from crowdship_jax.formats import read as read
    from crowdship_jax.formats.plans.reading import read_plan as read_plan
    from crowdship_jax.formats.problems.writing import write_problem as write_problem
    from crowdship_jax.learning.policy import load_policy as load_policy
    from crowdship_jax.live.days import to_day as to_day
    from crowdship_jax.live.dispatcher import Dispatcher as Dispatcher
    from crowdship_jax.live.simulation import simulate as simulate
    from crowdship_jax.model.problem import Problem as Problem
    from crowdship_jax.plan import Plan as Plan
    from crowdship_jax.roads.api import Roads as Roads
    from crowdship_jax.routing.generator import Generator as Generator
    from crowdship_jax.routing.instance import Instance as Instance
    from crowdship_jax.routing.instance import stack as stack
    from crowdship_jax.routing.routes import Routes as Routes
    from crowdship_jax.solving.api import solve as solve
    from crowdship_jax.solving.api import solve_batch as solve_batch
    from crowdship_jax.solving.padding import to_instance as to_instance
    from crowdship_jax.solving.pure import solve_instance as solve_instance
    from crowdship_jax.training.api import train as train
    from crowdship_jax.training.config import load_config as load_config


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
