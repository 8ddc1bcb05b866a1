"""The settings of evolution strategies."""

from __future__ import annotations

from dataclasses import dataclass

from crowdship_jax.learning.settings import require_range


@dataclass(frozen=True)
class Evolution:
    """A step plays `pairs` problems twice: with noise added to the weights, and taken away."""

    pairs: int = 16  # over all devices; a change compiles the step again
    noise: float = 0.6  # its standard deviation
    noise_floor: float = 0.4
    input_reach: float = 1.4  # a factor on it for the weights of inputs; 0 moves only the biases
    learning_rate: float = 0.2  # in standard deviations of the noise
    learning_rate_floor: float = 0.05
    decay: float = 0.01  # of the noise and both rates toward their floors, as a share a step
    weight_decay: float = 0.0  # toward the first weights, as a share of the learning rate
    averaging: float = 0.1  # the policy is the mean of about this last share of the steps
    most_difference: float = 1e9  # within a pair, as a share of the cost; more counts as this
    fitting_rate: float = 3e-3  # Adam's, for what the episodes teach by regression
    fitting_rate_floor: float = 5e-4

    def __post_init__(self) -> None:
        require_range(self, "pairs", 1, 2**16)
        require_range(self, "noise noise_floor most_difference", 1e-9, 1e9)
        require_range(self, "learning_rate learning_rate_floor weight_decay input_reach", 0, 1e9)
        require_range(self, "fitting_rate fitting_rate_floor", 0, 1)
        require_range(self, "decay averaging", 0, 1)
