"""What requests take up and couriers have room for, in every dimension: weight, then the names."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from weakref import WeakKeyDictionary

import numpy as np

from crowdship_jax.model.breaks import Break
from crowdship_jax.model.fields import Amounts
from crowdship_jax.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Loads:
    names: tuple[str, ...]  # of the dimensions after the first
    sizes: np.ndarray  # [request, dimension] on board until the delivery
    returns: np.ndarray  # [request, dimension] on board from the delivery on
    capacity: np.ndarray  # [courier, dimension]

    def limit(self, pause: Break) -> list[float]:
        """[dimension] the most that may be on board during a break."""
        most = dict(pause.max_amounts)
        return [pause.max_load, *(most.get(name, inf) for name in self.names)]


_known: WeakKeyDictionary[Problem, Loads] = WeakKeyDictionary()


def loads_of(problem: Problem) -> Loads:
    """Only the names that some request has and some limit bounds are dimensions."""
    if problem not in _known:
        names = problem.amount_names

        def table(first: str, others: str, default: float) -> np.ndarray:
            named = _by_name(problem.values(others), names, default)
            return np.column_stack([problem.values(first), *named])

        _known[problem] = Loads(
            names,
            table("weight", "amounts", 0),
            table("return_weight", "return_amounts", 0),
            table("capacity", "capacities", inf),
        )
    return _known[problem]


def _by_name(rows: Iterable[Amounts], names: tuple[str, ...], default: float) -> list[list[float]]:
    given = list(map(dict, rows)) if names else []
    return [[row.get(name, default) for row in given] for name in names]
