"""What a courier carries on a live day, and the room that it leaves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from crowdship_jax.live.register import Columns
from crowdship_jax.model.breaks import Break
from crowdship_jax.model.fields import Amounts


class Cargo(NamedTuple):
    weight: float
    amounts: dict[str, float]

    def room(self, limits: Amounts) -> Amounts:
        return tuple((name, most - self.amounts.get(name, 0)) for name, most in limits)

    def room_in(self, pause: Break) -> Break:
        """The break with what it allows on top of this."""
        amounts = self.room(pause.max_amounts)
        return pause._replace(max_load=pause.max_load - self.weight, max_amounts=amounts)


def cargo_of(requests: Columns, parcels: Iterable[int], ended: Iterable[int]) -> Cargo:
    """The `parcels` on board, and what stays there of requests that have `ended`."""
    parts = [("weight", "amounts", row) for row in sorted(parcels)]
    for row in sorted(ended):
        stays = "" if requests["no_delivery"][row] else "return_"
        parts.append((f"{stays}weight", f"{stays}amounts", row))
    weight, amounts = 0.0, defaultdict[str, float](float)
    for by_weight, by_name, row in parts:
        weight += requests[by_weight].item(row)
        for name, size in requests[by_name][row]:
            amounts[name] += size
    return Cargo(weight, amounts)


def limits_load(pause: Break) -> bool:
    return pause.max_load < inf or bool(pause.max_amounts)
