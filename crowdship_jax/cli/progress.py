"""Telling the user that a solve is compiling, and how far it is."""

from __future__ import annotations

import sys
import time

QUIET_SECONDS = 2.0  # a shorter solve shows nothing
LOG_SECONDS = 5.0  # between lines, where there is no terminal to redraw
BAR_WIDTH = 30


class ProgressLine:
    """Pass it as `on_event`, inside its `with` block."""

    def __init__(self, activity: str = "Solving", *, keeps_best: bool = True) -> None:
        self.activity, self.hint = activity, "; Ctrl-C keeps it" * keeps_best
        self.is_terminal = sys.stderr.isatty()
        self.next_line: float | None = None
        self.has_said_compiling = False
        self.drawn = 0

    def __enter__(self) -> ProgressLine:
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()

    def __call__(self, event: object) -> None:
        from crowdship_jax.solving.events import Compiling, Progress

        if isinstance(event, Compiling) and not self.has_said_compiling:
            self.has_said_compiling = True
            self._erase()
            print("Compiling for this problem size; later runs reuse it.", file=sys.stderr)
        elif isinstance(event, Progress):
            self.next_line = self.next_line or time.monotonic() + QUIET_SECONDS
            if event.done < 1 and time.monotonic() >= self.next_line:
                self._show(event.done, event.cost)

    def _show(self, done: float, cost: float | None) -> None:
        best = "" if cost is None else f", best cost {cost:.2f}"
        self.next_line = time.monotonic() + (0.1 if self.is_terminal else LOG_SECONDS)
        if not self.is_terminal:
            print(f"{self.activity}: {done:.0%}{best}", file=sys.stderr)
            return
        bar = ("#" * round(done * BAR_WIDTH)).ljust(BAR_WIDTH, ".")
        line = f"[{bar}] {done:.0%}{best}{self.hint}"
        print(f"\r{line.ljust(self.drawn)}", end="", file=sys.stderr, flush=True)
        self.drawn = len(line)

    def _erase(self) -> None:
        if self.drawn:
            print(f"\r{' ' * (self.drawn + 2)}\r", end="", file=sys.stderr, flush=True)
            self.drawn = 0
