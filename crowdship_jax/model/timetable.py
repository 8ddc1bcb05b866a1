"""Routes driven in float64, whether they keep the rules or not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.model.log import Log, StopLists
from crowdship_jax.model.problem import Problem

CELLS_AT_ONCE = 20_000  # beyond that, routes are grouped by length to save padding


class Timetable:
    """Routes as rows. A row's visits are followed by its destination, repeated as padding.

    Arrays are [route, position]. Everything happens as early as it can, unless `leaves` say when
    the courier sets off; then `places` may hold moves too. A missing road takes no time.
    """

    def __init__(
        self,
        problem: Problem,
        routes: StopLists | np.ndarray,
        couriers: ArrayLike,
        leaves: Sequence[Sequence[float]] | None = None,
        places: np.ndarray | None = None,
    ) -> None:
        self.problem = problem
        self.couriers = np.asarray(couriers, int)  # [route]
        if isinstance(routes, np.ndarray):
            self.lengths, visits = np.full(len(routes), routes.shape[1]), routes.ravel()
        else:
            self.lengths = np.fromiter(map(len, routes), int, len(routes))  # [route] visits
            visits = np.fromiter(chain.from_iterable(routes), int, self.lengths.sum())
        ahead = self.lengths[:, None] - np.arange(self.lengths.max(initial=0) + 1)
        self.is_visit, self.is_end = ahead > 0, ahead == 0
        courier = self.couriers[:, None]
        self.nodes = _spread(visits, self.is_visit, problem.destination(courier))
        self.is_stop = self.nodes < 2 * problem.num_requests
        self.stops = self.nodes[self.is_stop]  # [stop] row after row
        self.start = problem.start[courier]  # [route, 1]
        self.ride = self._rides(problem.places if places is None else places)  # inf: no road
        self.service = self.at_stops(problem.service)
        moving = np.where(self.ride < np.inf, self.ride, 0)
        earliest = self.at_stops(problem.earliest, -np.inf)
        if leaves is None:
            busy = (moving + self.service).cumsum(1)
            # Waiting at a stop acts like a later start of the whole route.
            delayed_start = np.maximum.accumulate(earliest + self.service - busy, 1)
            self.departure = busy + np.maximum(delayed_start, self.start)
            self.leave = self.free
        else:
            given = np.fromiter(chain.from_iterable(leaves), float)
            self.leave = _spread(given, self.is_visit, np.nan)
            self.departure = self._follow_leaves(moving, earliest)
        self.arrival = self.leave + moving

    def _rides(self, places: np.ndarray) -> np.ndarray:
        problem, courier = self.problem, self.couriers[:, None]
        rides_home = problem.has_destination[courier] & (self.lengths[:, None] > 0)
        is_ridden = self.is_visit | (self.is_end & rides_home)
        ends = (places.take(nodes[is_ridden], 0) for nodes in (self.sources, self.nodes))
        return _spread(problem.between(*ends), is_ridden, 0) * problem.pace[courier]

    def _follow_leaves(self, moving: np.ndarray, earliest: np.ndarray) -> np.ndarray:
        departure, clock = np.empty(moving.shape), self.start[:, 0]
        for position, leave in enumerate(self.leave.T):
            np.copyto(leave, np.maximum(clock, self.known[:, position]), where=np.isnan(leave))
            begin = np.maximum(leave + moving[:, position], earliest[:, position])
            departure[:, position] = clock = begin + self.service[:, position]
        return departure

    def at_stops(self, values: np.ndarray, padding: ArrayLike = 0) -> np.ndarray:
        """Values by stop, laid out like the routes."""
        return _spread(values[self.stops], self.is_stop, padding)

    def of_requests(self, values: np.ndarray, padding: ArrayLike = 0) -> np.ndarray:
        """Values by request, at both its stops."""
        return _spread(values[self.requests], self.is_stop, padding)

    @cached_property
    def requests(self) -> np.ndarray:
        """[stop] like `stops`."""
        return self.stops % max(self.problem.num_requests, 1)

    @cached_property
    def sources(self) -> np.ndarray:
        """The node before."""
        origins = self.problem.origin(self.couriers[:, None])
        return np.concatenate([origins, self.nodes[:, :-1]], 1)

    @cached_property
    def free(self) -> np.ndarray:
        """When the courier is done at the node before."""
        return np.concatenate([self.start, self.departure[:, :-1]], 1)

    @cached_property
    def known(self) -> np.ndarray:
        """From when the courier may set off for each visit in a log. Time 0 sets no limit."""
        announced = self.problem.values("announced")[self.couriers, None]
        times = self.of_requests(self.problem.values("placed")), announced
        known = np.maximum(*(np.where(time == 0, -np.inf, time) for time in times))
        return np.where(self.is_visit, known, -np.inf)

    @cached_property
    def lateness(self) -> np.ndarray:
        """Minutes past a stop's `latest`, and at the route's end past the shift; else 0."""
        ends = np.where(self.is_end, self.problem.end[self.couriers, None], np.inf)
        return np.maximum(self.departure - self.at_stops(self.problem.latest, ends), 0)

    @cached_property
    def is_pickup(self) -> np.ndarray:
        return self.nodes < self.problem.num_requests

    @cached_property
    def is_on_board(self) -> np.ndarray:
        """The stops of parcels that are in a bag from the start."""
        return self.of_requests(self.problem.values("on_board"))

    @cached_property
    def firsts_and_lasts(self) -> tuple[np.ndarray, np.ndarray]:
        """Where a route visits each of its requests for the first time, and for the last."""
        keys = self.is_stop.nonzero()[0] * self.problem.num_requests + self.requests
        order = keys.argsort(kind="stable")
        is_new = np.ones(len(keys) + 1, bool)
        is_new[1:-1] = keys[order[1:]] != keys[order[:-1]]
        is_first, is_last = np.empty((2, len(keys)), bool)
        is_first[order], is_last[order] = is_new[:-1], is_new[1:]
        return _spread(is_first, self.is_stop, False), _spread(is_last, self.is_stop, False)

    def carried(self, amounts: np.ndarray) -> np.ndarray:
        """[route, 1 + position] the sum of an amount by request: at the start, and on leaving."""
        amount = self.of_requests(amounts)
        unloads = ~self.is_pickup & (self.is_on_board | ~self.firsts_and_lasts[0])
        in_bag = (amount * (self.is_on_board & unloads)).sum(1, keepdims=True)
        return np.concatenate([in_bag, amount * self.is_pickup - amount * unloads], 1).cumsum(1)

    @cached_property
    def load(self) -> np.ndarray:
        """On leaving."""
        return self.carried(self.problem.weight)[:, 1:]


def timetables(
    problem: Problem,
    routes: StopLists,
    couriers: ArrayLike,
    rows: list[int],
    log: Log | None = None,
) -> Iterator[tuple[list[int], Timetable]]:
    """The timetables of the chosen `rows`, in groups, each after the rows that it holds."""
    routes, couriers = log.routes if log else routes, np.asarray(couriers, int)
    groups = {0: rows} if rows else {}
    if len(rows) * max(map(len, routes), default=0) > CELLS_AT_ONCE:
        groups = {}
        for row in rows:
            groups.setdefault(len(routes[row]).bit_length(), []).append(row)
    for group in groups.values():
        live = ([log.leaves[row] for row in group], log.places) if log else ()
        yield group, Timetable(problem, [routes[row] for row in group], couriers[group], *live)


def _spread(values: np.ndarray, where: np.ndarray, padding: ArrayLike) -> np.ndarray:
    table = np.empty(where.shape, values.dtype)
    table[...] = padding
    table[where] = values
    return table
