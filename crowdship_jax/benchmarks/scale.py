"""How the search's time and memory grow: with the problem, the batch and the cores."""

from __future__ import annotations

import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from crowdship_jax.benchmarks.common import Bench, generated, peak_gb, print_table, timed_solve
from crowdship_jax.routing.generator import Generator
from crowdship_jax.solving.api import solve, solve_batch

ROUNDS = 30_000
BATCH_ROUNDS = 2000
CORE_SEEDS, START_UPS = 8, 15


def rounds(bench: Bench) -> None:
    rows = []
    for requests, couriers in (50, 22), (200, 70), (200, 700), (2000, 700):
        [problem] = generated(Generator(requests, couriers), 1, 1)
        setting_up, searching = (
            timed_solve(problem, rounds=n, policy="fixed")[1] for n in (0, ROUNDS)
        )
        each = 1e6 * (searching - setting_up) / ROUNDS
        rows.append([f"{requests} × {couriers}", f"{1e3 * setting_up:.1f}", f"{each:.1f}"])
    print_table(["Requests × couriers", "First plan, ms", "A round, µs"], rows)


def largest_day(bench: Bench) -> None:
    for [day] in bench.available(["grubhub3213"]).values():
        rows = []
        first = solve(day, rounds=0)
        rows.append(
            [
                "first plan, compiling too",
                f"{first.compile_seconds + first.solve_seconds:.2f}",
                f"{first.cost:.0f}",
            ]
        )
        for limit in 0.05, 0.2, 1, 10:
            plan, seconds = timed_solve(day, time_limit=limit)
            rows.append([f"limit {limit} s", f"{seconds:.3f}", f"{plan.cost:.0f}"])
        print_table(["Grubhub, 3,213 orders", "Seconds", "Cost"], rows)
        print(f"Peak memory: {peak_gb():.2f} GB")


def cores(bench: Bench) -> None:
    """The settings take turns, each run in a process with its own cores."""
    available = sorted(os.sched_getaffinity(0))
    settings = (available[:1], 5), (available[:1], 8.5), (available, 5)
    for _ in bench.available(["grubhub3213"]):
        costs = [
            [
                _in_fresh_process(used, _solve_largest_day, bench, limit, seed)
                for used, limit in settings
            ]
            for seed in range(CORE_SEEDS)
        ]
        rows = [
            [
                str(len(used)),
                f"{limit:g}",
                f"{statistics.mean(own):.0f}",
                f"{min(own):.0f} to {max(own):.0f}",
            ]
            for (used, limit), own in zip(settings, zip(*costs, strict=True), strict=True)
        ]
        print_table(["Cores", "Limit, s", "Mean cost", "Range"], rows)


def _solve_largest_day(bench: Bench, limit: float, seed: int) -> float:
    [day] = bench.problems("grubhub3213")
    return timed_solve(day, time_limit=limit, seed=seed)[0].cost


def start_up(bench: Bench) -> None:
    command = ["-c", "from crowdship_jax.cli import main; raise SystemExit(main())"]
    problem = str(min((bench.own_data / "medium").iterdir()))
    solving = [*command, "solve", problem, "--time-limit", "0.1"]
    with tempfile.TemporaryDirectory() as cache:
        # A checkout may write its bytecode, which pip does for JAX and for an installed package.
        environment = os.environ | {"CROWDSHIP_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}

        def seconds(arguments: list[str]) -> float:
            started, whole = time.perf_counter(), [sys.executable, *arguments]
            subprocess.run(whole, check=True, capture_output=True, env=environment)
            return time.perf_counter() - started

        times = {"first `solve --time-limit 0.1`": seconds(solving)}
        others = {
            "the same again": solving,
            "`import jax; jax.devices()`": ["-c", "import jax; jax.devices()"],
            "`--help`": [*command, "--help"],
        }
        turns = [[seconds(arguments) for arguments in others.values()] for _ in range(START_UPS)]
        times |= zip(others, map(statistics.median, zip(*turns, strict=True)), strict=True)
    print_table(["Command", "Seconds"], [[name, f"{spent:.2f}"] for name, spent in times.items()])


def batches(bench: Bench) -> None:
    cores = sorted(os.sched_getaffinity(0))
    rows = []
    for count, used in (200, cores), (2000, cores), (2000, cores[:1]):
        seconds, peak = _in_fresh_process(used, _solve_set, count)
        rows.append(
            [f"{count}", f"{len(used)}", f"{seconds:.2f}", f"{count / seconds:.0f}", f"{peak:.2f}"]
        )
    print_table(["Problems of 50 × 22", "Cores", "Seconds", "A second", "Peak memory, GB"], rows)


def _solve_set(count: int) -> tuple[float, float]:
    problems = generated(Generator(), 2, count)
    solve_batch(problems, rounds=0)
    started = time.perf_counter()
    solve_batch(problems, rounds=BATCH_ROUNDS)
    return time.perf_counter() - started, peak_gb()


def _in_fresh_process(cores: list[int], function: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls, and XLA sizes its thread pool once."""
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, os.sched_setaffinity, (0, cores)) as fresh:
        return fresh.submit(function, *arguments).result()
