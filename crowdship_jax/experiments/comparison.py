"""Fig. 15-18: cost and time of the paper's agent, its three rivals and the search."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from crowdship_jax.experiments.runs import paper_run
from crowdship_jax.experiments.study import Study
from crowdship_jax.formats.generated import generate_problems
from crowdship_jax.learning.policy import load_policy
from crowdship_jax.model.problem import Problem
from crowdship_jax.solving.api import solve
from crowdship_jax.training.tasks import policy_task

Options = dict[str, Any]  # of `solve`
Measured = dict[str, list[float]]  # "costs" and "seconds", one of each for every problem

SEED = 2021  # of the problems
SEARCH_SECONDS = {"medium": 0.1, "large": 1.0}  # well under what the paper reports for its agent
MARKERS = {"simple": "s", "paper": "o", "annealing": "v", "tabu": "^", "search": "."}


def medium(study: Study) -> None:
    _compare(study, "medium", study.scale.problems, "fig15_16")


def large(study: Study) -> None:
    _compare(study, "large", study.scale.large_problems, "fig17_18")


def measure(problems: Sequence[Problem], options: Options) -> Measured:
    """One problem at a time, after a call that loads and compiles the method."""
    print(f"Solving {len(problems)} problems with {options['method']}", flush=True)
    briefly: Options = options | {"rounds": 1}
    solve(problems[0], **briefly)
    measured: Measured = {"costs": [], "seconds": []}
    for problem in problems:
        started = time.perf_counter()
        plan = solve(problem, **options)
        measured["seconds"].append(time.perf_counter() - started - plan.compile_seconds)
        measured["costs"].append(plan.cost)
    return measured


def _compare(study: Study, size: str, count: int, figure_name: str) -> None:
    """Tabu search and annealing stop by the paper's rule. The search follows its fixed schedule."""
    policy = load_policy(paper_run(study, size).policy)
    generator = policy_task(policy)[1]
    problems = list(generate_problems(generator, SEED, count))
    options: dict[str, Options] = {
        "paper": {"policy": policy},
        "search": {"time_limit": SEARCH_SECONDS[size], "policy": "fixed"},
    }
    # Version 0.1 kept the shipped policy's results as "search".
    kept_as = {"search": "search-fixed"}
    results = {
        method: study.cached(
            f"{size}-{kept_as.get(method, method)}",
            partial(measure, problems, {"method": method, **options.get(method, {})}),
            [SEED, count, vars(generator), SEARCH_SECONDS[size]],
        )
        for method in MARKERS
    }
    study.table(
        f"comparison_{size}",
        ["Method", "Mean cost, $", "SD", "Mean seconds", "Cheaper than paper", "Cheapest"],
        _rows(results),
    )
    _draw(study, figure_name, f"{generator.requests} × {generator.couriers}", results)


def _rows(results: dict[str, Measured]) -> list[list[str]]:
    cent = 0.005  # costs that round to the same cent are ties
    costs = {method: np.array(result["costs"]) for method, result in results.items()}
    least = np.min(list(costs.values()), axis=0)
    return [
        [
            method,
            f"{cost.mean():.1f}",
            f"{cost.std(ddof=1):.1f}",
            f"{np.mean(results[method]['seconds']):.3f}",
            f"{np.sum(cost < costs['paper'] - cent)} of {len(cost)}",
            f"{np.sum(cost < least + cent)} of {len(cost)}",
        ]
        for method, cost in costs.items()
    ]


def _draw(study: Study, name: str, size: str, results: dict[str, Measured]) -> None:
    with study.figure(name, 11, 4.2) as figure:
        cost_axes, time_axes = figure.subplots(1, 2)
        numbers = np.arange(len(results["paper"]["costs"])) + 1
        for method, result in results.items():
            style: Options = {"marker": MARKERS[method], "markersize": 5, "linewidth": 0.8}
            cost_axes.plot(numbers, result["costs"], label=method, **style)
            time_axes.plot(numbers, result["seconds"], **style)
        cost_axes.set(title=f"Total shipping cost at {size}", ylabel="Dollars")
        time_axes.set(title="Time to solve, compilation aside", ylabel="Seconds", yscale="log")
        time_axes.yaxis.set_major_formatter("{x:g}")  # the default labels need math text
        time_axes.tick_params(axis="y", which="minor", labelleft=False)
        for axes in cost_axes, time_axes:
            axes.set(xlabel="Problem", xticks=numbers[:: -(-len(numbers) // 10)])
        figure.legend(loc="outside upper center", ncols=len(results))
