"""One route driven stop by stop, for the rules that no sum along a row can express."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, isnan
from typing import NamedTuple

from crowdship_jax.model.breaks import (
    ANY_TIME,
    Break,
    Pause,
    Work,
    break_goes_first,
    least_late,
    ride_left,
)

NO_WORK = Work(ANY_TIME, 0, 0)


class RouteLeg(NamedTuple):
    ride: float
    work: Work
    leave: float  # nan is as soon as the courier is free, and `known` has come
    known: float
    load_stays: bool  # what its stop collects stays on board to the end


def drive(
    clock: float,
    legs: Sequence[RouteLeg],
    breaks: Sequence[Break] = (),
    is_too_loaded: Sequence[Sequence[bool]] = (),
) -> tuple[list[tuple[float, float, float]], list[Pause]]:
    """Each leg's leave, arrival and departure, and the breaks, which are taken in their order.

    The last leg ends the route, and takes all breaks that are left. `is_too_loaded` is
    [break][leg].
    """
    times, pauses, number = [], [], 0
    for position, (ride, work, leave, known, load_stays) in enumerate(legs):
        leave = max(clock, known) if isnan(leave) else leave
        clock = min(clock, leave)  # a log may break the rules
        while number < len(breaks):
            pause, is_barred = breaks[number], is_too_loaded[number]
            if position < len(legs) - 1 and (
                is_barred[position]
                or not break_goes_first(
                    pause,
                    work,
                    clock,
                    leave,
                    ride,
                    is_too_loaded_after=is_barred[position + 1],
                    load_stays=load_stays,
                )
            ):
                break
            begin = least_late(pause.windows, clock, pause.duration)
            ride, clock = ride_left(ride, max(clock, leave), begin), begin + pause.duration
            late = max(clock - max((closes for _, closes in pause.windows), default=inf), 0)
            pauses.append(Pause(number, position, begin, clock, late, is_barred[position]))
            number += 1
        arrival = max(clock, leave) + ride
        clock = least_late(work.windows, arrival, work.in_window) + work.minutes
        times.append((leave, arrival, clock))
    return times, pauses
