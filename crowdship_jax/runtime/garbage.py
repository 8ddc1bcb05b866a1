"""Spend no time on tidying memory whose objects all stay alive."""

from __future__ import annotations

import atexit
import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from crowdship_jax.runtime.devices import cpu_cores

# glibc's `mallopt`: no fast bins, which it keeps merging while a program loads, and a heap that
# grows in large steps. That stops the thresholds from adapting, so they start at their ceilings.
M_MXFAST, M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD, M_ARENA_MAX = 1, -1, -2, -3, -8
MALLOC = {M_MXFAST: 0, M_TOP_PAD: 16 << 20, M_MMAP_THRESHOLD: 32 << 20, M_TRIM_THRESHOLD: 64 << 20}


@contextmanager
def collector_paused() -> Iterator[None]:
    """Its passes over them would make reading grow faster than the rows."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def hasten_start_and_exit() -> None:
    """For a command, which owns its process. Loading JAX makes many objects and no garbage."""
    gc.set_threshold(1_000_000)
    atexit.register(_keep_modules_whole)
    tune_allocator()


def tune_allocator() -> None:
    """XLA makes and frees a great many small objects while it compiles or loads a program."""
    if sys.platform == "linux":
        # A thread's own heap grows a page at a time, and on one core it saves no waiting for locks.
        options = MALLOC | ({M_ARENA_MAX: 1} if cpu_cores() == 1 else {})
        with suppress(AttributeError):  # not every C library has it
            for option, value in options.items():
                ctypes.CDLL(None).mallopt(option, value)


def _keep_modules_whole() -> None:
    """Python would take them apart object by object. A cycle that is never collected holds them."""
    kept: list[Any] = [
        vars(module).copy()
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and name != "__main__"
    ]
    kept.append(kept)
    gc.freeze()
