"""What the ways of placing a request share."""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import Fact, Layout, Place
from crowdship_jax.search.kernel import later, read


class Placement(NamedTuple):
    cost: Array  # [] the rise in the route's cost
    pickup_after: Array  # [] a slot; -1 if no place was found
    delivery_after: Array  # [] a slot, which may be the pickup's
    work: Array  # [] as in LegTable
    scratch: Any = None  # the table's `FleetRows.departures`, which pass through a search


class Scope(NamedTuple):
    """Where and how to look."""

    ceiling: Array  # [] only cheaper places count
    breadth: Array  # [] how many of the nearby blocks; more than are listed means every block
    home: Array  # [] a slot whose block is looked at in any case; negative for none
    blink: Array  # [] the chance to overlook a leg
    opening_share: Array  # [] of an idle courier's fixed cost that this request has to bear
    spread: ArrayLike | None = None  # [] and so much of its share in that of any courier
    purse: ArrayLike = NEVER  # [] the largest fixed cost at which a courier may be put to work


class Stop(NamedTuple):
    place: Place
    earliest: Array
    latest: Array
    service: Array

    def leave(self, arrival: Array) -> Array:
        return later(arrival, self.earliest) + self.service


def stop_at(layout: Layout, slot: Array) -> Stop:
    def fact(row: int) -> Array:
        return read(layout.facts, row, slot)

    return Stop(layout.place(fact), fact(Fact.EARLIEST), fact(Fact.LATEST), fact(Fact.SERVICE))
