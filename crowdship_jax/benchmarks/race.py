"""The search against PyVRP, VROOM and OR-Tools: mean cost against time, one core each."""

from __future__ import annotations

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from crowdship_jax.benchmarks.common import Bench, print_table, timed_solve
from crowdship_jax.benchmarks.peers import PEERS, SEEDED
from crowdship_jax.formats import read
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.formats.problems.li_lim import benchmark_result
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, make_plan
from crowdship_jax.plots.figures import drawing
from crowdship_jax.solving.compiling import source_fingerprint

NAMES = {"search": "crowdship-jax", "pyvrp": "PyVRP", "vroom": "VROOM", "ortools": "OR-Tools"}
SEEDS = 3
COLUMNS = 4  # of the picture
MOST_SHOWN = 1.4  # times the least cost; a peer's unfinished plan would flatten the other curves


class Race(NamedTuple):
    title: str
    ours: tuple[float, ...]  # time limits
    theirs: tuple[float, ...]


class Entry(NamedTuple):
    solver: str
    limit: float
    seeds: int = SEEDS


class Score(NamedTuple):
    seconds: float
    cost: float
    left_out: float
    vehicles: float
    travel: float


SHAPE_LIMITS = (0.05, 0.1, 0.3, 1.0, 3.0), (1.0, 10.0)
RACES = {
    "medium": Race("50 × 22", (0.01, 0.02, 0.05, 0.1, 0.2, 1), (1, 10)),
    "large": Race("200 × 70", (0.01, 0.02, 0.05, 0.1, 0.2, 1), (2, 20)),
    "grubhub505": Race("Grubhub, 505 orders", (0.02, 0.05, 0.1, 0.3, 1), (3, 30)),
    "li_lim": Race("Li & Lim, distance", (0.02, 0.05, 0.1, 0.3, 1), (1, 10)),
    "one_shop": Race("One shop", *SHAPE_LIMITS),
    "three_shops": Race("Three shops", *SHAPE_LIMITS),
    "one_van": Race("One van", *SHAPE_LIMITS),
    "scarce": Race("Too few couriers", *SHAPE_LIMITS),
}
RECORD_ENTRIES = [
    Entry("search", 1),
    Entry("search", 10),
    Entry("search", 60, seeds=1),
    *(Entry(peer, 10) for peer in PEERS),
]
Curves = dict[str, np.ndarray]  # for each solver, [limit, (mean seconds, mean cost)]


def run(bench: Bench) -> None:
    results = {}
    for name, problems in bench.available(list(RACES)).items():
        race = RACES[name]
        entries = [Entry("search", limit) for limit in race.ours]
        entries += [Entry(peer, limit) for peer in PEERS for limit in race.theirs]
        means = np.mean([_scores(bench, problem, entries) for problem in problems], 0)
        solvers = np.array([entry.solver for entry in entries])
        curves = {solver: means[solvers == solver, :2] for solver in NAMES}
        title = f"{race.title} ({len(problems)} problem{'s' * (len(problems) > 1)})"
        results[title] = curves
        print(f"\n{title}: {_lead(curves)}")
        rows = [
            [NAMES[solver], "; ".join(f"{cost:.2f} in {spent:.3g} s" for spent, cost in curve)]
            for solver, curve in curves.items()
        ]
        print_table(["Solver", "Mean cost"], rows)
    _draw(results, bench)


def records(bench: Bench) -> None:
    """Fewest vehicles, then travel: sums over the set, against those of the best plans known."""
    for _ in bench.available(["records"]):
        found, best = [], []
        for path in bench.paths("records"):
            problem = read(path, vehicles_first=True)
            best.append(_score(read_plan(problem, path.with_suffix(".sol"), complete=True), 0))
            found.append(_scores(bench, problem, RECORD_ENTRIES))
        record, rows = Score(*np.sum(best, 0)), []
        for entry, sums in zip(RECORD_ENTRIES, np.sum(found, 0), strict=True):
            total = Score(*sums)
            over = total.vehicles / record.vehicles - 1, total.travel / record.travel - 1
            spent = f"{entry.limit:g}", f"{total.seconds / len(found):.1f}"
            shares = (f"{share:+.2%}" for share in over)
            rows.append([NAMES[entry.solver], *spent, *shares, f"{total.left_out:.1f}"])
        print(f"{len(found)} problems; the records have {record.vehicles:.0f} vehicles")
        print_table(["Solver", "Limit, s", "Mean, s", "Vehicles", "Travel", "Left out"], rows)


def _scores(bench: Bench, problem: Problem, entries: list[Entry]) -> list[np.ndarray]:
    """Means over seeds. The solvers take turns on a problem, so they share the machine's moods."""

    def measure(entry: Entry, seed: int) -> Score:
        if entry.solver == "search":
            return _score(*timed_solve(problem, time_limit=entry.limit, seed=seed))
        started = time.perf_counter()
        routes = PEERS[entry.solver](problem, entry.limit, seed)
        seconds = time.perf_counter() - started
        return _score(make_plan(problem, routes), seconds)

    # A stopped race goes on, but none is reused once the code has changed.
    file, means = f"race-{source_fingerprint()[:12]}", []
    for entry in entries:
        seeds = range(entry.seeds if entry.solver in ("search", *SEEDED) else 1)
        key = f"{problem.name} {problem.objective} {entry.solver} {entry.limit:g}"
        scores = [bench.remembered(file, f"{key} {s}", partial(measure, entry, s)) for s in seeds]
        means.append(np.mean(scores, 0))
    return means


def _score(plan: Plan, seconds: float) -> Score:
    result = benchmark_result(plan)
    return Score(seconds, plan.cost, len(plan.unserved), result["vehicles"], result["travel"])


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
    rows = -(-len(results) // COLUMNS)
    with drawing(bench.out / "race.png", 3.4 * COLUMNS, 3.3 * rows + 0.3) as figure:
        for place, (title, curves) in enumerate(results.items()):
            axes = figure.add_subplot(rows, COLUMNS, place + 1)
            for index, (solver, curve) in enumerate(curves.items()):
                axes.plot(*curve.T, marker="os^D"[index], color=f"C{index}", label=NAMES[solver])
            least = min(curve[:, 1].min() for curve in curves.values())
            if axes.get_ylim()[1] > MOST_SHOWN * least:
                axes.set_ylim(0.98 * least, MOST_SHOWN * least)
            axes.set(title=title, xscale="log", xlabel="seconds on one core")
            axes.set_ylabel("" if place % COLUMNS else "mean cost")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
            axes.grid(alpha=0.3)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
