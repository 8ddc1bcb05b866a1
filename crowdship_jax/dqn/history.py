"""What the host keeps of a run: rows of metrics, the best weights, and when to stop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from crowdship_jax.dqn.network import Params
from crowdship_jax.dqn.settings import RunSettings
from crowdship_jax.dqn.step import Report
from crowdship_jax.dqn.trainer import Trainer

Row = dict[str, Any]  # one line of metrics.jsonl; no clock times, so that reruns give equal files


@dataclass(frozen=True)
class History:
    rows: tuple[Row, ...] = ()
    best_params: Params | None = None  # with `keep_best`, of the lowest evaluation cost
    best_cost: float = math.inf

    def extended(
        self, trainer: Trainer, schedule: RunSettings, step: int, report: Report, params: Params
    ) -> History:
        """With the row for `step`, evaluated if that is due."""
        row = _row(trainer, step, report, self.rows[-1] if self.rows else {})
        history = replace(self, rows=(*self.rows, row))
        if step % schedule.eval_every < schedule.log_every:
            return history.evaluated(trainer, schedule, params)
        return history

    def closed(
        self, trainer: Trainer, schedule: RunSettings, step: int, report: Report, params: Params
    ) -> History:
        """Ending in an evaluated row for `step`. Checkpoints omit it, so a run can be extended."""
        history = self
        if step % schedule.log_every:
            row = _row(trainer, step, report, self.rows[-1] if self.rows else {})
            history = replace(self, rows=(*self.rows, row))
        return history.evaluated(trainer, schedule, params)

    def evaluated(self, trainer: Trainer, schedule: RunSettings, params: Params) -> History:
        if not schedule.eval_episodes or "eval_cost" in self.rows[-1]:
            return self
        params = jax.tree.map(np.array, params)  # a copy, because the state will be donated
        costs, returns = jax.device_get(trainer.evaluate(params, schedule.eval_episodes))
        cost = float(costs.mean())
        row = self.rows[-1] | {
            "eval_cost": cost,
            "eval_return": float(returns.mean()),
            "eval_costs": costs.tolist(),
        }
        history = replace(self, rows=(*self.rows[:-1], row))
        if schedule.keep_best and cost <= self.best_cost:
            return replace(history, best_params=params, best_cost=cost)
        return history

    def has_settled(self, schedule: RunSettings) -> bool:
        """The stopping rule of section 4.1.2: the cumulative penalty has nearly stopped growing."""
        if not schedule.stop_window or not self.rows:
            return False
        now = self.rows[-1]
        for then in reversed(self.rows):
            if now["transitions"] - then["transitions"] >= schedule.stop_window:
                growth = now["cumulative_penalty"] - then["cumulative_penalty"]
                return growth < schedule.stop_change * then["cumulative_penalty"]
        return False

    def policy_params(self, latest: Params) -> Params:
        return jax.tree.map(np.array, latest) if self.best_params is None else self.best_params


def _row(trainer: Trainer, step: int, report: Report, previous: Row) -> Row:
    fit, tally = jax.tree.map(lambda sums: np.asarray(sums, float), (report.fit, report.tally))
    transitions = tally.actions.sum()
    shares = (tally.actions / transitions).tolist()
    row = {
        "step": step,
        "transitions": step * trainer.agent.algorithm.episodes,
        "episodes": previous.get("episodes", 0) + int(tally.episodes),
        "cutoffs": previous.get("cutoffs", 0) + int(tally.cutoffs),
        "epsilon": float(report.epsilon),
        "reward": float(tally.reward / transitions),
        "cumulative_penalty": previous.get("cumulative_penalty", 0.0) + float(tally.penalty),
        "action_shares": dict(zip(trainer.agent.env.action_names, shares, strict=True)),
    }
    if fit.updates:
        row |= {"loss": float(fit.loss / fit.updates), "mean_q": float(fit.mean_q / fit.updates)}
    if tally.episodes:
        row["return"] = float(tally.returns / tally.episodes)
    return row
