"""Make a few runs of a compiled method side by side, from host problems to checked plans."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from crowdship_jax.model.checker import BrokenPlan
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.routing.instance import Instance
from crowdship_jax.solving.budget import Budget, stretch, stretches
from crowdship_jax.solving.methods import Method, Size
from crowdship_jax.solving.padding import (
    HostRoutes,
    link_routes,
    pad_routes,
    to_host_routes,
    to_instance,
)
from crowdship_jax.solving.program import SHARED, Lanes, Program, program_for
from crowdship_jax.solving.repair import drop_until_feasible

MENDING = Budget(rounds=300, begin=0.9)


class Attempt(NamedTuple):
    index: int  # type: ignore[assignment]  # of the problem in its batch
    problem: Problem
    routes: HostRoutes  # to start from
    chain: int  # with the seed, it sets the random key


@dataclass
class Runner:
    """Shared by the threads of one call."""

    method: Method
    seed: int
    on_compile: Callable[[], None]
    compile_seconds: float = 0.0
    stop: threading.Event = field(default_factory=threading.Event)
    _compiling: threading.Lock = field(default_factory=threading.Lock)
    _ready: dict[Any, tuple[Program, Any]] = field(default_factory=dict)

    def prepare(self, problem: Problem, size: Size, lanes: Lanes) -> tuple[Program, Any]:
        """The program and its parameters on the devices."""
        key = size, problem.metric, lanes
        with self._compiling:
            if key not in self._ready:
                started, method = time.perf_counter(), self.method.at_size(size)
                params = jax.device_put(method.params, lanes.sharding(SHARED))

                def example() -> tuple[Any, Any]:
                    own = lane_arguments([Attempt(0, problem, (), 0)], size, lanes, 0)[1]
                    return (params, stretch(0, 0, 0, 1, True)), own

                program, is_new = program_for(method.solver, lanes, key, example, self.on_compile)
                self._ready[key] = program, params
                self.compile_seconds += is_new * (time.perf_counter() - started)
            return self._ready[key]

    def solve(
        self,
        runs: list[Attempt],
        size: Size,
        lanes: Lanes,
        budget: Budget,
        report: Callable[[float, float], None],
    ) -> list[Plan]:
        """`report(done, cost)` is called between stretches."""
        started, compiled_before = time.perf_counter(), self.compile_seconds
        found, iterations, setup = self._search(runs, size, lanes, budget, report)
        plans = []
        for run, routes in zip(runs, found, strict=True):
            try:
                plans.append(make_plan(run.problem, routes))
            except BrokenPlan:
                # A mending run takes about four set-ups, and may end a little after the deadline.
                overrun = time.perf_counter() + 4 * setup - (budget.deadline or math.inf)
                has_time = overrun < 0.01 + 0.05 * (time.perf_counter() - started)
                plans.append(self._mend(run._replace(routes=routes), lanes, has_time))
        seconds = time.perf_counter() - started - (self.compile_seconds - compiled_before)
        return [
            replace(plan, solve_seconds=seconds, details={"rounds": count} if count else {})
            for plan, count in zip(plans, iterations, strict=True)
        ]

    def _mend(self, run: Attempt, lanes: Lanes, has_time: bool) -> Plan:
        """Drop what breaks a limit by a hair, and place it again with a margin to every limit."""
        routes = drop_until_feasible(run.problem, [list(stops) for stops in run.routes])
        plans = [make_plan(run.problem, routes)]
        if has_time:
            mending = MENDING if self.method.name == "search" else Budget()
            size = self.method.size_for(run.problem, max(map(len, routes)))
            again = [run._replace(routes=routes)]
            [routes], _, _ = self._search(again, size, lanes, mending, lambda *_: None, strict=True)
            plans.append(make_plan(run.problem, drop_until_feasible(run.problem, routes)))
        return min(plans, key=lambda plan: plan.cost)

    def _search(
        self,
        runs: list[Attempt],
        size: Size,
        lanes: Lanes,
        budget: Budget,
        report: Callable[[float, float], None],
        strict: bool = False,
    ) -> tuple[list[list[list[int]]], list[int], float]:
        """Each run's routes and iterations, and the seconds that setting up took."""
        program, params = self.prepare(runs[0].problem, size, lanes)
        started = time.perf_counter()
        instances, own = lane_arguments(runs, size, lanes, self.seed, strict)
        state = jax.block_until_ready(program.start(own))
        setup = time.perf_counter() - started
        for part in stretches(budget, self.method.stride):
            state, outcome = program.advance((params, part), state)
            is_finished = np.asarray(outcome.finished).all()
            report(float(part.end), float(np.asarray(outcome.cost).min()))
            if self.stop.is_set():
                break
            if 0 < size.max_stops < 2 * size.requests and _is_crowded(outcome.routes.stops):
                # The padded length may be what limits the plan, so begin again with more room.
                size, before = size._replace(max_stops=2 * size.max_stops), time.perf_counter()
                self.prepare(runs[0].problem, size, lanes)
                if budget.deadline is not None:
                    budget = replace(
                        budget, deadline=budget.deadline + time.perf_counter() - before
                    )
                return self._search(runs, size, lanes, budget, report, strict)
            if is_finished:
                break
        routes = jax.tree.map(np.asarray, outcome.routes)
        found = [
            to_host_routes(run.problem, instance, lanes.pick(routes, lane))
            for lane, (run, instance) in enumerate(zip(runs, instances, strict=True))
        ]
        return found, np.ravel(outcome.iterations)[: len(runs)].astype(int).tolist(), setup


def lane_arguments(
    runs: list[Attempt], size: Size, lanes: Lanes, seed: int, strict: bool = False
) -> tuple[list[Instance], Any]:
    """Each run's instance, and the lanes' own arguments for `Program.start`."""
    padded = {
        problem: to_instance(problem, size.requests, size.couriers)
        for problem in {run.problem for run in runs}
    }
    arguments = []
    for run in runs:
        instance = _with_margins(padded[run.problem]) if strict else padded[run.problem]
        routes = (
            pad_routes(run.problem, instance, run.routes, size.max_stops)
            if size.max_stops
            else link_routes(run.problem, instance, run.routes)
        )
        key = np.random.SeedSequence([seed, run.chain]).generate_state(2)
        arguments.append((instance, routes, key))
    return [instance for instance, _, _ in arguments], lanes.stack(arguments)


def _is_crowded(stops: Any) -> bool:
    return bool((np.asarray(stops)[..., -2] >= 0).any())


def _with_margins(instance: Instance) -> Instance:
    return instance.replace(  # type: ignore[attr-defined]
        time_tolerance=-instance.time_tolerance, load_tolerance=-instance.load_tolerance
    )
