"""The clock that time limits and reported times are counted on."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator


class Stopwatch:
    """Seconds since a call began, start-up and compiling aside. The call's threads share it."""

    def __init__(self) -> None:
        self.paused_seconds = 0.0
        self._started = time.perf_counter()
        self._running = threading.Lock()

    def read(self) -> float:
        """It waits for a pause to end, so no thread gains or loses time by another's compiling."""
        with self._running:
            return time.perf_counter() - self._started - self.paused_seconds

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with self._running:
            began = time.perf_counter()
            try:
                yield
            finally:
                self.paused_seconds += time.perf_counter() - began
