"""What a running solve tells its caller."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crowdship_jax.plan import Plan


@dataclass(frozen=True)
class Compiling:
    """A method is compiled for a size that the cache does not hold, which takes some seconds."""


@dataclass(frozen=True)
class Progress:
    done: float  # from 0 to 1
    cost: float | None  # the best so far, roughly, when one problem is being solved


Listener = Callable[[Compiling | Progress], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `plans` has each problem's best plan so far, or None if it was not begun."""

    def __init__(self, plans: list[Plan | None]) -> None:
        super().__init__()
        self.plans = plans
