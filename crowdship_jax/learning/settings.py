"""The settings that every learner has."""

from __future__ import annotations

from dataclasses import dataclass

from crowdship_jax.errors import CrowdshipError

INT32_MAX = 2**31 - 1


def require_range(owner: object, names: str, low: float, high: float = INT32_MAX) -> None:
    for name in names.split():
        value = getattr(owner, name)
        if not low <= value <= high:
            raise CrowdshipError(f"{name} is {value}, but must be from {low} to {high}.")


@dataclass(frozen=True)
class Architecture:
    hidden: tuple[int, ...] = (512,) * 6
    dueling: bool = False

    def __post_init__(self) -> None:
        if any(width < 1 for width in self.hidden):
            raise CrowdshipError(f"hidden is {list(self.hidden)}, but widths must be at least 1.")


@dataclass(frozen=True)
class RunSettings:
    """What the host does between compiled chunks."""

    steps: int = 50_000  # training steps, like the three below
    log_every: int = 100
    eval_every: int = 1_000  # rounded up to the next row of metrics
    checkpoint_every: int = 5_000
    eval_episodes: int = 8  # fixed problems; 0 for no evaluation
    keep_best: bool = False  # the policy is the best one evaluated, not the last
    stop_window: int = 0  # transitions that the stopping rule looks back over; 0 for no rule
    stop_change: float = 0.05

    def __post_init__(self) -> None:
        require_range(self, "steps log_every eval_every checkpoint_every", 1)
        require_range(self, "stop_window stop_change", 0)
        require_range(self, "eval_episodes", int(self.keep_best))
