"""How near the search comes to the best plans known, and what the learned policy adds."""

from __future__ import annotations

import numpy as np

from crowdship_jax.benchmarks.common import Bench, generated, interval, print_table, timed_solve
from crowdship_jax.envs.search import ShapeGenerator
from crowdship_jax.model.problem import Problem

GAPS = {"paper": (0.07,), "medium": (0.1, 5.0), "large": (1.0, 20.0)}
UNSEEN_SEED = 20_261_220
UNSEEN = {50: (150, 0.05), 120: (150, 0.12), 300: (100, 0.3)}  # requests: problems, seconds
GRUBHUB = {"grubhub252": (16, 0.25), "grubhub505": (12, 0.5), "grubhub3213": (6, 2.0)}  # seeds


def gaps(bench: Bench) -> None:
    rows = []
    for name, problems in bench.available(list(GAPS)).items():
        best = np.array([bench.best_known(name, problem) for problem in problems])
        for limit in GAPS[name]:
            plans, seconds = zip(*(timed_solve(p, time_limit=limit) for p in problems), strict=True)
            costs = np.array([plan.cost for plan in plans])
            gap, reached = 100 * np.mean(costs / best - 1), (costs <= best + 1e-3).sum()
            rows.append(
                [
                    name,
                    f"{limit:g}",
                    f"{max(seconds):.3f}",
                    f"{gap:.2f}%",
                    f"{reached} of {len(best)}",
                ]
            )
    print_table(["Set", "Limit, s", "Longest call, s", "Mean gap", "At or under the best"], rows)


def policies(bench: Bench) -> None:
    """The three take turns on each problem, with one seed and one time limit."""
    groups = {}
    for size, (count, limit) in UNSEEN.items():
        generator = ShapeGenerator(min_requests=size, requests=size, couriers=size // 2)
        problems = generated(generator, UNSEEN_SEED + size, bench.most or count)
        groups[f"{size} requests, {limit} s"] = _compare(problems, limit)
    groups["all generated"] = np.concatenate(list(groups.values()))
    for name, [day] in bench.available(list(GRUBHUB)).items():
        seeds, limit = GRUBHUB[name]
        groups[f"Grubhub {day.num_requests}, {limit} s"] = _compare(
            [day] * (bench.most or seeds), limit
        )
    rows = [[name, str(len(runs)), *map(interval, runs.T)] for name, runs in groups.items()]
    print_table(["Problems", "Pairs", "Learned against fixed", "Learned against random"], rows)


def _compare(problems: list[Problem], limit: float) -> np.ndarray:
    """[problem, rival] the learned policy's cost over the rival's, in percent."""
    costs = np.array(
        [
            [
                timed_solve(problem, time_limit=limit, seed=seed, policy=policy)[0].cost
                for policy in (None, "fixed", "random")
            ]
            for seed, problem in enumerate(problems)
        ]
    )
    return 100 * np.log(costs[:, :1] / costs[:, 1:])
