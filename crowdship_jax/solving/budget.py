"""Cut a run into stretches, between which the host reads the clock and hears Ctrl-C."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from crowdship_jax.routing.solver import Stretch

LONGEST_STRETCH = 0.1  # seconds
LAST_STRETCH = 0.003  # seconds; with more left, a stretch takes half, in case it runs slow
GROWTH = 6  # a stretch has at most this many times the iterations of the one that it is timed by


@dataclass(frozen=True)
class Budget:
    """With neither limit, the method's own stopping rule ends the run."""

    rounds: int | None = None
    seconds_left: Callable[[], float] | None = None  # asked anew before every stretch
    begin: float = 0.0  # above 0, the run is only the cool end of one
    longest_stretch: float = LONGEST_STRETCH


def stretch(steps: int, begin: float, end: float, total: float, timed: bool) -> Stretch:
    shares = (np.asarray(value, np.float32) for value in (begin, end, total))
    return Stretch._make([np.asarray(steps, np.int32), *shares, np.asarray(timed)])


def stretches(budget: Budget, stride: int) -> Iterator[Stretch]:
    """The caller finishes each before asking for the next. `stride` iterations take about 50 ms."""
    if budget.rounds is not None:
        return _counted(budget, budget.rounds, stride)
    if budget.seconds_left is not None:
        return _timed(budget.seconds_left, stride, budget.longest_stretch)
    return iter(lambda: stretch(stride, 0, 0, 0, False), None)


def _counted(budget: Budget, rounds: int, stride: int) -> Iterator[Stretch]:
    """Without a time limit, the same stretches on every machine."""

    def progress(done: int) -> float:
        return 1.0 if done == rounds else budget.begin + (1 - budget.begin) * done / rounds

    total = max(rounds, 1) / (1 - budget.begin)
    done, busy = 0, 0.0
    steps = stride if budget.seconds_left is None else max(stride // 64, 1)
    while True:
        steps = min(steps, rounds - done)
        if done and budget.seconds_left is not None:
            affordable = budget.seconds_left() * done / busy
            if affordable < 2 * steps:
                yield stretch(int(min(max(affordable, 0), steps)), progress(done), 1, total, False)
                return
        began = time.perf_counter()
        yield stretch(steps, progress(done), progress(done + steps), total, False)
        busy += time.perf_counter() - began
        done, steps = done + steps, min(GROWTH * steps, stride)
        if done == rounds:
            return


def _timed(seconds_left: Callable[[], float], stride: int, longest: float) -> Iterator[Stretch]:
    """Only the stretches themselves are timed here: asking what is left may wait for a compiler."""
    busy, rate, most = 0.0, stride / 0.05, max(stride // 32, 1)
    while True:
        left = seconds_left()
        length = busy + max(left, 1e-6)
        wanted = left if left < LAST_STRETCH else min(left / 2, longest)
        steps = min(max(round(wanted * rate), 1), most)
        is_last = left - steps / rate < max(LAST_STRETCH / 3, 0.5 / rate)
        begin = busy / length
        end = 1 if is_last else begin + steps / rate / length
        began = time.perf_counter()
        yield stretch(steps, begin, end, rate * length, True)
        if is_last:
            return
        spent = time.perf_counter() - began
        busy, rate, most = busy + spent, steps / spent, GROWTH * steps
