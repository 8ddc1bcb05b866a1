"""Group a batch's runs into waves, and share the waves out among worker threads."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

from crowdship_jax.model.problem import Problem
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.optional import with_shared_places
from crowdship_jax.solving.lanes import Lanes
from crowdship_jax.solving.padding import HostRoutes, pad_problem
from crowdship_jax.solving.rule_arrays import needs_fleet_path, shape_of_rules, shares_places
from crowdship_jax.solving.sizes import Size

LANE_MEMORY = 2**30  # bytes on one accelerator for the runs made side by side
MOST_LANES = 1024  # on one accelerator


class Attempt(NamedTuple):
    """One run of a method on a problem."""

    index: int  # type: ignore[assignment]  # of the problem in its batch
    problem: Problem
    routes: HostRoutes  # to start from
    chain: int  # which of the problem's runs it is; with the seed, it sets the random key


class Wave(NamedTuple):
    """Runs that are made side by side, by one program."""

    runs: list[Attempt]
    size: Size
    lanes: Lanes
    crew: int = 1  # the cores that share its one run

    @property
    def requests(self) -> int:
        return max(run.problem.num_requests for run in self.runs)

    @property
    def weight(self) -> float:
        """Its claim on a time limit."""
        return self.requests + 10


class InstanceKind(NamedTuple):
    """All that sets the structure and the shapes of a padded `Instance`."""

    size: Size
    metric: str
    rules: tuple
    marks_shared_places: bool  # for the search; with fleet rules the mark is always there

    @classmethod
    def of(cls, problem: Problem, size: Size) -> InstanceKind:
        marks = not size.max_stops and (needs_fleet_path(problem) or shares_places(problem))
        return cls(size, problem.metric, shape_of_rules(problem), marks)

    def instance(self, problem: Problem) -> Instance:
        instance = pad_problem(problem, *self.size[:2], every_rule=needs_fleet_path(problem))[0]
        if self.marks_shared_places:
            return instance.replace(rules=with_shared_places(instance.rules))
        return instance


def make_waves(runs: Iterable[tuple[Attempt, Size]], devices: tuple[Any, ...]) -> list[Wave]:
    """Only a wave's instances are ever padded at once, so memory does not grow with the batch."""
    groups: dict[InstanceKind, list[Attempt]] = defaultdict(list)
    for run, size in runs:
        groups[InstanceKind.of(run.problem, size)].append(run)
    waves = []
    for kind, alike in groups.items():
        lanes, rest = lanes_for(kind.size, kind.metric, len(alike), devices), iter(alike)
        while some := list(islice(rest, lanes.count)):
            waves.append(Wave(some, kind.size, lanes))
    return waves


def lanes_for(size: Size, metric: str, runs: int, devices: tuple[Any, ...]) -> Lanes:
    """On a CPU core one run after another is quicker than `vmap`."""
    if runs == 1:
        return Lanes(devices[:1])
    if devices[0].platform == "cpu":
        return Lanes(devices)
    nodes = 2 * (size.requests + size.couriers)
    floats = (
        200 * nodes + 8 * size.couriers * size.max_stops**2 + 2 * nodes**2 * (metric == "matrix")
    )
    wanted = 1 << (math.ceil(runs / len(devices)) - 1).bit_length()
    return Lanes(devices, max(min(wanted, MOST_LANES, LANE_MEMORY // (4 * floats)), 1))


def share_out(waves: list[Wave], workers: int) -> list[list[int]]:
    """The numbers of each worker's waves: the heaviest first, each to the least loaded."""
    queues: list[list[int]] = [[] for _ in range(min(workers, len(waves)))]
    loads = [0.0] * len(queues)
    for number in sorted(range(len(waves)), key=lambda number: -waves[number].weight):
        worker = loads.index(min(loads))
        queues[worker].append(number)
        loads[worker] += waves[number].weight
    return queues
