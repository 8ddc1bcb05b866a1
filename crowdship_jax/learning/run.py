"""The host's loop round the compiled step."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.history import History
from crowdship_jax.learning.interface import CompiledLearner, Row
from crowdship_jax.learning.networks import Params
from crowdship_jax.learning.settings import RunSettings

CHUNK_SECONDS = 0.5  # how long a request to stop, or the progress bar, may have to wait


class RunResult(NamedTuple):
    params: Params
    rows: tuple[Row, ...]


@dataclass
class Run:
    """One run in progress. Callers go on with `advance` until it `is_over`."""

    trainer: CompiledLearner
    hyper: Any  # the learner's settings that can change without compiling
    schedule: RunSettings
    state: Any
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

    def _chunk(self, steps: int, new_row: bool) -> Any:
        self.state, report = self.trainer.make_steps(self.state, self.hyper, steps, new_row)
        return checked(report, self.step)


def greatest_over_hosts(value: int) -> int:
    """Hosts must make the same calls, so whatever a clock or a signal decides is agreed first."""
    if jax.process_count() == 1:
        return value
    return int(multihost_utils.process_allgather(np.int32(value)).max())


def checked(report: Any, step: int) -> Any:
    report = jax.device_get(report)
    if not report.is_finite:
        raise CrowdshipError(
            f"Training diverged: the loss or the weights are NaN or infinite by step {step}. "
            "Lower the learning_rate, or a DQN's learning.reward_scale."
        )
    return report
