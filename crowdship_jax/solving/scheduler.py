"""Share a batch of problems and its budget out over CPU cores or devices."""

from __future__ import annotations

import math
import threading
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan
from crowdship_jax.runtime.devices import cpu_cores, visible_devices
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.solving.call import Call, recorded
from crowdship_jax.solving.crew import crew_size
from crowdship_jax.solving.events import Interrupted, Progress
from crowdship_jax.solving.methods import CompiledMethod
from crowdship_jax.solving.runs import Runner
from crowdship_jax.solving.waves import Attempt, Wave, make_waves, share_out

ACCELERATOR_CHAINS = 32  # for each problem, when there are lanes to spare
REPORT_SECONDS = 0.1


def solve_compiled(
    problems: list[Problem], starts: list[Plan | None], method: CompiledMethod, call: Call
) -> list[Plan]:
    scheduler = _Scheduler(problems, starts, method, call)
    try:
        scheduler.run()
    except KeyboardInterrupt:
        raise Interrupted(scheduler.plans()) from None
    return scheduler.plans()


@dataclass
class _Standing:
    """How far one problem's runs have come."""

    start: Plan | None
    runs_left: int
    best: Plan | None = None
    best_chain: int = 0
    seconds: float = 0.0  # of all its runs together
    finished: Plan | None = None


class _Scheduler:
    def __init__(
        self, problems: list[Problem], starts: list[Plan | None], method: CompiledMethod, call: Call
    ) -> None:
        self.problems, self.call, self.runner = problems, call, Runner(method, call)
        with call.stopwatch.paused():  # the first use starts JAX's backend
            devices = visible_devices()
        self.workers, self.chains = _workers_and_chains(len(problems), method, call, devices)
        self.crew = 1
        if method.shares_runs and call.rounds is None and len(devices) == 1:
            cores = self.workers // len(problems) // call.samples
            self.crew = min(crew_size(p.num_requests, p.num_couriers, cores) for p in problems)
            self.workers, self.chains = self.workers // self.crew, self.chains // self.crew
        runs = []
        for index, (problem, start) in enumerate(zip(problems, starts, strict=True)):
            routes = start.routes if start else ()
            size = self.runner.size_for(problem, routes)
            runs += [(Attempt(index, problem, routes, chain), size) for chain in range(self.chains)]
        self.waves = [wave._replace(crew=self.crew) for wave in make_waves(runs, devices)]
        self.queues = share_out(self.waves, self.workers)
        lanes = len(self.queues) * max(wave.lanes.count for wave in self.waves)
        self.chains_at_once = min(self.chains, lanes)
        self.standings = [_Standing(start, self.chains) for start in starts]
        self.done, self.costs = [0.0] * len(self.waves), [math.inf] * len(self.waves)
        self._recording = threading.Lock()

    def run(self) -> None:
        """Workers search; this thread only tells of their progress, and so hears Ctrl-C."""
        with standard_settings():
            for wave in self.waves:
                self.runner.prepare(wave)
        with ThreadPoolExecutor(len(self.queues), "crowdship") as pool:
            try:
                working = {pool.submit(self._work, queue) for queue in self.queues}
                while working:
                    ended, working = wait(working, REPORT_SECONDS, FIRST_EXCEPTION)
                    for worker in ended:
                        worker.result()
                    if working:
                        self.call.on_event(self._progress())
            finally:
                self.runner.stop.set()

    def plans(self) -> list[Any]:
        """None for a problem that was not begun."""
        return [each.finished or (each.best and self._finish(each)) for each in self.standings]

    @standard_settings()
    def _work(self, queue: list[int]) -> None:
        weight_left = sum(self.waves[number].weight for number in queue)
        for number in queue:
            if self.runner.stop.is_set():
                return
            wave = self.waves[number]
            seconds = self._seconds_for(wave, wave.weight / weight_left, len(queue))
            plans = self.runner.solve(wave, seconds, partial(self._note_progress, number))
            for run, plan in zip(wave.runs, plans, strict=True):
                self._record(run, plan)
            self.done[number], weight_left = 1.0, weight_left - wave.weight

    def _seconds_for(self, wave: Wave, share: float, queue_length: int) -> float | None:
        default = self.call.method.default_seconds
        if default is not None and not self.call.has_budget:
            return max(default(run.problem) for run in wave.runs)
        turns = min(math.ceil(self.chains / wave.lanes.count / self.workers), queue_length)
        return self.call.seconds_for(share, turns)

    def _record(self, run: Attempt, plan: Plan) -> None:
        """The worker that makes a problem's last run also finishes its plan."""
        standing = self.standings[run.index]
        with self._recording:
            best = standing.best
            if best is None or (plan.cost, run.chain) < (best.cost, standing.best_chain):
                standing.best, standing.best_chain = plan, run.chain
            standing.seconds += plan.solve_seconds
            standing.runs_left -= 1
            is_last = not standing.runs_left
        if is_last:
            standing.finished = self._finish(standing)

    def _finish(self, standing: _Standing) -> Plan:
        assert standing.best is not None
        policy = self.runner.loaded.policy_name
        details = standing.best.details | {"chains": self.chains}
        details |= {"regions": self.crew} if self.crew > 1 else {}
        details |= {"policy": policy} if policy else {}
        seconds = standing.seconds / self.chains_at_once
        plan = recorded(standing.best, solve_seconds=seconds, details=details)
        return self.call.finish(plan, standing.start)

    def _note_progress(self, number: int, done: float, cost: float) -> None:
        self.done[number], self.costs[number] = done, cost

    def _progress(self) -> Progress:
        cost = min(self.costs)
        is_known = len(self.problems) == 1 and cost < math.inf and self.problems[0].pays_service
        return Progress(sum(self.done) / len(self.waves), cost if is_known else None)


def _workers_and_chains(
    num_problems: int, method: CompiledMethod, call: Call, devices: tuple[Any, ...]
) -> tuple[int, int]:
    """How many threads work, and how many runs each problem gets."""
    is_cpu = devices[0].platform == "cpu"
    workers = cpu_cores() if is_cpu and len(devices) == 1 else 1
    if not call.is_timed:
        # Twice the cores, so that none idles while a thread prepares or checks a problem.
        return (2 * workers if workers > 1 else 1), call.samples
    if call.rounds is not None or not method.is_anytime:  # rounds give the same plan anywhere
        return workers, call.samples
    room = len(devices) * (workers if is_cpu else ACCELERATOR_CHAINS)
    return workers, max(call.samples, room // num_problems)
