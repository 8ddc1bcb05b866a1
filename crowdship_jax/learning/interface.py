"""What the host's loop needs from a learner."""

from __future__ import annotations

from typing import Any, Protocol

from crowdship_jax.learning.networks import Params

Row = dict[str, Any]  # one line of metrics.jsonl; no clock times, so that reruns give equal files
EVALUATION_SEED = 2**32 - 1  # above every training seed


class CompiledLearner(Protocol):
    """Its state has `step`, and `learner.params`, which are the policy's."""

    devices: tuple[Any, ...]
    learns_at_once: bool  # so that a curve must begin at the first row to show the fall

    def start(self, seed: int) -> Any: ...

    def make_steps(self, state: Any, hyper: Any, steps: int, new_row: bool) -> tuple[Any, Any]:
        """The next state, and a report of sums since the last new row. It may donate `state`."""

    def row(self, step: int, report: Any, previous: Row) -> Row: ...

    def evaluation(self, params: Params, episodes: int) -> Row:
        """With `eval_cost`, on problems that are the same for every seed."""
