"""Share a batch of problems and its budget out over CPU cores or devices."""

from __future__ import annotations

import math
import os
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import jax

from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan
from crowdship_jax.solving.budget import Budget
from crowdship_jax.solving.events import Compiling, Interrupted, Listener, Progress
from crowdship_jax.solving.methods import Method, Size
from crowdship_jax.solving.padding import HostRoutes
from crowdship_jax.solving.program import Lanes
from crowdship_jax.solving.runs import Attempt, Runner

LANE_MEMORY = 2**30  # bytes on one accelerator for the runs made side by side
MOST_LANES = 1024  # on one accelerator
ACCELERATOR_CHAINS = 32  # for each problem, when there are lanes to spare
REPORT_SECONDS = 0.1


@dataclass(frozen=True)
class Limits:
    rounds: int | None
    seconds: float | None  # for the whole call
    seconds_each: float | None  # for each problem
    started: float  # on `time.perf_counter`


class Wave(NamedTuple):
    """Runs that are made side by side."""

    runs: list[Attempt]
    size: Size
    lanes: Lanes

    @property
    def requests(self) -> int:
        return max(run.problem.num_requests for run in self.runs)

    @property
    def weight(self) -> float:
        return self.requests + 10


def visible_devices() -> tuple[Any, ...]:
    """This host's devices of the default device's kind."""
    default = jax.config.values["jax_default_device"]
    return tuple(jax.local_devices(backend=getattr(default, "platform", default)))


def cpu_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_seconds(problem: Problem) -> float:
    """About two thousand rounds for each request, and at most half a minute."""
    return min(max(0.015 * problem.num_requests, 0.1), 30.0)


def solve_compiled(
    problems: list[Problem],
    starts: Sequence[HostRoutes],
    method: Method,
    limits: Limits,
    seed: int,
    samples: int,
    on_event: Listener,
) -> list[Plan]:
    devices = visible_devices()
    is_cpu = devices[0].platform == "cpu"
    workers = cpu_cores() if is_cpu and len(devices) == 1 else 1
    chains = samples
    if limits.rounds is None and method.is_anytime and _is_timed(method, limits):
        # Chains that come free. Not under a budget of rounds, whose plan is the same anywhere.
        room = len(devices) * (workers if is_cpu else ACCELERATOR_CHAINS)
        chains = max(samples, room // len(problems))
    if workers > 1 and not _is_timed(method, limits):
        workers *= 2  # so that no core idles while a thread prepares or checks a problem
    waves = _waves(problems, starts, method, chains, devices)
    runner = Runner(method, seed, lambda: on_event(Compiling()), method.load_seconds)
    best: list[tuple[float, int, Plan] | None] = [None] * len(problems)
    progress, costs = [0.0] * len(waves), [math.inf] * len(waves)
    queues = _share_out(waves, workers)

    def work(queue: list[int]) -> list[tuple[Attempt, Plan]]:
        results: list[tuple[Attempt, Plan]] = []
        weight_left = sum(waves[number].weight for number in queue)
        for number in queue:
            if runner.stop.is_set():
                break

            def report(done: float, cost: float, number: int = number) -> None:
                progress[number], costs[number] = done, cost

            wave = waves[number]
            repeats = min(math.ceil(chains / wave.lanes.count / workers), len(queue))
            budget = _budget(wave, runner, limits, wave.weight / weight_left, repeats)
            results += zip(wave.runs, runner.solve(*wave, budget, report), strict=True)
            progress[number], weight_left = 1.0, weight_left - wave.weight
        return results

    def tell() -> None:
        is_known = len(problems) == 1 and min(costs) < math.inf and problems[0].pays_service
        on_event(Progress(sum(progress) / len(waves), min(costs) if is_known else None))

    futures = []
    with ThreadPoolExecutor(len(queues), "crowdship") as pool:
        try:
            for wave in waves:
                runner.prepare(wave.runs[0].problem, wave.size, wave.lanes)
            futures += [pool.submit(work, queue) for queue in queues]
            while (waited := wait(futures, REPORT_SECONDS, FIRST_EXCEPTION)).not_done:
                for future in waited.done:
                    future.result()
                tell()
            was_interrupted = False
        except KeyboardInterrupt:
            was_interrupted = True
        finally:
            runner.stop.set()
    seconds = [0.0] * len(problems)
    at_once = min(chains, len(queues) * max(wave.lanes.count for wave in waves))
    for run, plan in (result for future in futures for result in future.result()):
        seconds[run.index] += plan.solve_seconds / at_once
        known = best[run.index]
        if known is None or (plan.cost, run.chain) < known[:2]:
            best[run.index] = plan.cost, run.chain, plan
    plans: list[Any] = [
        entry and _signed(entry[2], runner, chains, spent)
        for entry, spent in zip(best, seconds, strict=True)
    ]
    if was_interrupted:
        raise Interrupted(plans)
    return plans


def _signed(plan: Plan, runner: Runner, chains: int, seconds: float) -> Plan:
    policy = runner.method.policy_name
    details = {**plan.details, "chains": chains, **({"policy": policy} if policy else {})}
    return replace(
        plan, compile_seconds=runner.compile_seconds, solve_seconds=seconds, details=details
    )


def _is_timed(method: Method, limits: Limits) -> bool:
    has_default_limit = method.name == "search" and limits.rounds is None
    return has_default_limit or (limits.seconds, limits.seconds_each) != (None, None)


def _waves(
    problems: list[Problem],
    starts: Sequence[HostRoutes],
    method: Method,
    chains: int,
    devices: tuple[Any, ...],
) -> list[Wave]:
    """Only a wave's instances are ever padded at once, so memory does not grow with the batch."""
    groups: dict[tuple[Size, str], list[Attempt]] = defaultdict(list)
    for index, (problem, routes) in enumerate(zip(problems, starts, strict=True)):
        size = method.size_for(problem, max(map(len, routes), default=0))
        groups[size, problem.metric] += [Attempt(index, problem, routes, c) for c in range(chains)]
    waves = []
    for (size, metric), runs in groups.items():
        lanes, rest = _lanes(size, metric, len(runs), devices), iter(runs)
        while some := list(islice(rest, lanes.count)):
            waves.append(Wave(some, size, lanes))
    return waves


def _lanes(size: Size, metric: str, runs: int, devices: tuple[Any, ...]) -> Lanes:
    """On a CPU core one run after another is quicker than `vmap`."""
    if runs == 1:
        return Lanes(devices[:1])
    if devices[0].platform == "cpu":
        return Lanes(devices)
    nodes = 2 * (size.requests + size.couriers)
    floats = (
        200 * nodes + 8 * size.couriers * size.max_stops**2 + 2 * nodes**2 * (metric == "matrix")
    )
    wanted = 1 << (math.ceil(runs / len(devices)) - 1).bit_length()
    return Lanes(devices, max(min(wanted, MOST_LANES, LANE_MEMORY // (4 * floats)), 1))


def _share_out(waves: list[Wave], workers: int) -> list[list[int]]:
    """The numbers of each worker's waves: the heaviest first, each to the least loaded."""
    queues: list[list[int]] = [[] for _ in range(min(workers, len(waves)))]
    loads = [0.0] * len(queues)
    for number in sorted(range(len(waves)), key=lambda number: -waves[number].weight):
        worker = loads.index(min(loads))
        queues[worker].append(number)
        loads[worker] += waves[number].weight
    return queues


def _budget(wave: Wave, runner: Runner, limits: Limits, share: float, repeats: int) -> Budget:
    """The wave gets `share` of what is left of the call, or 1 / `repeats` of its problems' time."""
    now, allowed = time.perf_counter(), []
    if limits.seconds is not None:
        allowed.append(share * (limits.started + runner.compile_seconds + limits.seconds - now))
    if limits.seconds_each is not None:
        allowed.append(limits.seconds_each / repeats)
    if not allowed and limits.rounds is None and runner.method.name == "search":
        allowed.append(max(default_seconds(run.problem) for run in wave.runs))
    if not allowed:
        return Budget(limits.rounds)
    checking = len(wave.runs) * (0.001 + 4e-6 * wave.requests)
    return Budget(limits.rounds, now + min(allowed) - checking)
