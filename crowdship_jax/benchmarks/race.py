"""The search against PyVRP, VROOM and OR-Tools: mean cost against time, one core each."""

from __future__ import annotations

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from crowdship_jax.benchmarks.common import Bench, print_table, timed_solve
from crowdship_jax.benchmarks.peers import PEERS
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import make_plan
from crowdship_jax.plots.figures import drawing

NAMES = {"search": "crowdship-jax", "pyvrp": "PyVRP", "vroom": "VROOM", "ortools": "OR-Tools"}


class Race(NamedTuple):
    title: str
    problems: int
    ours: tuple[float, ...]  # time limits
    theirs: tuple[float, ...]
    peers: tuple[str, ...] = tuple(PEERS)


RACES = {
    "medium": Race("50 × 22", 5, (0.01, 0.02, 0.05, 0.1, 0.2, 0.5), (1, 10)),
    "large": Race("200 × 70", 3, (0.01, 0.02, 0.05, 0.1, 0.2, 1), (2, 20)),
    "grubhub505": Race(
        "Grubhub, 505 orders", 1, (0.02, 0.05, 0.1, 0.3, 1.5), (3, 30), ("pyvrp", "vroom")
    ),
    "li_lim": Race("Li & Lim, distance", 9, (0.02, 0.05, 0.1, 0.3, 1), (1, 10), ("pyvrp",)),
}
Curves = dict[str, np.ndarray]  # for each solver, [limit, (mean seconds, mean cost)]


def run(bench: Bench) -> None:
    results = {}
    for name, problems in bench.available(list(RACES)).items():
        race = RACES[name]
        problems = problems[: bench.most or race.problems]
        curves = {
            solver: np.array([_mean(bench, solver, problems, limit) for limit in limits])
            for solver, limits in [("search", race.ours), *((p, race.theirs) for p in race.peers)]
        }
        title = f"{race.title} ({len(problems)} problem{'s' * (len(problems) > 1)})"
        results[title] = curves
        print(f"\n{title}: {_lead(curves)}")
        rows = [
            [NAMES[solver], "; ".join(f"{cost:.1f} in {spent:.3g} s" for spent, cost in curve)]
            for solver, curve in curves.items()
        ]
        print_table(["Solver", "Mean cost"], rows)
    _draw(results, bench)


def _mean(bench: Bench, solver: str, problems: list[Problem], limit: float) -> np.ndarray:
    def measure(problem: Problem) -> tuple[float, float]:
        if solver == "search":
            plan, seconds = timed_solve(problem, time_limit=limit)
            return seconds, plan.cost
        return bench.remembered("peers", f"{solver} {problem.name} {limit}", partial(peer, problem))

    def peer(problem: Problem) -> tuple[float, float]:
        started = time.perf_counter()
        routes = PEERS[solver](problem, limit, 0)
        return time.perf_counter() - started, make_plan(problem, routes).cost

    return np.mean([measure(problem) for problem in problems], axis=0)


def _lead(curves: Curves) -> str:
    """From the shortest limit at which the search is level, and stays so at every longer one."""
    peer = min((name for name in curves if name != "search"), key=lambda name: curves[name][-1, 1])
    (seconds, cost), ours = curves[peer][-1], curves["search"]
    is_level = np.maximum.accumulate(ours[::-1, 1])[::-1] <= cost + 1e-6
    if not is_level.any():
        return f"{100 * (ours[-1, 1] / cost - 1):.2f}% above {NAMES[peer]}, the best peer"
    spent = ours[is_level.argmax(), 0]
    return (
        f"matches the best peer, {NAMES[peer]}, in {spent:.3g} s: 1/{seconds / spent:.0f} the time"
    )


def _draw(results: dict[str, Curves], bench: Bench) -> None:
    with drawing(bench.out / "race.png", 3.4 * len(results), 3.6) as figure:
        panels = figure.subplots(1, len(results), squeeze=False)[0]
        for axes, (title, curves) in zip(panels, results.items(), strict=True):
            for solver, curve in curves.items():
                index = list(NAMES).index(solver)
                axes.plot(*curve.T, marker="os^D"[index], color=f"C{index}", label=NAMES[solver])
            axes.set(title=title, xscale="log", xlabel="seconds on one core")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
            axes.grid(alpha=0.3)
        panels[0].set_ylabel("mean cost")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
