"""What a rule is made of."""

from __future__ import annotations

from collections.abc import Callable, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crowdship_jax.model.problem import Problem
from crowdship_jax.model.timetable import Timetable


@dataclass(frozen=True)
class Breach:
    """Where a route breaks a rule, with the words for it."""

    problem: Problem
    table: Timetable
    at: tuple[int, int]  # route and position
    excess: float

    @property
    def courier(self) -> int:
        return int(self.table.couriers[self.at[0]])

    @property
    def node(self) -> int:
        return int(self.table.nodes[self.at])

    @property
    def request(self) -> str:
        return f"request {self.problem.request_id(self.node)}"

    def limit(self, name: str) -> float:
        """One of the courier's fields."""
        return float(self.problem.values(name)[self.courier])

    @property
    def place(self) -> str:
        if self.table.is_stop[self.at]:
            return f"the {self.problem.stop_type(self.node)} of {self.request}"
        return (
            "the destination" if self.table.is_end[self.at] else f"visit {self.at[1] + 1}, a move,"
        )

    @property
    def amount(self) -> str:
        return f"{self.excess:.2f}" if self.excess >= 0.01 else f"{self.excess:.6f}"

    def time(self, minutes: float) -> str:
        return self.problem.clock.say(minutes)


class Hopeless(NamedTuple):
    """A request that a rule denies to all the couriers whom the rules before it left."""

    problem: Problem
    request: int
    couriers: np.ndarray  # one of each kind among them
    is_narrowed: bool  # some are not allowed it, or have too little room

    @property
    def who(self) -> str:
        return "courier who can carry it" if self.is_narrowed else "courier"

    @property
    def who_may(self) -> str:
        return "courier who may take it" if self.is_narrowed else "courier"


@dataclass(frozen=True)
class Rule:
    excess: Callable[[Problem, Timetable], np.ndarray]  # [route, position]; broken above tolerance
    sentence: Callable[[Breach], str] | None  # follows "Courier X"
    when: str = ""  # the features or occasions with any of which it applies, if not always
    reason: str = ""  # for a request that it denies to every courier, even alone
    explanation: Callable[[Hopeless], str] | None = None
    is_told_last: bool = False  # after the route's stops

    def applies(self, occasions: Set[str]) -> bool:
        return not self.when or not occasions.isdisjoint(self.when.split())
