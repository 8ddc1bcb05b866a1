"""Where a live day stands: what is open, who is where, and who has been told what."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.envs.dispatch.snapshot import LOOKAHEAD, SHORT_NOTICE
from crowdship_jax.live.register import Register
from crowdship_jax.model.fields import STOP_TYPES

PICKUP, DELIVERY = STOP_TYPES
MOVE = "move"
SAME_MOMENT = 1e-3  # minutes; plan files round their times


class Step(NamedTuple):
    type: str  # pickup, delivery or move
    request: int | None
    at: Any = None  # where a move leads
    leave: float | None = None  # None is as soon as the step before is over


class Ride(NamedTuple):
    """A step with its place and times."""

    step: Step
    at: Any
    leave: float
    arrival: float
    departure: float


class Courier(NamedTuple):
    at: Any  # as last reported, like the next
    since: float = -inf
    steps: tuple[Step, ...] = ()
    has_worked: bool = False
    is_offline: bool = False


class BackupCall(NamedTuple):
    """Of the backup vehicle."""

    time: float
    reason: str
    explanation: str


@dataclass
class Board:
    """Requests and couriers are rows of the register. The values of its mappings never change."""

    register: Register
    now: float = -inf  # of the last decision
    couriers: dict[int, Courier] = field(default_factory=dict)
    unplaced: set[int] = field(default_factory=set)  # requests that no decision has seen yet
    unannounced: set[int] = field(default_factory=set)  # and couriers
    placed: dict[int, float] = field(default_factory=dict)  # the others, in order, with the time
    announced: dict[int, float] = field(default_factory=dict)
    walk_ins: list[float] = field(default_factory=list)  # times
    open: dict[int, None] = field(default_factory=dict)  # in the order in which they were placed
    holders: dict[int, int] = field(default_factory=dict)  # of the requests that were picked up
    delivered: set[int] = field(default_factory=set)
    cancelled: set[int] = field(default_factory=set)
    calls: dict[int, BackupCall] = field(default_factory=dict)
    refusals: dict[int, tuple[int, ...]] = field(default_factory=dict)  # couriers, by request
    is_disturbed: bool = False  # something did not go as planned, so routes may be infeasible

    def __post_init__(self) -> None:
        self._rides: dict[int, tuple[Courier, Any, Ride]] = {}

    @classmethod
    def of(cls, register: Register) -> Board:
        board = cls(register)
        for row in range(len(register.ids["courier"])):
            board.add_courier(row)
        for row in range(len(register.ids["request"])):
            board.add_request(row)
        return board

    def copy(self) -> Board:
        mutable = {k: v for k, v in vars(self).items() if hasattr(v, "copy") and k[0] != "_"}
        return replace(self, **{name: value.copy() for name, value in mutable.items()})

    def add_courier(self, row: int) -> None:
        self.couriers[row] = Courier(self.register.couriers["places"][row, 0].tolist())
        self.unannounced.add(row)

    def add_request(self, row: int) -> None:
        self.unplaced.add(row)
        if self.register.requests["on_board"][row]:
            self.load(row, int(self.register.requests["courier"][row]))

    def load(self, request: int, courier: int) -> None:
        self.holders[request], self.is_disturbed = courier, True

    def is_closed(self, request: int) -> bool:
        return request in self.delivered or request in self.cancelled or request in self.calls

    def reveal(self, now: float) -> None:
        """Let in what has been placed or announced by `now`, in the order of those times."""
        requests, couriers = self.register.requests, self.register.couriers
        for time, row in _due(self.unplaced, requests["placed"], now, set(self.holders)):
            self.placed[row] = min(time, now) or now
            if not self.is_closed(row):
                self.open[row] = None
        is_first = self.now == -inf
        for time, row in _due(self.unannounced, couriers["announced"], now, self._carriers()):
            self.announced[row] = time = min(time, now) if time or is_first else now
            if couriers["start"][row] - time <= SHORT_NOTICE:
                self.walk_ins.append(time)

    def _carriers(self) -> set[int]:
        return {self.holders[row] for row in self.open if row in self.holders}

    def at_hand(self, now: float) -> list[int]:
        """The couriers who have a part in a decision."""
        rows, shifts = np.fromiter(self.announced, int), self.register.couriers
        works = (shifts["start"][rows] <= now + LOOKAHEAD) & (shifts["end"][rows] > now)
        carriers = self._carriers()
        return [
            row
            for row, is_working in zip(self.announced, works.tolist(), strict=True)
            if (is_working and not self.couriers[row].is_offline)
            or self.couriers[row].steps
            or row in carriers
        ]

    def place(self, step: Step) -> Any:
        if step.type == MOVE:
            return step.at
        return self.register.requests["places"][step.request, int(step.type == DELIVERY)].tolist()

    def next_ride(self, row: int) -> Ride | None:
        """The courier's first step, timed from the last report."""
        courier, requests = self.couriers[row], self.register.requests
        if not courier.steps:
            return None
        known = self._rides.get(row)
        if known and known[0] is courier and known[1] is requests:
            return known[2]
        step, shifts, travel = courier.steps[0], self.register.couriers, self.register.frame.travel
        leave = max(courier.since, shifts["start"][row], -inf if step.leave is None else step.leave)
        at = self.place(step)
        distance = travel.between(np.asarray(courier.at), np.asarray(at))
        minutes = distance * travel.pace(shifts["speed"][row : row + 1])[0]
        arrival = departure = leave + (minutes if minutes < inf else 0)
        if step.type != MOVE:
            stop = step.request, int(step.type == DELIVERY)
            departure = max(arrival, requests["earliest"][stop]) + requests["service"][stop]
        ride = Ride(step, at, float(leave), float(arrival), float(departure))
        self._rides[row] = courier, requests, ride
        return ride

    def under_way(self, row: int, now: float) -> Ride | None:
        """What the courier has set off for by `now`, or was told to set off for at once."""
        ride = self.next_ride(row)
        if ride is None:
            return None
        # A position on the way makes the ride begin anew there, so go by what was told.
        told = ride.step.leave
        leave = ride.leave if told is None else told
        return ride if leave < now or leave <= self.now else None

    def finish(self, row: int, ride: Ride) -> None:
        """The courier's first step is over, just as planned."""
        courier = self.couriers[row]
        self.couriers[row] = courier._replace(
            at=ride.at, since=ride.departure, steps=courier.steps[1:], has_worked=True
        )
        if ride.step.request is not None:
            self.holders[ride.step.request] = row
            if ride.step.type == DELIVERY:
                self.delivered.add(ride.step.request)
                self.open.pop(ride.step.request, None)

    def refuse(self, row: int, request: int) -> None:
        if row not in (earlier := self.refusals.get(request, ())):
            self.refusals[request] = *earlier, row
        self.drop_steps(row, lambda step: step.request == request, rides_on=False)

    def drop_steps(self, row: int, is_dropped: Any, *, rides_on: bool = True) -> None:
        """A courier who is on the way to a dropped stop still gets there, if `rides_on`."""
        courier = self.couriers[row]
        steps = [step for step in courier.steps if not is_dropped(step)]
        if len(steps) == len(courier.steps):
            return
        if is_dropped(courier.steps[0]):
            ride = self.under_way(row, self.now)
            if ride and rides_on:
                steps.insert(0, Step(MOVE, None, ride.at, ride.leave))
            elif steps:
                steps[0] = steps[0]._replace(leave=inf)  # until the next decision says when
        self.couriers[row] = courier._replace(steps=tuple(steps))


def _due(hidden: set[int], times: np.ndarray, now: float, sure: set[int]) -> list[tuple]:
    """Takes them out of `hidden`. Time 0 means from the start."""
    rows = np.fromiter(hidden, int, len(hidden))
    due = {*rows[(times[rows] <= now) | (times[rows] == 0)].tolist(), *(sure & hidden)}
    hidden -= due
    return sorted((float(times[row]), row) for row in due)
