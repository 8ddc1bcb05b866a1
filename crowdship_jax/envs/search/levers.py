"""How far a step departs from the hand-set schedule."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

FURTHEST = 4.0  # in UNITS


class Levers(NamedTuple):
    """Logarithms of factors, unless a comment says otherwise. All 0 is the hand-set schedule."""

    # On the fields of `Tactic`.
    strings: ArrayLike = 0.0
    string_length: ArrayLike = 0.0
    timeliness: ArrayLike = 0.0
    twice: ArrayLike = 0.0
    breadth: ArrayLike = 0.0
    impatience: ArrayLike = 0.0
    unserved: ArrayLike = 0.0
    heat: ArrayLike = 0.0
    hardest_first: ArrayLike = 0.0  # added to it
    # On the next step's `Easing`.
    floor: ArrayLike = 0.0
    worth: ArrayLike = 0.0  # of a left-over request, when rationing
    full_workload: ArrayLike = 0.0  # from which rationing begins
    left_over: ArrayLike = 0.0  # on their number, in judging whether they are many enough for it
    squeezing: ArrayLike = 0.0  # how long that may last, like the next
    taking_turns: ArrayLike = 0.0

    def as_array(self) -> np.ndarray:
        return np.array(self, np.float32)


# What a network's output of 1 stands for: each changes a run's result about equally.
UNITS = Levers(
    strings=0.35,
    string_length=0.35,
    timeliness=1.1,
    twice=1.2,
    breadth=0.45,
    impatience=0.8,
    unserved=0.6,
    heat=0.4,
    hardest_first=0.3,
    floor=0.5,
    worth=0.2,
    full_workload=0.25,
    left_over=0.5,
    squeezing=0.3,
    taking_turns=0.5,
)


def from_units(outputs: Array) -> Array:
    return jnp.clip(outputs, -FURTHEST, FURTHEST) * UNITS.as_array()
