"""What each policy costs on live days, and how long its decisions take."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from crowdship_jax.benchmarks.common import Bench, interval, peak_gb, print_table
from crowdship_jax.formats import from_dict, to_dict
from crowdship_jax.live.planner import Planner, most_at_once
from crowdship_jax.live.policies import DispatchPolicy, controller_for
from crowdship_jax.live.simulation import Replay, simulate
from crowdship_jax.model.problem import Problem
from crowdship_jax.solving.api import solve

GRUBHUB_SEEDS = {"grubhub252": 8, "grubhub505": 8, "grubhub3213": 4}
PARCEL_SEEDS = 3
HEADER = ["Days", "Pairs", "Myopic", "Fixed", "Learned", "Over myopic", "Over fixed", "Hindsight"]


class Trial(NamedTuple):
    title: str
    days: list[Problem]
    seeds: int
    refusals: float = 0.0


def costs(bench: Bench) -> None:
    """The policies play the same days with the same seeds. A pair is a day, or one day's seed."""
    rows = []
    for trial in _trials(bench):
        policies = "myopic", "fixed", bench.policy
        myopic, fixed, learned = (_costs(bench, trial, policy) for policy in policies)
        means = [f"{cost.mean():.1f}" for cost in (myopic, fixed, learned)]
        gains = [interval(100 * (learned - rival) / rival.mean()) for rival in (myopic, fixed)]
        hindsight = ""
        if not trial.refusals:
            hindsight = f"{np.mean([_hindsight(bench, day) for day in trial.days]):.0f}"
        rows.append([trial.title, str(len(learned)), *means, *gains, hindsight])
    print_table(HEADER, rows)


def _trials(bench: Bench) -> list[Trial]:
    parcels = bench.problems("parcels")
    trials = [
        Trial("Parcels", parcels, PARCEL_SEEDS),
        Trial("Parcels, 15% of offers refused", parcels, PARCEL_SEEDS, 0.15),
    ]
    found = bench.available(list(GRUBHUB_SEEDS))
    for name, [day] in found.items():
        trials.append(Trial(f"Grubhub, {day.num_requests:,} orders", [day], GRUBHUB_SEEDS[name]))
    for day in found.get("grubhub505", ()):
        data = to_dict(day)
        del data["couriers"][::4]
        short = from_dict(data, name=f"{day.name} short")
        trials.append(Trial("Grubhub, 505, every fourth courier missing", [short], 8))
    return trials


def _costs(bench: Bench, trial: Trial, policy: DispatchPolicy) -> np.ndarray:
    def cost(day: Problem, seed: int) -> float:
        def play() -> float:
            return simulate(day, policy=policy, seed=seed, refusals=trial.refusals).cost

        if isinstance(policy, str):
            return bench.remembered("days", f"{policy} {day.name} {seed} {trial.refusals}", play)
        return play()

    table = np.array([[cost(day, seed) for seed in range(trial.seeds)] for day in trial.days])
    return table.mean(1) if len(table) > 1 else table[0]


def _hindsight(bench: Bench, day: Problem) -> float:
    return bench.remembered("days", f"hindsight {day.name}", lambda: solve(day).cost)


def speed(bench: Bench) -> None:
    rows = []
    for name, days in bench.available(["parcels", "grubhub505", "grubhub3213"]).items():
        decisions, whole = [], []
        for day in days:
            replay = Replay(day, Planner(controller_for(bench.policy), 2.0, None, 0), 0.0)
            replay.planner.prepare(replay.board, *most_at_once(day))
            marks = [time.perf_counter()]
            while replay.advance():
                marks.append(time.perf_counter())
            replay.log()
            decisions += np.diff(marks).tolist()
            whole.append(time.perf_counter() - marks[0])
        each = [f"{1e3 * np.percentile(decisions, share):.1f}" for share in (50, 99)]
        rows.append([name, f"{np.mean(whole):.2f}", f"{max(whole):.2f}", *each, f"{peak_gb():.2f}"])
    header = ["Days", "A day, s", "The longest, s", "Median decision, ms", "99%, ms", "Peak, GB"]
    print_table(header, rows)
