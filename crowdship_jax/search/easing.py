"""Prices that the search works with in place of the true ones, to get out of a trap.

A cheap backup price lets requests take turns outside the routes, and rises for those that stay
out (the absence counters of Christiaens and Vanden Berghe). A fixed cost that is spread over a
courier's requests lets the first few in. A squeeze sends a courier home and finds room for their
requests. Rationing scales all backup prices down, so that a request must be worth the couriers'
time that it takes. The best plan is always judged by its true cost.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.kernel import read, sooner

FAVOUR = 4.0  # times a fixed cost


class Easing(NamedTuple):
    floor: Array  # [] the backup price of a request that was never absent; NEVER for true prices
    step: Array  # [] its rise with each round that fails to place the request
    spread: Array  # [] the share of fixed costs that is charged by the request
    squeezes: Array  # [] the fixed costs must stay under the best plan's, and count for nothing
    discount: Array  # [] a factor on every backup price

    @property
    def is_on(self) -> Array:
        return (self.floor < NEVER) | (self.spread > 0) | self.is_rationing

    @property
    def is_rationing(self) -> Array:
        return self.discount < 1


class Tariff(NamedTuple):
    """A round's prices. Without an easing they are the true ones, and compile to nothing."""

    easing: Easing | None
    absences: Array  # [slot]

    def backup(self, layout: Layout, pickup: Array) -> Array:
        cost = read(layout.facts, Fact.BACKUP_COST, pickup)
        if self.easing is None:
            return cost
        eased = self.easing.floor + self.easing.step * read(self.absences, pickup)
        return jnp.where(cost > NEVER, cost, sooner(self.easing.discount * cost, eased))

    @property
    def fee_share(self) -> ArrayLike:
        """Of a courier's fixed cost, for having a route at all."""
        if self.easing is None:
            return 1.0
        return jnp.where(self.easing.squeezes, 0, 1 - self.easing.spread)

    def eager_fee_share(self, turn: Array) -> Array:
        """While costs are spread, the first request goes to a dear courier, who else never wins."""
        if self.easing is None:
            return jnp.float32(0)
        return jnp.where((self.easing.spread > 0) & (turn == 0), -FAVOUR, 0)

    def seat(self, layout: Layout, origin: Array) -> ArrayLike:
        """The rest of it, for each request."""
        return 0.0 if self.easing is None else self.easing.spread * read(layout.seat_cost, origin)
