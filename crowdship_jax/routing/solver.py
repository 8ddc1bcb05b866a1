"""What every compiled method offers, so that one driver gives each budgets, batches and devices."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from jax import Array

from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import Routes


class Stretch(NamedTuple):
    """A part of a run. All of it is traced, so a new budget compiles nothing."""

    steps: Array  # [] int32 iterations to make
    begin: Array  # [] the share of the budget that is spent before them, from 0 to 1
    end: Array  # [] and after them
    total: Array  # [] float32 iterations expected in all; 0 asks for the method's own stop
    timed: Array | bool = False  # [] a clock sets the budget, so iterations may be of any size


class Outcome(NamedTuple):
    routes: Any  # Routes or LinkedRoutes: the cheapest feasible plan so far
    cost: Array  # [] its cost
    finished: Array  # [] more iterations would change nothing
    iterations: Array | float = 0.0  # [] made so far, if the method counts them


class Solver(Protocol):
    """A hashable object of static settings, with pure methods for one instance."""

    def start(self, instance: Instance, routes: Routes, key: Array) -> Any:
        """The first state. `routes` is feasible, often empty, and sets the padded length."""

    def advance(self, params: Any, instance: Instance, state: Any, stretch: Stretch) -> Any:
        """Make `stretch.steps` iterations, or fewer if finished. `params` are policy weights."""

    def outcome(self, instance: Instance, state: Any) -> Outcome: ...
