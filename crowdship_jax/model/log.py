"""What the log of a live day adds to routes: when couriers set off, and their moves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem

StopLists = Sequence[Sequence[int]]
Leaves = Sequence[Sequence[float | None]]  # [route][stop]; None is as soon as the rules allow


class Relocation(NamedTuple):
    """A paid ride to wait somewhere else."""

    position: int  # how many of the route's stops come before it
    at: Any  # a point, or a row of the matrix
    leave: float | None


Moves = Sequence[Sequence[Relocation]]  # [route], in the order in which they are made


@dataclass(frozen=True, eq=False)
class Log:
    """Moves count as further nodes, which follow the problem's own."""

    routes: tuple[tuple[int, ...], ...]  # stops and moves
    leaves: tuple[tuple[float, ...], ...]  # for each of those; nan is as soon as the rules allow
    places: np.ndarray  # [node]


def make_log(
    problem: Problem, routes: StopLists, leaves: Leaves | None, moves: Moves | None
) -> Log:
    """`leaves` and `moves` go with `routes` row by row, and may end early."""
    leaves, moves = () if leaves is None else leaves, () if moves is None else moves
    if any(map(len, (*leaves[len(routes) :], *moves[len(routes) :]))):
        raise CrowdshipError("There are more rows of leaves or moves than routes.")
    targets: list[Any] = []
    rows = []
    for row, stops in enumerate(routes):
        times = leaves[row] if row < len(leaves) else [None] * len(stops)
        if len(times) != len(stops):
            raise CrowdshipError(f"Route {row} has {len(stops)} stops, but {len(times)} leaves.")
        visits = [
            (2 * index + 1, *visit) for index, visit in enumerate(zip(stops, times, strict=True))
        ]
        for position, at, leave in moves[row] if row < len(moves) else ():
            if not 0 <= position <= len(stops):
                raise CrowdshipError(f"Route {row} has no position {position} for a move.")
            visits.append((2 * position, len(problem.places) + len(targets), leave))
            targets.append(at)
        rows.append(sorted(visits, key=lambda visit: visit[0]))
    for at in targets:
        if not problem.travel.is_place(at):
            raise CrowdshipError(f"A move leads to {at!r}, which is no place in this problem.")
    places = np.array(targets, problem.places.dtype).reshape(-1, *problem.places.shape[1:])
    return Log(
        routes=tuple(tuple(node for _, node, _ in row) for row in rows),
        leaves=tuple(tuple(nan if at is None else float(at) for *_, at in row) for row in rows),
        places=np.concatenate([problem.places, places]),
    )
