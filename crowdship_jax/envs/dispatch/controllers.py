"""The hand-set rules."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.dispatch.decision import Order
from crowdship_jax.envs.dispatch.observation import Observation, RouteView
from crowdship_jax.envs.dispatch.replanning import Prices
from crowdship_jax.routing.instance import NEVER


class HandRule(NamedTuple):
    """Take a request now only if that is cheap or time is short, and set off late."""

    ride_share: Any  # of its direct ride, which a request is worth however long it can wait
    premium: Any  # further minutes that it is worth with an hour to spare
    steepness: Any  # the premium grows by e to this power with each hour less
    haste: Any  # the price of a minute until a delivery, as a share of the pay
    slack: Any  # minutes that a courier keeps in hand
    early: Any  # minutes that a courier is willing to wait at the next stop

    def prices(self, observation: Observation) -> Prices:
        premium = self.premium * jnp.exp(self.steepness * (1 - observation.spare / 60))
        minutes = observation.service + self.ride_share * observation.ride + premium
        return Prices(
            postponing=jnp.where(self.premium < NEVER, observation.pay * minutes, NEVER),
            haste=jnp.full_like(minutes, observation.pay * self.haste),
            opening=jnp.zeros_like(observation.demand),
            pay_factor=jnp.ones_like(observation.demand),
        )

    def orders(self, observation: Observation, view: RouteView) -> Array:
        waits = (view.slack > self.slack) | (view.early > self.early)
        return jnp.where(waits, Order.WAIT, Order.GO)


MYOPIC = HandRule(0.0, NEVER, 0.0, 0.0, NEVER, NEVER)
FIXED = HandRule(ride_share=0.54, premium=19.6, steepness=2.9, haste=0.03, slack=19.4, early=2.2)
