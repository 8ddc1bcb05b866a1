"""One profile's legs that were asked for lately, so that a live day asks only for what is new."""

from __future__ import annotations

from itertools import islice

import numpy as np

from crowdship_jax.roads.network import Network

Point = tuple[float, float]
SPARE_POINTS = 200  # kept beside those in use
PAIRS_AT_ONCE = 100
MOST_PAIRS = 100_000


class KnownLegs:
    """Answers have seconds and metres along their first axis."""

    def __init__(self, network: Network, profile: str) -> None:
        self._network, self._profile = network, profile
        self._rows: dict[Point, int] = {}  # the latest in use come first
        self._cells = np.zeros((2, 0, 0))  # nan where nobody has asked
        self._pairs: dict[tuple[Point, Point], list[float]] = {}
        self.off_road: dict[Point, float] = {}  # of the points fetched since it was cleared

    def table(self, points: np.ndarray) -> np.ndarray:
        """[2, point, point] for distinct points."""
        keys = _keys(points)
        rows = np.array([self._rows.get(key, -1) for key in keys], int)
        if (rows >= 0).all() and not np.isnan(cells := self._cells[:, rows[:, None], rows]).any():
            return cells
        wanted = set(keys)
        spare = islice((key for key in self._rows if key not in wanted), len(keys) + SPARE_POINTS)
        order = {key: row for row, key in enumerate([*keys, *spare])}
        before = np.array([self._rows.get(key, -1) for key in order], int)
        kept, whole = np.flatnonzero(before >= 0), np.full((2, len(order), len(order)), np.nan)
        whole[:, kept[:, None], kept] = self._cells[:, before[kept, None], before[kept]]
        cells = whole[:, : len(keys), : len(keys)]
        self._fill(cells, points, np.flatnonzero(rows < 0))
        self._fill(cells, points, np.flatnonzero(np.isnan(cells[0]).any(1)))
        self._rows, self._cells = order, whole
        return cells

    def pairs(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """[2, leg] from each source to its own target."""
        if len(self._pairs) > MOST_PAIRS:
            self._pairs.clear()
        legs = list(zip(_keys(sources), _keys(targets), strict=True))
        missing = [leg for leg in dict.fromkeys(legs) if not self._knows(leg)]
        for first in range(0, len(missing), PAIRS_AT_ONCE):
            chosen = missing[first : first + PAIRS_AT_ONCE]
            (begins, rows), (ends, columns) = map(distinct, np.swapaxes(chosen, 0, 1))
            found = self._fetch(begins, ends)[:, rows, columns]
            self._pairs.update(zip(chosen, found.T.tolist(), strict=True))
        return np.array([self._pairs[leg] for leg in legs]).reshape(-1, 2).T

    def _knows(self, leg: tuple[Point, Point]) -> bool:
        """If the table has the leg, then so have the pairs afterwards."""
        if leg[0] == leg[1]:
            self._pairs[leg] = [0.0, 0.0]
        elif leg[0] in self._rows and leg[1] in self._rows:
            cell = self._cells[:, self._rows[leg[0]], self._rows[leg[1]]]
            if not np.isnan(cell[0]):
                self._pairs[leg] = cell.tolist()
        return leg in self._pairs

    def _fill(self, cells: np.ndarray, points: np.ndarray, rows: np.ndarray) -> None:
        if len(rows):
            columns = np.flatnonzero(np.isnan(cells[0, rows]).any(0))
            cells[:, rows[:, None], columns] = self._fetch(points[rows], points[columns])

    def _fetch(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        table = self._network.table(self._profile, sources, targets)
        self.off_road.update(zip(_keys(sources), table.off_road.tolist(), strict=True))
        return np.array([table.seconds, table.metres])


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the order in which they first stand, and the row among them of each of `points`."""
    rows: dict[Point, int] = {}
    numbers = [rows.setdefault(key, len(rows)) for key in _keys(points)]
    return np.array(list(rows), float).reshape(-1, 2), np.array(numbers, int)


def _keys(points: np.ndarray) -> list[Point]:
    return list(map(tuple, np.asarray(points, float).tolist()))
