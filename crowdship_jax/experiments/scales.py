"""How much work the experiments do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Overrides = Mapping[str, Any]  # dotted keys of a training config


@dataclass(frozen=True)
class Scale:
    name: str
    seeds: int  # runs of each ablation and each hyperparameter value
    problems: int  # unseen ones that each policy is tested on
    medium: Overrides = field(default_factory=dict)  # of configs/paper_medium.toml
    large: Overrides = field(default_factory=dict)  # of configs/paper_large.toml
    large_problems: int = 20  # that the methods are compared on at 200 × 70


_REDUCED = {
    "network.hidden": [64, 64],
    "dqn.episodes": 8,
    "run.steps": 6_000,
    "run.log_every": 25,
    "run.eval_every": 250,
    "run.checkpoint_every": 6_000,
    "run.stop_window": 0,
}
_TINY = {
    "network.hidden": [8],
    "generator.requests": 6,
    "generator.couriers": 3,
    "env.max_steps": 12,
    "dqn.episodes": 2,
    "dqn.batch_size": 8,
    "dqn.replay_size": 64,
    "run.steps": 40,
    "run.log_every": 5,
    "run.eval_every": 10,
}

SCALES = {
    scale.name: scale
    for scale in (
        Scale("full", seeds=3, problems=20),
        Scale("reduced", 3, 20, _REDUCED, _REDUCED | {"run.eval_every": 1_000}, large_problems=5),
        Scale("tiny", 2, 2, _TINY, _TINY, large_problems=2),
    )
}
