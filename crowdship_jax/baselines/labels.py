"""The shortest feasible route of one courier through every subset of the requests.

Partial routes (labels) grow by one stop a layer. A label's state has one ternary digit for each
request: waiting, on board or delivered. Waiting for a window is unpaid, so the shorter of two
labels may be the later one, and both are kept. No step relies on the triangle inequality.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crowdship_jax.model.problem import TOLERANCE, Problem

WAITING, ON_BOARD, DELIVERED = range(3)
ROUNDING = 1e-9  # minutes by which two orders of the same sum may differ


class Rider(NamedTuple):
    """What decides which routes a courier can ride, and how long they are."""

    approach: np.ndarray  # [request] distance from the origin to each pickup
    homeward: np.ndarray  # [request] and from each delivery to the destination
    start: float
    end: float
    capacity: float
    pace: float


class Labels(NamedTuple):
    """Partial routes of equally many stops; every field is [label]."""

    state: np.ndarray
    first: np.ndarray  # the first stop
    last: np.ndarray  # the last stop
    distance: np.ndarray  # from the first stop to the last
    clock: np.ndarray  # when the last stop is left
    parent: np.ndarray  # its place in the layer before

    def take(self, index: np.ndarray) -> Labels:
        return Labels(*(field[index] for field in self))


class RouteSearch:
    """The tables of one problem. A subset is an integer with one bit for each request."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.size = size = problem.num_requests
        stops = np.arange(2 * size)
        self.legs = problem.distance(stops[:, None], stops)
        self.digit = 3 ** np.arange(size)
        self.status = (np.arange(3**size) // self.digit[:, None] % 3).astype(np.int8)
        on_board = self.status == ON_BOARD
        self.load = problem.weight @ on_board
        self.is_complete = ~on_board.any(0)
        self.subset = 2 ** np.arange(size) @ (self.status == DELIVERED)
        last_start = (problem.latest - problem.service)[size:, None]
        self.deadline = np.where(on_board, last_start + ROUNDING, np.inf).min(0)
        self._least = np.full(3**size * size, np.inf)  # scratch space of `_undominated`
        self._winner = np.zeros(len(self._least), np.int32)

    def shortest(self, rider: Rider) -> np.ndarray:
        """[subset] the distance from origin to destination; inf where no route is feasible."""
        best = np.full(2**self.size, np.inf)
        for labels in self._layers(rider, by_first_stop=False):
            done = labels.take(self._can_finish(rider, labels))
            np.minimum.at(best, self.subset[done.state], self._whole_distance(rider, done))
        return best

    def shortest_by_ends(self, rider: Rider) -> np.ndarray:
        """[subset, first pickup, last delivery] the distance between those two stops."""
        best = np.full((2**self.size, self.size, self.size), np.inf)
        for labels in self._layers(rider, by_first_stop=True):
            done = labels.take(self._can_finish(rider, labels))
            ends = self.subset[done.state], done.first, done.last - self.size
            np.minimum.at(best, ends, done.distance)
        return best

    def route(self, rider: Rider, subset: int) -> list[int]:
        """The stops of the shortest route through a feasible subset."""
        requests = [request for request in range(self.size) if subset >> request & 1]
        layers = list(self._layers(rider, by_first_stop=False, requests=requests))
        done = self._can_finish(rider, layers[-1])
        index = done[self._whole_distance(rider, layers[-1].take(done)).argmin()]
        stops = []
        for labels in reversed(layers):
            stops.append(int(labels.last[index]))
            index = labels.parent[index]
        return stops[::-1]

    def _whole_distance(self, rider: Rider, done: Labels) -> np.ndarray:
        return rider.approach[done.first] + done.distance + rider.homeward[done.last - self.size]

    def _can_finish(self, rider: Rider, labels: Labels) -> np.ndarray:
        empty = np.flatnonzero(self.is_complete[labels.state])
        home = labels.clock[empty] + rider.pace * rider.homeward[labels.last[empty] - self.size]
        return empty[np.isfinite(home) & (home <= rider.end + TOLERANCE)]

    def _layers(
        self, rider: Rider, by_first_stop: bool, requests: list[int] | None = None
    ) -> Iterator[Labels]:
        chosen = np.arange(self.size) if requests is None else np.array(requests)
        deadline = np.minimum(self.deadline, rider.end)
        deadline[self.load > rider.capacity + TOLERANCE] = -np.inf
        timed = self._can_be_late(rider)

        def serve(arriving: Labels) -> Labels:
            stop = arriving.last
            clock = np.maximum(arriving.clock, self.problem.earliest[stop])
            clock += self.problem.service[stop]
            limit = np.minimum(self.problem.latest[stop], deadline[arriving.state])
            in_time = np.isfinite(clock) & (clock <= limit + TOLERANCE)
            return arriving._replace(clock=clock).take(np.flatnonzero(in_time))

        def extend(labels: Labels, request: int) -> Labels:
            status = self.status[request][labels.state]
            parent = np.flatnonzero(status != DELIVERED)
            state, first, last, distance, clock, _ = labels.take(parent)
            stop = request + self.size * status[parent].astype(int)
            leg = self.legs[last, stop]
            state += self.digit[request]
            grown = serve(
                Labels(state, first, stop, distance + leg, clock + rider.pace * leg, parent)
            )
            group = grown.state * self.size + grown.first if by_first_stop else grown.state
            length = grown.distance + (0 if by_first_stop else rider.approach[grown.first])
            return grown.take(self._undominated(group, length, grown.clock if timed else None))

        arrival = rider.start + rider.pace * rider.approach[chosen]
        labels = serve(
            Labels(self.digit[chosen], chosen, chosen, np.zeros(len(chosen)), arrival, chosen)
        )
        while len(labels.state):
            yield labels
            parts = [extend(labels, request) for request in chosen.tolist()]
            labels = Labels(*map(np.concatenate, zip(*parts, strict=True)))

    def _can_be_late(self, rider: Rider) -> bool:
        """If even the slowest route is in time, only distance tells labels apart."""

        def longest(distance: np.ndarray) -> np.ndarray:
            return np.max(distance, axis=0, where=np.isfinite(distance), initial=0)

        distance = longest(rider.approach) + longest(self.legs).sum() + longest(rider.homeward)
        ready = max(rider.start, self.problem.earliest.max())
        finish = ready + rider.pace * distance + self.problem.service.sum()
        return bool(finish > min(rider.end, self.problem.latest.min()))

    def _undominated(
        self, group: np.ndarray, length: np.ndarray, clock: np.ndarray | None
    ) -> np.ndarray:
        """Peel off each group's shortest label, and with it all that are no earlier."""
        rest = np.arange(len(group))
        kept = [rest[:0]]
        while len(rest):
            groups, lengths = group[rest], length[rest]
            np.minimum.at(self._least, groups, lengths)
            tied = rest[lengths == self._least[groups]]
            self._least[groups] = np.inf
            self._winner[group[tied]] = tied
            kept.append(tied[self._winner[group[tied]] == tied])
            if clock is None:
                break
            rest = rest[clock[rest] < clock[self._winner[groups]] - ROUNDING]
        return np.concatenate(kept)
