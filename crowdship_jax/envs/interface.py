"""What the trainer and the solver need from an environment."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from jax import Array


class TimeStep(NamedTuple):
    observation: Array  # [observation_size] float32
    reward: Array  # []
    done: Array  # [] stepping a finished state changes nothing and earns nothing
    truncated: Array  # [] done by a step limit that the observation hides, so values bootstrap
    penalty: Array  # [] the constraint penalty that this step incurred
    cost: Array  # [] of the best feasible plan so far


class Environment(Protocol):
    """A hashable object of static settings, with pure methods for one episode."""

    @property
    def action_names(self) -> tuple[str, ...]: ...

    def reset(self, instance: Any, key: Array) -> tuple[Any, TimeStep]: ...

    def step(self, state: Any, action: Array) -> tuple[Any, TimeStep]: ...
