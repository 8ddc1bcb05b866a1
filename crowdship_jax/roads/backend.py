"""What we ask of OSRM, whether it runs as a server or in this process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.errors import CrowdshipError

WAYPOINTS_AT_ONCE = 50


class RoadsUnavailable(CrowdshipError):
    """The fault lies with the source of the roads, not with the problem."""


class TooManyPoints(RoadsUnavailable):
    """For one request."""


class NoRoute(RoadsUnavailable):
    """Between some of the points of a line."""


class RoadTable(NamedTuple):
    seconds: np.ndarray  # [source, target]; inf is no road
    metres: np.ndarray
    off_road: np.ndarray  # [source] metres to the street at which its trips begin and end


class Backend(ABC):
    """One profile's streets. Points are [point, (lon, lat)], and answers are shaped as OSRM's."""

    name: str  # for messages
    tile: int  # most sources, and most targets, of one request

    @abstractmethod
    def ask_table(self, points: np.ndarray, sources: range, targets: range) -> Any: ...

    @abstractmethod
    def ask_route(self, points: np.ndarray) -> Any:
        """With steps, as GeoJSON, and free to turn round at each point."""

    def prepare(self) -> None:  # noqa: B027
        """Do now what would otherwise delay the first answer."""

    def table(self, sources: np.ndarray, targets: np.ndarray) -> RoadTable:
        """In tiles. OSRM does not publish its limit, so they shrink until it takes them."""
        while True:
            tile = self.tile
            try:
                return self._tiled(sources, targets, tile)
            except TooManyPoints:
                if tile == 1:
                    raise
                self.tile = max(min(tile, max(len(sources), len(targets))) // 2, 1)

    def _tiled(self, sources: np.ndarray, targets: np.ndarray, tile: int) -> RoadTable:
        seconds, metres = np.empty((2, len(sources), len(targets)))
        off_road = np.zeros(len(sources))
        for top in range(0, len(sources), tile):
            for left in range(0, len(targets), tile):
                rows, columns = slice(top, top + tile), slice(left, left + tile)
                part = self._one_tile(sources[rows], targets[columns])
                seconds[rows, columns], metres[rows, columns], off_road[rows] = part
        return RoadTable(seconds, metres, off_road)

    def _one_tile(self, sources: np.ndarray, targets: np.ndarray) -> RoadTable:
        count, shape = len(sources), (len(sources), len(targets))
        if count > 1 and np.array_equal(sources, targets):  # OSRM wants two points or more
            answer = self.ask_table(sources, range(count), range(count))
        else:
            points = np.concatenate([sources, targets])
            answer = self.ask_table(points, range(count), range(count, len(points)))
        with self._reading("table of durations and distances"):
            cells = np.array([list(map(list, answer[key])) for key in _CELLS], float)
            off_road = np.array([waypoint["distance"] for waypoint in answer["sources"]], float)
            if cells.shape != (2, *shape) or len(off_road) != count:
                raise ValueError
        # Rounding leaves neighbours on one street a tenth below zero.
        cells = np.where(np.isfinite(cells).all(0), np.maximum(cells, 0), np.inf)
        cells[:, (sources[:, None] == targets).all(-1)] = 0
        return RoadTable(cells[0], cells[1], off_road)

    def lines(self, points: np.ndarray) -> list[np.ndarray]:
        """For each leg, from point to point. One with no road is straight."""
        if len(points) < 2:
            return []
        if len(points) <= WAYPOINTS_AT_ONCE:
            try:
                return self._lines(points)
            except (NoRoute, TooManyPoints):
                if len(points) == 2:
                    return [points]
        middle = len(points) // 2
        return self.lines(points[: middle + 1]) + self.lines(points[middle:])

    def _lines(self, points: np.ndarray) -> list[np.ndarray]:
        answer, lines = self.ask_route(points), []
        with self._reading("route with steps"):
            for (begin, end), leg in zip(
                pairwise(points), answer["routes"][0]["legs"], strict=True
            ):
                streets = (step["geometry"]["coordinates"] for step in leg["steps"])
                line = np.array([begin, *(list(at) for part in streets for at in part), end], float)
                if not np.isfinite(line).all():
                    raise ValueError
                line = line[np.append(True, np.diff(line, axis=0).any(1))]
                lines.append(np.array([begin, end]) if (begin == end).all() else line)
        return lines

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError, OverflowError):
            self.distrust()
            raise RoadsUnavailable(
                f"{self.name}: its answer is not OSRM's {what}. Use OSRM 5.18 or later."
            ) from None

    def distrust(self) -> None:  # noqa: B027
        """An answer made no sense, so none may be kept."""

    def refusal(self, code: object, message: object) -> RoadsUnavailable:
        """The error for one of OSRM's codes."""
        kinds = {"TooBig": TooManyPoints, "NoRoute": NoRoute}
        said = repr(f"{code}: {message}"[:200])
        return kinds.get(str(code), RoadsUnavailable)(f"{self.name}: OSRM says {said}.")


_CELLS = "durations", "distances"
