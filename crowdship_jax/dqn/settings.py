"""The DQN's settings, grouped by what changing them costs. Defaults are the paper's Table 2.

A training step makes one transition in each episode. Schedules count transitions, so that they
mean the same for any number of episodes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.settings import INT32_MAX, require_range


@dataclass(frozen=True)
class Algorithm:
    """Static: a change compiles the step again."""

    episodes: int = 1  # played side by side, over all devices
    replay_size: int = 15_000  # transitions, rounded up to a multiple of `episodes`
    batch_size: int = 256  # over all devices
    updates_per_step: int = 1
    n_step: int = 1
    double: bool = False

    def __post_init__(self) -> None:
        require_range(self, "episodes batch_size updates_per_step", 1)
        require_range(self, "replay_size", self.batch_size + 1)
        require_range(self, "n_step", 1, self.slots)
        if math.lcm(self.episodes, self.batch_size) > INT32_MAX // 2:  # see `replay.sample`
            raise CrowdshipError(
                "episodes and batch_size have too large a common multiple. Make them powers of two."
            )

    @property
    def slots(self) -> int:
        """Transitions that the replay memory keeps for each lane."""
        return math.ceil(self.replay_size / self.episodes)

    @property
    def warm_up_steps(self) -> int:
        """Steps after which the memory holds no more than a minibatch (Algorithm 1, line 10)."""
        return self.batch_size // self.episodes


class Hyperparameters(NamedTuple):
    """Traced: these can change without compiling, and differ under `vmap`."""

    learning_rate: float = 1e-4
    learning_rate_decay: float = 0.0  # a transition, like `epsilon_decay`
    learning_rate_floor: float = 0.0
    discount: float = 0.88
    epsilon_decay: float = 0.001  # Eq. 16
    epsilon_floor: float = 0.0
    target_period: int = 400  # transitions
    cutoff: float = -math.inf  # ends an episode whose negative rewards add up to this
    huber_delta: float = 1.0
    reward_scale: float = 1.0  # multiplies the rewards that the network learns from

    def check(self) -> None:
        require_range(self, "discount epsilon_decay epsilon_floor learning_rate_decay", 0, 1)
        require_range(self, "learning_rate", 0, math.inf)
        require_range(self, "learning_rate_floor", 0, self.learning_rate)
        require_range(self, "huber_delta reward_scale", 1e-12, 1e12)
        require_range(self, "target_period", 1, INT32_MAX // 2)
        if not self.cutoff < 0:
            raise CrowdshipError(f"cutoff is {self.cutoff}, but must be negative; -inf is none.")
