"""A route timed as VROOM reports it: it ends early, and starts as late as that allows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from crowdship_jax.formats.vroom.records import TICKS, Slots


class Activity(NamedTuple):
    """A task, a break or the route's end. Only `ride` is in ticks."""

    ride: int  # of the whole leg to it; 0 for a break, which interrupts the next one's
    seconds: int
    windows: Slots
    is_break: bool = False


def timed(activities: Sequence[Activity], start: int) -> tuple[int, list[tuple[int, int]]]:
    """In whole seconds: when the route starts, and each activity's arrival and begin."""
    end = _forward(activities, start * TICKS)[-1][0]
    leaves = max(_backward(activities, end), start * TICKS)
    times = [(arrival // TICKS, begin // TICKS) for arrival, begin in _forward(activities, leaves)]
    return leaves // TICKS, times


def _forward(activities: Sequence[Activity], clock: int) -> list[tuple[int, int]]:
    times, ridden = [], 0  # of the present leg, before its breaks
    for index, activity in enumerate(activities):
        left = activities[_end_of_leg(activities, index)].ride - ridden
        ready = clock if activity.is_break else clock + left
        fitting = (opens for opens, closes in activity.windows if ready <= closes * TICKS)
        begin = max(ready, next(fitting, 0) * TICKS)
        arrival = min(begin, clock + left)
        ridden = ridden + arrival - clock if activity.is_break else 0
        times.append((arrival, begin))
        clock = begin + activity.seconds * TICKS
    return times


def _end_of_leg(activities: Sequence[Activity], index: int) -> int:
    while activities[index].is_break:
        index += 1
    return index


def _backward(activities: Sequence[Activity], clock: int) -> int:
    left = 0  # of the ride that leads to what begins at `clock`
    for activity in reversed(activities):
        latest = clock - activity.seconds * TICKS - (0 if activity.is_break else left)
        slots = ((opens * TICKS, closes * TICKS) for opens, closes in activity.windows)
        clock = max((min(latest, b) for a, b in slots if a <= latest), default=latest)
        left = max(left - (latest - clock), 0) if activity.is_break else activity.ride
    return clock - left
