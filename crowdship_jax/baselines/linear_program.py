"""A mixed-integer linear program, written a block of rows at a time and solved by HiGHS."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.baselines import highs

Term = tuple[ArrayLike, np.ndarray]  # coefficients, and the variables that they multiply


class LinearProgram:
    """Variables are arrays of column numbers, so NumPy indexing writes "for all i, j"."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []  # blocks of [low, high, cost, is integer]
        self._limits: list[np.ndarray] = []  # blocks of [low, high]
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._num_columns = self._num_rows = 0

    def variables(
        self, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0, integer: bool = False
    ) -> np.ndarray:
        block = np.array(np.broadcast_arrays(low, high, cost, integer), float)
        self._columns.append(block.reshape(4, -1))
        first, self._num_columns = self._num_columns, self._num_columns + block[0].size
        return np.arange(first, self._num_columns).reshape(block[0].shape)

    def require(self, *terms: Term, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        """One row for each index of the terms' first axis; their further axes are summed."""
        count = len(terms[0][1])
        for term in terms:
            values, columns = np.broadcast_arrays(*term)
            used = np.nonzero(values)
            self._entries.append((values[used], self._num_rows + used[0], columns[used]))
        self._limits.append(np.array([np.broadcast_to(low, count), np.broadcast_to(high, count)]))
        self._num_rows += count

    def solve(self, deadline: float) -> dict[str, Any] | None:
        """As `highs.solve` answers."""
        low, high, cost, is_integer = np.hstack(self._columns)
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        model = {
            "cost": cost,
            "is_integer": is_integer,
            "bounds": (low, high),
            "entries": (values, (rows, columns)),
            "shape": (self._num_rows, self._num_columns),
            "limits": np.hstack(self._limits),
        }
        return highs.solve(model, deadline)
