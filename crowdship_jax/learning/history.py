"""What the host keeps of a run: rows of metrics, the best weights, and when to stop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from crowdship_jax.learning.interface import CompiledLearner, Row
from crowdship_jax.learning.networks import Params
from crowdship_jax.learning.settings import RunSettings


@dataclass(frozen=True)
class History:
    rows: tuple[Row, ...] = ()
    best_params: Params | None = None  # with `keep_best`, of the lowest evaluation cost
    best_cost: float = math.inf

    def extended(
        self,
        trainer: CompiledLearner,
        schedule: RunSettings,
        step: int,
        report: Any,
        params: Params,
    ) -> History:
        """With the row for `step`, evaluated if that is due."""
        row = trainer.row(step, report, self.rows[-1] if self.rows else {})
        history = replace(self, rows=(*self.rows, row))
        is_due = step % schedule.eval_every < schedule.log_every
        if is_due or (trainer.learns_at_once and not self.rows):
            return history.evaluated(trainer, schedule, params)
        return history

    def closed(
        self,
        trainer: CompiledLearner,
        schedule: RunSettings,
        step: int,
        report: Any,
        params: Params,
    ) -> History:
        """Ending in an evaluated row for `step`. Checkpoints omit it, so a run can be extended."""
        history = self
        if step % schedule.log_every:
            row = trainer.row(step, report, self.rows[-1] if self.rows else {})
            history = replace(self, rows=(*self.rows, row))
        return history.evaluated(trainer, schedule, params)

    def evaluated(self, trainer: CompiledLearner, schedule: RunSettings, params: Params) -> History:
        if not schedule.eval_episodes or "eval_cost" in self.rows[-1]:
            return self
        params = jax.tree.map(np.array, params)  # a copy, because the state will be donated
        row = self.rows[-1] | trainer.evaluation(params, schedule.eval_episodes)
        cost = row["eval_cost"]
        history = replace(self, rows=(*self.rows[:-1], row))
        if schedule.keep_best and cost <= self.best_cost:
            return replace(history, best_params=params, best_cost=cost)
        return history

    def has_settled(self, schedule: RunSettings) -> bool:
        """The stopping rule of section 4.1.2: the cumulative penalty has nearly stopped growing."""
        if not (schedule.stop_window and self.rows and "cumulative_penalty" in self.rows[-1]):
            return False
        now = self.rows[-1]
        for then in reversed(self.rows):
            if now["transitions"] - then["transitions"] >= schedule.stop_window:
                growth = now["cumulative_penalty"] - then["cumulative_penalty"]
                return growth < schedule.stop_change * then["cumulative_penalty"]
        return False

    def policy_params(self, latest: Params) -> Params:
        return jax.tree.map(np.array, latest) if self.best_params is None else self.best_params
