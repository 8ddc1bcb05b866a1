"""The settings of evolution strategies."""

from __future__ import annotations

from dataclasses import dataclass

from crowdship_jax.learning.settings import require_range


@dataclass(frozen=True)
class Evolution:
    """A step plays `pairs` problems twice: with noise added to the weights, and taken away."""

    pairs: int = 16  # over all devices; a change compiles the step again
    noise: float = 0.25  # its standard deviation, for the weights that matter most
    noise_floor: float = 0.15
    learning_rate: float = 0.2  # Adam's, in standard deviations of the noise
    learning_rate_floor: float = 0.05
    decay: float = 0.01  # of both toward their floors, as a share a step
    weight_decay: float = 0.0  # toward the first weights, as a share of the learning rate
    averaging: float = 0.1  # the policy is the mean of about this last share of the steps

    def __post_init__(self) -> None:
        require_range(self, "pairs", 1, 2**16)
        require_range(self, "noise noise_floor", 1e-9, 1e9)
        require_range(self, "learning_rate learning_rate_floor weight_decay", 0, 1e9)
        require_range(self, "decay averaging", 0, 1)
