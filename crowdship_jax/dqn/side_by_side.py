"""Several runs of the DQN under `vmap`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter

import jax
import numpy as np

from crowdship_jax.dqn.settings import Hyperparameters
from crowdship_jax.dqn.trainer import Trainer, as_arrays
from crowdship_jax.learning.history import History
from crowdship_jax.learning.run import RunResult, checked
from crowdship_jax.learning.settings import RunSettings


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
            checked(report, step)
            if step % schedule.log_every == 0:
                running[run] = history = history.extended(trainer, schedule, step, report, params)
            if step == schedule.steps or history.has_settled(schedule):
                history = running.pop(run).closed(trainer, schedule, step, report, params)
                outcomes[run] = RunResult(history.policy_params(params), history.rows)
        on_step(step)
    return [outcomes[run] for run in sorted(outcomes)]
