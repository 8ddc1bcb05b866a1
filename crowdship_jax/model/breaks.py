"""Windows and breaks: when one leg's ride, breaks and work happen, as early as they can."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from crowdship_jax.model.fields import TOLERANCE, Amounts, Windows

ANY_TIME: Windows = ((-inf, inf),)


class Break(NamedTuple):
    """Unpaid, and taken anywhere, even halfway through a ride."""

    duration: float
    windows: Windows  # it must fit whole into one
    max_load: float = inf  # the most weight on board
    max_amounts: Amounts = ()


class Work(NamedTuple):
    """What is to be done at the end of a leg."""

    windows: Windows  # none opens before the request is placed
    minutes: float  # service and set-up
    in_window: float  # those of them that must fit into a window


class Pause(NamedTuple):
    """A break as it is taken."""

    number: int  # among the courier's breaks
    position: int  # how many of the route's visits come before it
    begin: float
    end: float
    late: float  # minutes past its last window
    is_too_loaded: bool


def first_fit(windows: Sequence[tuple[float, float]], ready: float, minutes: float) -> float:
    """The earliest begin from which `minutes` fit into a window; inf if there is none."""
    for opens, closes in windows:
        begin = ready if ready > opens else opens
        if begin + minutes <= closes + TOLERANCE:
            return begin
    return inf


def least_late(windows: Windows, ready: float, minutes: float) -> float:
    """`first_fit`, or else the earliest begin in the window that closes last."""
    begin = first_fit(windows, ready, minutes)
    return begin if begin < inf else max(ready, max(windows, key=lambda window: window[1])[0])


def ride_left(ride: float, sets_off: float, pause_begins: float) -> float:
    """The courier rides on until the break begins."""
    return max(ride - max(pause_begins - sets_off, 0), 0)


def break_goes_first(
    pause: Break,
    work: Work,
    clock: float,
    leave: float,
    ride: float,
    *,
    is_too_loaded_after: bool,
    load_stays: bool,
) -> bool:
    """Whether the next break, which the present load allows, comes before the next stop.

    docs/rules.md states this as a table, and the search repeats it.
    The courier is free at `clock` and may ride from `leave` on, which only a log sets later.
    """
    sets_off = max(clock, leave)
    # The stop and then the break.
    stop_ends = least_late(work.windows, sets_off + ride, work.in_window) + work.minutes
    stop_then_break = first_fit(pause.windows, stop_ends, pause.duration) + pause.duration
    if stop_then_break == inf:
        return True  # now or never
    # The break and then the stop.
    begins = first_fit(pause.windows, clock, pause.duration)
    arrives = max(begins + pause.duration, leave) + ride_left(ride, sets_off, begins)
    break_then_stop = first_fit(work.windows, arrives, work.in_window) + work.minutes
    if break_then_stop == inf:
        return False
    # The stop's load would bar the break: for good, or at a time when it is open already.
    is_open = begins <= stop_ends + TOLERANCE
    if is_too_loaded_after:
        return load_stays or is_open
    # Whichever order is done sooner. If neither is, an open break that closes first goes first.
    if abs(break_then_stop - stop_then_break) > TOLERANCE:
        return break_then_stop < stop_then_break
    last_break = max(closes for _, closes in pause.windows) - pause.duration
    last_stop = max(closes for _, closes in work.windows) - work.in_window
    return is_open and last_break < last_stop - TOLERANCE
