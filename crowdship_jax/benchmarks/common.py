"""Problem sets, stored results and tables for the benchmarks."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import read
from crowdship_jax.model.plan import Plan
from crowdship_jax.model.problem import Backup, Problem
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.runtime.files import write_atomically
from crowdship_jax.solving.api import solve

SETS = {
    "medium": "medium/*.json",
    "large": "large/*.json",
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

    def problems(self, name: str) -> list[Problem]:
        for folder in self.own_data, Path(os.environ.get("CROWDSHIP_DATA") or self.own_data):
            if paths := sorted(folder.glob(SETS[name])):
                return [read(path) for path in paths[: self.most]]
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
    return [_as_problem(jax.device_get(draw(key))) for key in keys]


def _as_problem(instance: Instance) -> Problem:
    """For planar instances with no padded requests."""
    requests, couriers = instance.num_requests, int(instance.courier_mask.sum())

    def of(values: Any, count: int | None = None) -> np.ndarray:
        values = np.asarray(values, float)[:count]
        return np.where(values < NEVER, values, np.inf)

    stops, origins, destinations = np.split(
        of(instance.points), [2 * requests, -instance.num_couriers]
    )
    shifts = "start", "end", "capacity", "pay", "fixed_cost"
    windows = "earliest", "latest", "service", "weight"
    columns: dict[str, Any] = {name: of(getattr(instance, name), couriers) for name in shifts}
    columns |= {name: of(getattr(instance, name)) for name in windows}
    return Problem(
        request_ids=tuple(f"r{number}" for number in range(requests)),
        courier_ids=tuple(f"c{number}" for number in range(couriers)),
        metric=instance.metric,
        unit="mi",
        places=np.concatenate([stops, origins[:couriers], destinations[:couriers]]),
        minutes=None,
        own_backup_cost=of(instance.backup_cost),
        has_destination=np.asarray(instance.has_destination)[:couriers],
        speed=60 / of(instance.pace, couriers),
        backup=Backup(np.zeros(2), speed=20, pay=1.13, service=1),
        **columns,
    )


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """As Markdown, ready for the docs."""
    for row in header, ["---"] * len(header), *rows:
        print(f"| {' | '.join(row)} |", flush=True)
