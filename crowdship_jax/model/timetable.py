"""Routes driven in float64, whether they keep the rules or not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.model.breaks import Break, Pause, Work
from crowdship_jax.model.driving import NO_WORK, RouteLeg, drive
from crowdship_jax.model.loads import loads_of
from crowdship_jax.model.log import Log, StopLists
from crowdship_jax.model.problem import TOLERANCE, Problem

CELLS_AT_ONCE = 20_000  # beyond that, routes are grouped by length to save padding
STOP_BY_STOP = frozenset({"windows", "breaks"})  # the rules that take a slower way of driving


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
        self.places = problem.places if places is None else places
        self.ride = self._rides()  # inf: no road
        self.service = self.at_stops(problem.service)  # and set-up
        if "setup" in problem.features:
            self.service += self.setup
        self.pauses: dict[int, list[Pause]] = {}  # by route
        moving = np.where(self.ride < np.inf, self.ride, 0)
        earliest = self.at_stops(problem.earliest, -np.inf)
        if leaves is not None:
            given = np.fromiter(chain.from_iterable(leaves), float)
            self.leave = _spread(given, self.is_visit, np.nan)
        if problem.features & STOP_BY_STOP:
            self.leave, self.arrival, self.departure = self._drive(moving, leaves is not None)
            return
        if leaves is None:
            busy = (moving + self.service).cumsum(1)
            # Waiting at a stop acts like a later start of the whole route.
            delayed_start = np.maximum.accumulate(earliest + self.service - busy, 1)
            self.departure = busy + np.maximum(delayed_start, self.start)
            self.leave = self.free
        else:
            self.departure = self._follow_leaves(moving, earliest)
        self.arrival = self.leave + moving

    def _rides(self) -> np.ndarray:
        problem = self.problem
        if "profile" in problem.features:
            distance = self.measured("minutes")
        else:
            is_ridden, *ends = self._ridden()
            distance = _spread(problem.between(*ends), is_ridden, 0)
        return distance * problem.pace[self.couriers, None]

    def _ridden(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which legs are ridden, and the places at their two ends."""
        rides_home = self.problem.has_destination[self.couriers] & (self.lengths > 0)
        is_ridden = self.is_visit | (self.is_end & rides_home[:, None])
        source, target = (self.places.take(n[is_ridden], 0) for n in (self.sources, self.nodes))
        return is_ridden, source, target

    def measured(self, table: str) -> np.ndarray:
        """Each leg by one of the tables of its courier's `Profile`."""
        is_ridden, *ends = self._ridden()
        profile = self.problem.table_of[self.couriers[is_ridden.nonzero()[0]]]
        return _spread(self.problem.travel.measure(table, profile, *ends), is_ridden, 0)

    def _drive(self, moving: np.ndarray, is_log: bool) -> np.ndarray:
        """[3, route, position] leave, arrival and departure."""
        problem, shape = self.problem, moving.shape
        windows, in_window = problem.open_windows, (self.service - self.overrun)[self.is_stop]
        columns = self.stops.tolist(), self.service[self.is_stop].tolist(), in_window.tolist()
        works = (Work(windows[stop], *minutes) for stop, *minutes in zip(*columns, strict=True))
        leave = self.leave if is_log else np.full(shape, np.nan)
        known = self.known if is_log else np.full(shape, -np.inf)
        stays = self.is_stop & (~self.is_pickup | self.of_requests(problem.values("no_delivery")))
        is_leg = self.is_visit | self.is_end
        cells = (one[is_leg].tolist() for one in (self.is_stop, moving, leave, known, stays))
        legs = (
            RouteLeg(ride, next(works) if is_stop else NO_WORK, *others)
            for is_stop, ride, *others in zip(*cells, strict=True)
        )
        breaks, times = problem.values("breaks")[self.couriers], []
        for row, length in enumerate(self.lengths.tolist()):
            due = breaks[row] if length else ()
            barred = [self._is_too_loaded(row, pause) for pause in due]
            driven, pauses = drive(self.start.item(row), [*islice(legs, length + 1)], due, barred)
            times += driven + [(driven[-1][2],) * 3] * (shape[1] - len(driven))
            if pauses:
                self.pauses[row] = pauses
        return np.array(times).T.reshape(3, *shape)

    def _is_too_loaded(self, row: int, pause: Break) -> list[bool]:
        """[leg] for this break."""
        if pause.max_load == np.inf and not pause.max_amounts:
            return [False] * self.nodes.shape[1]
        excess = self.loads[row] - loads_of(self.problem).limit(pause)
        return (excess > TOLERANCE).any(1).tolist()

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
    def setup(self) -> np.ndarray:
        """The minutes of it that are spent: none where the place before is the same."""
        differs = self.places[self.sources] != self.places[self.nodes]
        is_new_place = differs.any(2) if differs.ndim == 3 else differs
        return self.at_stops(self.problem.values("setup")) * is_new_place

    @property
    def overrun(self) -> np.ndarray | float:
        """Minutes of set-up that may lie past the window."""
        if "setup_overruns" not in self.problem.rule_values:
            return 0.0
        return self.setup * self.at_stops(self.problem.values("setup_overruns"))

    @cached_property
    def overdue(self) -> np.ndarray:
        """Minutes past a stop's `latest`, and at the route's end past the shift; else 0."""
        ends = np.where(self.is_end, self.problem.end[self.couriers, None], np.inf)
        limits = self.at_stops(self.problem.latest, ends) + self.overrun
        return np.maximum(self.departure - limits, 0)

    @cached_property
    def lateness(self) -> np.ndarray:
        """Like `overdue`, but the `max_ride` of a parcel on board is one more deadline."""
        if not {"max_ride", "on_board"} <= self.problem.features:
            return self.overdue
        return np.maximum(self.overdue, self.overlong * self.is_on_board)

    @cached_property
    def overlong(self) -> np.ndarray:
        """At a delivery, the minutes by which its ride exceeds `max_ride`; else 0."""
        return np.maximum(self.departure - self.ride_limit, 0)

    @cached_property
    def ride_limit(self) -> np.ndarray:
        """By when a delivery must end for its `max_ride`; else inf."""
        keys = self.is_stop.nonzero()[0] * self.problem.num_requests + self.requests
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        picked_up = _spread(self.departure[self.is_stop][first[index]], self.is_stop, 0)
        limit = self.of_requests(self.problem.values("max_ride"), np.inf)
        limit += np.where(self.is_loaded, self.start, picked_up)
        return np.where(self.is_pickup, np.inf, limit)

    @cached_property
    def waiting(self) -> np.ndarray:
        """Minutes before each visit but the first that are neither a ride nor a break."""
        moving = np.where(self.ride < np.inf, self.ride, 0)
        idle = self.departure - self.service - moving - self.free
        for row, pauses in self.pauses.items():
            for pause in pauses:
                idle[row, pause.position] -= pause.end - pause.begin
        idle[:, 0] *= self.problem.values("has_begun")[self.couriers]
        return np.maximum(idle, 0) * self.is_visit

    @cached_property
    def is_pickup(self) -> np.ndarray:
        return self.nodes < self.problem.num_requests

    @cached_property
    def is_on_board(self) -> np.ndarray:
        """The stops of parcels that are in a bag from the start."""
        return self.of_requests(self.problem.values("on_board"))

    @cached_property
    def is_loaded(self) -> np.ndarray:
        """The stops of all that is carried from the start: on board, or loaded at the origin."""
        if "no_pickup" not in self.problem.rule_values:
            return self.is_on_board
        return self.is_on_board | self.of_requests(self.problem.values("no_pickup"))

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

    def carried(self, amounts: np.ndarray, returns: np.ndarray | None = None) -> np.ndarray:
        """[route, 1 + position] the sum of an amount by request: at the start, and on leaving."""
        amount = self.of_requests(amounts)
        unloads = ~self.is_pickup & (self.is_loaded | ~self.firsts_and_lasts[0])
        in_bag = (amount * (self.is_loaded & unloads)).sum(1, keepdims=True)
        change = amount * self.is_pickup - amount * unloads
        if returns is not None:
            change += self.of_requests(returns) * unloads
        return np.concatenate([in_bag, change], 1).cumsum(1)

    @cached_property
    def weights(self) -> np.ndarray:
        """[route, 1 + position] the weight `carried`."""
        return self.carried(self.problem.weight, self.problem.rule_values.get("return_weight"))

    @cached_property
    def loads(self) -> np.ndarray:
        """[route, 1 + position, dimension] all that is `carried`."""
        loads = loads_of(self.problem)
        return np.stack(list(map(self.carried, loads.sizes.T, loads.returns.T)), -1)

    @property
    def load(self) -> np.ndarray:
        """On leaving."""
        return self.weights[:, 1:]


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
