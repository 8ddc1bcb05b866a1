"""Tables 3 and 4: the authors' small problems, their published costs, and ours."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.experiments.comparison import Options, measure
from crowdship_jax.experiments.study import Study
from crowdship_jax.formats import read

SOURCE = "github.com/tahame2/DRL_benchmarking_2021"
COLUMNS: dict[str, Options] = {
    "Optimum": {"method": "exact"},
    "paper": {"method": "paper"},
    "paper, best of 64": {"method": "paper", "samples": 64},
    "search": {"method": "search", "time_limit": 0.07},  # the mean time of the paper's DRL
}


class Published(NamedTuple):
    """Costs in dollars, as Ahamed et al. print them."""

    requests: int
    couriers: int
    cplex: tuple[float, ...]
    drl: tuple[float, ...]


TABLES = {
    "table3": Published(
        requests=6,
        couriers=3,
        cplex=(
            29.6, 24.6, 27.8, 28.0, 30.8, 25.8, 26.8, 27.8, 21.4, 25.5, 29.6, 24.5, 15.4, 25.7,
            19.5, 37.4, 19.5, 21.2, 25.9, 21.1,
        ),
        drl=(
            31.5, 24.3, 29.2, 30.4, 30.7, 25.8, 29.6, 27.2, 20.8, 28.2, 30.9, 27.9, 17.2, 28.0,
            20.9, 36.6, 19.4, 22.2, 30.1, 22.9,
        ),
    ),
    "table4": Published(
        requests=8,
        couriers=4,
        cplex=(
            37.1, 36.2, 39.6, 27.2, 27.6, 31.9, 31.6, 31.8, 36.6, 29.6, 26.0, 35.7, 29.6, 27.7,
            24.4,
        ),
        drl=(
            39.9, 37.6, 42.9, 29.8, 31.3, 33.2, 33.2, 34.1, 39.5, 29.5, 25.6, 37.3, 32.7, 27.7,
            27.7,
        ),
    ),
}  # fmt: skip


def run(study: Study) -> None:
    if study.data is None or not (study.data / "paper").is_dir():
        raise CrowdshipError(
            f"the authors' spreadsheets are needed: copy them from {SOURCE} into DATA/paper, "
            "and give --data DATA."
        )
    for name, (requests, couriers, cplex, drl) in TABLES.items():
        count = min(len(cplex), study.scale.problems)
        stem = f"data_{requests}req_{couriers}CRS"
        problems = [read(study.data / "paper" / f"{stem}_v{n + 1}.xlsx") for n in range(count)]
        results = [
            study.cached(f"{name}-{column}", partial(measure, problems, options), [count, options])
            for column, options in enumerate(COLUMNS.values())
        ]
        optimum = results[0]["costs"]
        costs = np.array([cplex[:count], drl[:count], *(result["costs"] for result in results)])
        gaps = (100 * (costs / optimum - 1)).mean(1).round(2) + 0.0  # no "-0.00"
        rows = [[f"P_{requests}_{couriers}_{n + 1}", *_dollars(costs[:, n])] for n in range(count)]
        rows += [
            ["Mean", *_dollars(costs.mean(1))],
            ["Mean gap to the optimum, %", *(f"{gap:.2f}" for gap in gaps)],
            ["Mean seconds", "", "", *(f"{np.mean(result['seconds']):.3f}" for result in results)],
        ]
        study.table(name, ["Problem", "Published CPLEX", "Published DRL", *COLUMNS], rows)


def _dollars(costs: np.ndarray) -> list[str]:
    return [f"{cost:.2f}" for cost in costs]
