"""Make a wave's runs, from host problems to checked plans."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from crowdship_jax.model.checker import BrokenPlan
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import seconds_needed
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY, Routes
from crowdship_jax.solving.budget import Budget, stretch, stretches
from crowdship_jax.solving.call import Call, recorded
from crowdship_jax.solving.crew import Crew, shared_stretch
from crowdship_jax.solving.events import Compiling
from crowdship_jax.solving.lanes import SHARED, Lanes
from crowdship_jax.solving.methods import CompiledMethod
from crowdship_jax.solving.padding import (
    HostRoutes,
    link_routes,
    pad_routes,
    to_host_routes,
)
from crowdship_jax.solving.program import Program, program_for
from crowdship_jax.solving.repair import drop_until_feasible
from crowdship_jax.solving.sizes import Size, route_capacity
from crowdship_jax.solving.solvers import check_policy_fits
from crowdship_jax.solving.waves import Attempt, InstanceKind, Wave

MENDING_BEGINS = 0.9  # of a run: only its cool end, which keeps most of the plan
MOST_FOR_REASONS = 0.5  # of a wave's time; searching less would only leave more to explain

ReportProgress = Callable[[float, float], None]  # the share that is done, and the best cost


class Found(NamedTuple):
    """What the device made of a wave's runs."""

    routes: list[list[list[int]]]
    iterations: list[int]
    setup_seconds: float


@dataclass
class _Deadline:
    """A wave's, on the call's stopwatch. The search leaves time to explain what it leaves over."""

    at: float
    most_for_reasons: float
    for_reasons: float = 0.0

    def allow_for(self, wave: Wave, routes: Routes | LinkedRoutes) -> None:
        self.for_reasons = min(_seconds_for_reasons(wave, routes), self.most_for_reasons)


class Runner:
    """Shared by the threads of one call, which use it under `standard_settings`."""

    def __init__(self, method: CompiledMethod, call: Call) -> None:
        self.method, self.call = method, call
        with call.stopwatch.paused():
            self.loaded = method.load(call.policy, call.samples)
        self.stop = threading.Event()
        self._ready: dict[tuple[InstanceKind, Lanes], tuple[Program, Any]] = {}

    def size_for(self, problem: Problem, routes: HostRoutes) -> Size:
        """The size bucket, with room for `routes`."""
        counts = problem.num_requests, problem.num_couriers
        if self.loaded.only_size:
            check_policy_fits(problem, *self.loaded.only_size)
        requests, couriers = self.loaded.only_size or self.method.bucket(*counts)
        if self.method.links_routes:
            return Size(requests, couriers, 0)
        return Size(requests, couriers, route_capacity(*counts, max(map(len, routes), default=0)))

    def prepare(self, wave: Wave) -> tuple[Program, Any]:
        """The wave's program, and its parameters on the devices."""
        [first, *_], size, lanes, _ = wave
        kind = InstanceKind.of(first.problem, size)
        if (kind, lanes) not in self._ready:
            params = jax.device_put(self.loaded.params, lanes.sharding(SHARED))

            def example() -> tuple[Any, Any]:
                _, own = lane_arguments([first], size, lanes, 0)
                return (params, stretch(0, 0, 0, 1, True)), own

            def announce() -> None:
                self.call.on_event(Compiling())

            solver, paused = self.loaded.for_size(size), self.call.stopwatch.paused
            program = program_for(solver, lanes, kind, example, announce, paused)
            self._ready[kind, lanes] = program, params
        return self._ready[kind, lanes]

    def solve(self, wave: Wave, seconds: float | None, report: ReportProgress) -> list[Plan]:
        """A plan for each run. `seconds` must also do to check the plans and find their reasons."""
        now = self.call.stopwatch.read
        started = now()
        checking = len(wave.runs) * (0.001 + 4e-6 * wave.requests)
        deadline = None
        if seconds is not None:
            deadline = _Deadline(started + seconds - checking, MOST_FOR_REASONS * max(seconds, 0))
        budget = Budget(self.call.rounds)
        if seconds is not None and wave.crew > 1:
            budget = replace(budget, longest_stretch=shared_stretch(seconds))
        found = self._search(wave, budget, deadline, report)
        plans = []
        for run, routes in zip(wave.runs, found.routes, strict=True):
            try:
                plans.append(make_plan(run.problem, routes))
            except BrokenPlan:
                # A mending run takes about four set-ups, and may end a little after the deadline.
                ends = deadline.at - deadline.for_reasons if deadline else math.inf
                overrun = now() + 4 * found.setup_seconds - ends
                has_time = overrun < 0.01 + 0.05 * (now() - started)
                plans.append(self._mend(run._replace(routes=routes), wave.lanes, has_time))
        spent = now() - started
        return [
            recorded(plan, solve_seconds=spent, details={"rounds": count} if count else {})
            for plan, count in zip(plans, found.iterations, strict=True)
        ]

    def _mend(self, run: Attempt, lanes: Lanes, has_time: bool) -> Plan:
        """Drop what breaks a limit by a hair, and place it again with a margin to every limit."""
        routes = drop_until_feasible(run.problem, [list(stops) for stops in run.routes])
        plans = [make_plan(run.problem, routes)]
        if has_time:
            wave = Wave([run._replace(routes=routes)], self.size_for(run.problem, routes), lanes)
            budget = Budget(self.method.mending_rounds, begin=MENDING_BEGINS)
            [routes] = self._search(wave, budget, None, lambda *_: None, strict=True).routes
            plans.append(make_plan(run.problem, drop_until_feasible(run.problem, routes)))
        return min(plans, key=lambda plan: plan.cost)

    def _search(
        self,
        wave: Wave,
        budget: Budget,
        deadline: _Deadline | None,
        report: ReportProgress,
        strict: bool = False,
    ) -> Found:
        (runs, size, lanes, _), now = wave, self.call.stopwatch.read
        program, params = self.prepare(wave)
        driver, started = program if wave.crew == 1 else Crew(program, wave.crew), now()
        instances, own = lane_arguments(runs, size, lanes, self.call.seed, strict)
        state = jax.block_until_ready(driver.start(own))
        setup_seconds, needs_room = now() - started, False
        if deadline is not None:
            budget = replace(
                budget, seconds_left=lambda: deadline.at - deadline.for_reasons - now()
            )
        for part in stretches(budget, self.method.stride):
            state, outcome = driver.advance((params, part), state)
            outcome = jax.tree.map(np.asarray, outcome)
            report(float(part.end), float(outcome.cost.min()))
            if self.stop.is_set():
                break
            needs_room = 0 < size.max_stops < 2 * size.requests and _is_crowded(outcome.routes)
            if needs_room or outcome.finished.all():
                break
            if deadline is not None:
                deadline.allow_for(wave, outcome.routes)
        routes = [
            to_host_routes(run.problem, instance, lanes.pick(outcome.routes, lane))
            for lane, (run, instance) in enumerate(zip(runs, instances, strict=True))
        ]
        if needs_room:
            # Counted runs begin again, so that a plan does not depend on the others in its wave.
            if deadline is not None:
                runs = [run._replace(routes=best) for run, best in zip(runs, routes, strict=True)]
            roomier = Wave(runs, size._replace(max_stops=2 * size.max_stops), lanes)
            return self._search(roomier, budget, deadline, report, strict)
        iterations = np.ravel(outcome.iterations)[: len(runs)].astype(int).tolist()
        return Found(routes, iterations, setup_seconds)


def lane_arguments(
    runs: list[Attempt], size: Size, lanes: Lanes, seed: int, strict: bool = False
) -> tuple[list[Instance], Any]:
    """Each run's instance, and the lanes' own arguments for `Program.start`."""
    padded = {
        problem: InstanceKind.of(problem, size).instance(problem)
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


def _is_crowded(routes: Routes) -> bool:
    """Whether the padded length may be what limits a plan."""
    return bool((routes.stops[..., -2] != EMPTY).any())


def _seconds_for_reasons(wave: Wave, routes: Routes | LinkedRoutes) -> float:
    """If the runs ended with these routes. Only one plan of each problem is explained."""
    requests, seconds = wave.size.requests, {}
    for lane, run in enumerate(wave.runs):
        own = wave.lanes.pick(routes, lane)
        if isinstance(own, LinkedRoutes):
            delivered = np.count_nonzero(
                (own.successor[: 2 * requests] != EMPTY).reshape(2, -1).any(0)
            )
        else:
            delivered = np.count_nonzero(own.stops >= requests)
        seconds[run.index] = seconds_needed(run.problem, run.problem.num_requests - int(delivered))
    return sum(seconds.values())


def _with_margins(instance: Instance) -> Instance:
    latest = instance.latest
    if "on_board" in instance.rules:  # their limits are met exactly, and they cannot be dropped
        latest = latest + 2 * instance.time_tolerance * np.tile(instance.rules["on_board"] > 0, 2)
    return instance.replace(
        latest=latest,
        time_tolerance=-instance.time_tolerance,
        load_tolerance=-instance.load_tolerance,
    )
