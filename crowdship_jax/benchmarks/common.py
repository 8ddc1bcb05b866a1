"""Problem sets, stored results and tables for the benchmarks."""

from __future__ import annotations

import json
import os
import resource
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import stats

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import read
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan
from crowdship_jax.routing.instance import Instance
from crowdship_jax.runtime.files import write_atomically
from crowdship_jax.solving.api import solve
from crowdship_jax.solving.padding import to_problem

SETS = {
    "medium": "medium/*.json",
    "large": "large/*.json",
    "parcels": "days/parcels_*.json",
    **{name: f"shapes/{name}.json" for name in ("one_shop", "three_shops", "one_van", "scarce")},
    "records": "records/*.txt",
    "paper": "paper/*.xlsx",
    "li_lim": "li_lim/*.txt",
    "grubhub252": "grubhub/0o50t100s1p100",
    "grubhub505": "grubhub/0o100t100s1p100",
    "grubhub3213": "grubhub/7o100t100s1p100",
}


class MissingData(CrowdshipError):
    pass


@dataclass(frozen=True)
class Bench:
    out: Path
    own_data: Path  # the project's data/ folder
    most: int | None = None  # problems of a set
    policy: Path | None = None  # for live days, in place of the shipped one

    def problems(self, name: str) -> list[Problem]:
        return [read(path) for path in self.paths(name)]

    def paths(self, name: str) -> list[Path]:
        for folder in self.own_data, Path(os.environ.get("CROWDSHIP_DATA") or self.own_data):
            if paths := sorted(folder.glob(SETS[name])):
                return paths[: self.most]
        raise MissingData(f"Skipped {name}: set CROWDSHIP_DATA to a folder with {SETS[name]}.")

    def available(self, names: Sequence[str]) -> dict[str, list[Problem]]:
        found = {}
        for name in names:
            try:
                found[name] = self.problems(name)
            except MissingData as missing:
                print(missing)
        return found

    def best_known(self, name: str, problem: Problem) -> float:
        return json.loads((self.own_data / "reference.json").read_text())[name][problem.name]

    def remembered(self, file: str, key: str, measure: Callable[[], Any]) -> Any:
        """A slow measurement is kept in `out`, so that a stopped benchmark goes on from there."""
        path = self.out / f"{file}.json"
        known = json.loads(path.read_text()) if path.exists() else {}
        if key not in known:
            known[key] = measure()
            write_atomically(path, json.dumps(known, indent=1))
        return known[key]


def timed_solve(problem: Problem, **options: Any) -> tuple[Plan, float]:
    """The plan and the seconds of the whole call, once it has been compiled."""
    solve(problem, rounds=0)
    started = time.perf_counter()
    plan = solve(problem, **options)
    return plan, time.perf_counter() - started


def generated(generator: Callable[[jax.Array], Instance], seed: int, count: int) -> list[Problem]:
    draw = jax.jit(generator)
    keys = jax.random.split(jax.random.key(seed), count)
    return [to_problem(jax.device_get(draw(key))) for key in keys]


def interval(differences: np.ndarray) -> str:
    """The mean of percentages, and its 95% interval."""
    half = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return f"{differences.mean():+.2f}% ± {half:.2f}"


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """As Markdown, ready for the docs."""
    for row in header, ["---"] * len(header), *rows:
        print(f"| {' | '.join(row)} |", flush=True)
