"""Where a live day stands: what is open, who is where, and who has been told what."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.envs.dispatch.snapshot import LOOKAHEAD, SHORT_NOTICE
from crowdship_jax.live.cargo import cargo_of, limits_load
from crowdship_jax.live.register import Register
from crowdship_jax.model.breaks import Break, Pause, first_fit
from crowdship_jax.model.driving import NO_WORK, RouteLeg, drive
from crowdship_jax.model.fields import STOP_TYPES, TOLERANCE

PICKUP, DELIVERY = STOP_TYPES
MOVE = "move"
SAME_MOMENT = 1e-3  # minutes; plan files round their times
_NO_LEG = RouteLeg(0, NO_WORK, nan, -inf, False)  # ends a route, and takes the breaks left over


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
    minutes: float  # of riding
    distance: float
    pauses: tuple[Pause, ...]  # the breaks on the way


class Usage(NamedTuple):
    """What a courier has used up of the day. Riding counts from stop to stop."""

    riding: float = 0.0
    distance: float = 0.0
    breaks: int = 0  # taken, or begun
    rested: float = -inf  # the end of the last of those
    idle_since: float = inf  # later by the breaks since, which are no waiting


class Courier(NamedTuple):
    at: Any  # as last reported, like the next
    since: float = -inf
    steps: tuple[Step, ...] = ()
    has_worked: bool = False
    is_offline: bool = False
    used: Usage = Usage()
    set_off_from: Any = None  # if a position on the way has replaced that as `at`

    def rested(self, pauses: Iterable[tuple[float, float]]) -> Courier:
        """With the next breaks behind, each given by its begin and end."""
        used = self.used
        for begin, end in pauses:
            idle_since = used.idle_since + end - begin
            used = used._replace(breaks=used.breaks + 1, rested=end, idle_since=idle_since)
        return self if used is self.used else self._replace(used=used)

    def arrived(self, at: Any, time: float, minutes: float, distance: float) -> Courier:
        """Done at `at`, after a leg of that length."""
        riding, distance = self.used.riding + minutes, self.used.distance + distance
        used = self.used._replace(riding=riding, distance=distance, idle_since=time)
        return self._replace(at=at, since=time, has_worked=True, used=used, set_off_from=None)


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
    picked_up: dict[int, float] = field(default_factory=dict)  # when the ride of each began
    delivered: set[int] = field(default_factory=set)  # or collected, if that is its only stop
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

    def load(self, request: int, courier: int, time: float | None = None) -> None:
        if time is None:
            time = max(self.now, float(self.register.couriers["start"][courier]))
        self.picked_up.setdefault(request, time)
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

    def is_last_stop(self, step: Step) -> bool:
        """Of its request."""
        collects = step.type == PICKUP and self.register.requests["no_delivery"][step.request]
        return bool(collects or step.type == DELIVERY)

    def free_from(self, row: int) -> float:
        courier = self.couriers[row]
        return max(courier.since, courier.used.rested, self.register.couriers["start"].item(row))

    def next_leave(self, row: int) -> float:
        """For a courier who has a step."""
        told = self.couriers[row].steps[0].leave
        return max(self.free_from(row), -inf if told is None else told)

    def breaks_left(self, row: int) -> tuple[Break, ...]:
        return self.register.couriers["breaks"][row][self.couriers[row].used.breaks :]

    def next_ride(self, row: int) -> Ride | None:
        """The courier's first step, timed from the last report just as a log will time it."""
        courier, register = self.couriers[row], self.register
        if not courier.steps:
            return None
        known = self._rides.get(row)
        if known and known[0] is courier and known[1] is register.requests:
            return known[2]
        step, work = courier.steps[0], NO_WORK
        minutes, distance = register.leg(row, courier.at, at := self.place(step))
        if step.request is not None:
            end = int(step.type == DELIVERY)
            work = register.work(step.request, end, is_new_place=at != courier.at)
        leg = RouteLeg(minutes, work, self.next_leave(row), -inf, self.is_last_stop(step))
        breaks = self.breaks_left(row)
        barred = [[self._bars(row, pause, made) for made in (None, step)] for pause in breaks]
        times, pauses = drive(self.free_from(row), [leg, _NO_LEG], breaks, barred)
        on_the_way = tuple(pause for pause in pauses if pause.position == 0)
        ride = Ride(step, at, *times[0], minutes, distance, on_the_way)
        self._rides[row] = courier, register.requests, ride
        return ride

    def _bars(self, row: int, pause: Break, after: Step | None = None) -> bool:
        """Whether the courier carries too much for this break, now or after a step."""
        if not limits_load(pause):
            return False
        held = {request for request, holder in self.holders.items() if holder == row}
        held.update(self._to_load(row))
        ended = held & self.delivered
        if after and after.request is not None:
            held.add(after.request)
            ended |= {after.request} if self.is_last_stop(after) else set()
        room = cargo_of(self.register.requests, held - ended, ended).room_in(pause)
        return min([room.max_load, *dict(room.max_amounts).values()]) < -TOLERANCE

    def rest_until(self, row: int, time: float) -> None:
        """A courier who is not under way begins each break as soon as it fits."""
        for pause in self.breaks_left(row):
            free = self.free_from(row)
            begin = first_fit(pause.windows, free, pause.duration)
            if begin == inf and self.couriers[row].has_worked:  # a delay has made it impossible
                taken = free, free
            elif begin < time and not self._bars(row, pause):
                taken = begin, begin + pause.duration
            else:
                return
            self.couriers[row] = self.couriers[row].rested([taken])

    def _to_load(self, row: int) -> list[int]:
        """The requests with no pickup that the courier is to take along from the origin."""
        courier, no_pickup = self.couriers[row], self.register.requests["no_pickup"]
        planned = () if courier.has_worked else (step.request for step in courier.steps)
        return [one for one in planned if one is not None and no_pickup[one]]

    def set_off(self, row: int) -> None:
        """Their ride counts from the start of the shift, as in any plan."""
        for request in self._to_load(row):
            self.holders[request] = row
            self.picked_up.setdefault(request, self.register.couriers["start"].item(row))

    def under_way(self, row: int, now: float) -> Ride | None:
        """What the courier has set off for by `now`, or was told to set off for at once."""
        ride = self.next_ride(row)
        if ride is None:
            return None
        # A position on the way makes the ride begin anew there, so go by what was told.
        told = ride.step.leave
        leave = ride.leave if told is None else told
        return ride if leave < now or leave <= self.now else None

    def after(self, row: int, ride: Ride) -> Courier:
        """The courier once the first step is over, just as planned."""
        courier, leg = self.couriers[row], (ride.minutes, ride.distance)
        if courier.set_off_from is not None:
            leg = self.register.leg(row, courier.set_off_from, ride.at)
        courier = courier.rested((pause.begin, pause.end) for pause in ride.pauses)
        return courier.arrived(ride.at, ride.departure, *leg)._replace(steps=courier.steps[1:])

    def finish(self, row: int, ride: Ride) -> None:
        self.set_off(row)
        self.couriers[row] = self.after(row, ride)
        if (request := ride.step.request) is not None:
            self.holders[request] = row
            self.picked_up.setdefault(request, ride.departure)
            if self.is_last_stop(ride.step):
                self.close(request)

    def close(self, request: int) -> None:
        self.delivered.add(request)
        self.open.pop(request, None)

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
