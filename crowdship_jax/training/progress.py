"""A progress bar in a terminal, and a plain line now and then in a log."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator

import jax
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from crowdship_jax.learning.run import Run
from crowdship_jax.runtime.devices import describe_devices

LOG_SECONDS = 15
SHOWN = {"epsilon": ".2f", "loss": ".3g", "eval_cost": ".1f", "eval_baseline": ".1f"}


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[[Run], None]]:
    console = Console(stderr=True)
    has_bar = console.is_terminal and jax.process_index() == 0
    bar = Progress(
        BarColumn(20),
        MofNCompleteColumn(),
        TextColumn("ETA"),
        TimeRemainingColumn(),
        TextColumn("{task.description}"),
        console=console,
        disable=not has_bar,
        redirect_stdout=False,
    )
    task = bar.add_task("compiling", total=None)
    marks: list[tuple[float, int]] = []  # the time and the step of each line

    def show(run: Run) -> None:
        now, step, steps = time.monotonic(), run.step, run.schedule.steps
        if not marks:
            beginning = f"Resuming at step {step}" if step else "Starting"
            print(f"Devices: {describe_devices(run.trainer.devices)}", flush=True)
            print(f"{beginning}; compiling first.", flush=True)
            bar.reset(task, total=steps, completed=step)
        elif has_bar:
            bar.update(task, completed=step, description=_latest_figures(run))
            return
        elif len(marks) > 1:  # the second mark ends the compilation
            then, earlier_step = marks[-1]
            if now - then < LOG_SECONDS:
                return
            left = (steps - step) * (now - then) / (step - earlier_step)
            print(f"step {step}/{steps}  ETA {left:.0f} s  {_latest_figures(run)}", flush=True)
        marks.append((now, step))

    with bar if has_bar else contextlib.nullcontext():
        yield show


def _latest_figures(run: Run) -> str:
    latest = {}
    for name in SHOWN:
        latest[name] = next((row[name] for row in reversed(run.history.rows) if name in row), None)
    return "  ".join(
        f"{name} {value:{SHOWN[name]}}" for name, value in latest.items() if value is not None
    )
