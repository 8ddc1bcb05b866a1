"""The host's loop round the compiled step."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils

from crowdship_jax.dqn.history import History, Row
from crowdship_jax.dqn.network import Params
from crowdship_jax.dqn.settings import Hyperparameters, RunSettings
from crowdship_jax.dqn.step import Report, TrainState
from crowdship_jax.dqn.trainer import Trainer, as_arrays
from crowdship_jax.errors import CrowdshipError

CHUNK_SECONDS = 0.5  # how long a request to stop, or the progress bar, may have to wait


class RunResult(NamedTuple):
    params: Params
    rows: tuple[Row, ...]


@dataclass
class Run:
    """One run in progress. Callers go on with `advance` until it `is_over`."""

    trainer: Trainer
    hyper: Hyperparameters
    schedule: RunSettings
    state: TrainState
    history: History = field(default_factory=History)
    chunk_steps: int = 1

    @property
    def step(self) -> int:
        return int(self.state.step)

    @property
    def is_over(self) -> bool:
        return self.step >= self.schedule.steps or self.history.has_settled(self.schedule)

    def advance(self) -> None:
        """One chunk. It never passes a row of metrics, a checkpoint or the last step."""
        step, schedule = self.step, self.schedule
        steps = min(
            self.chunk_steps,
            schedule.steps - step,
            schedule.log_every - step % schedule.log_every,
            schedule.checkpoint_every - step % schedule.checkpoint_every,
        )
        began = time.perf_counter()
        report = self._chunk(steps, new_row=step % schedule.log_every == 0)
        affordable = steps * CHUNK_SECONDS / (time.perf_counter() - began)
        self.chunk_steps = greatest_over_hosts(int(np.clip(affordable, 1, schedule.log_every)))
        if self.step % schedule.log_every == 0:
            self.history = self.history.extended(
                self.trainer, schedule, self.step, report, self.state.learner.params
            )

    def so_far(self) -> RunResult:
        return RunResult(self.history.policy_params(self.state.learner.params), self.history.rows)

    def outcome(self) -> RunResult:
        """With a closing row and a last evaluation."""
        report = self._chunk(0, new_row=False)
        params = self.state.learner.params
        history = self.history.closed(self.trainer, self.schedule, self.step, report, params)
        return RunResult(history.policy_params(params), history.rows)

    def _chunk(self, steps: int, new_row: bool) -> Report:
        self.state, report = self.trainer.advance(
            self.state, as_arrays(self.hyper), np.int32(steps), np.bool_(new_row)
        )
        return _checked(report, self.step)


def run_side_by_side(
    trainer: Trainer,
    seeds: Sequence[int],
    hypers: Sequence[Hyperparameters],
    schedule: RunSettings,
    on_step: Callable[[int], None],
) -> list[RunResult]:
    """Runs under `vmap`. One that meets the stopping rule keeps the outcome that it had then."""
    state = trainer.start(seeds)
    hyper = jax.tree.map(lambda *values: np.stack(values), *map(as_arrays, hypers))
    running = {run: History() for run in range(len(seeds))}
    outcomes: dict[int, RunResult] = {}
    step = 0
    while running:
        steps = min(schedule.log_every, schedule.steps - step)
        state, reports = trainer.advance(state, hyper, np.int32(steps), np.bool_(True))
        step += steps
        results = jax.tree.map(np.array, (reports, state.learner.params))
        for run, history in list(running.items()):
            report, params = jax.tree.map(itemgetter(run), results)
            _checked(report, step)
            if step % schedule.log_every == 0:
                running[run] = history = history.extended(trainer, schedule, step, report, params)
            if step == schedule.steps or history.has_settled(schedule):
                history = running.pop(run).closed(trainer, schedule, step, report, params)
                outcomes[run] = RunResult(history.policy_params(params), history.rows)
        on_step(step)
    return [outcomes[run] for run in sorted(outcomes)]


def greatest_over_hosts(value: int) -> int:
    """Hosts must make the same calls, so whatever a clock or a signal decides is agreed first."""
    if jax.process_count() == 1:
        return value
    return int(multihost_utils.process_allgather(np.int32(value)).max())


def _checked(report: Report, step: int) -> Report:
    report = jax.device_get(report)
    if not report.is_finite:
        raise CrowdshipError(
            f"Training diverged: the loss or the weights are NaN or infinite by step {step}. "
            "Lower learning.learning_rate or learning.reward_scale."
        )
    return report
