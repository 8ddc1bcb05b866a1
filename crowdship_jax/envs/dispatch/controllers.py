"""The hand-set rules, and the network that learns to do better."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from crowdship_jax.envs.dispatch.decision import Order
from crowdship_jax.envs.dispatch.observation import (
    COURIER_FEATURES,
    DAY_FEATURES,
    REQUEST_FEATURES,
    ROUTE_FEATURES,
    Observation,
    RouteView,
)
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
FIXED = HandRule(ride_share=0.59, premium=16.8, steepness=2.7, haste=0.025, slack=14.4, early=2.25)


# Each kind of entity has two outputs: worth and haste, opening and dearness, wait and move.
INPUTS = {
    "request": (*REQUEST_FEATURES, *DAY_FEATURES),
    "courier": (*COURIER_FEATURES, *DAY_FEATURES),
    "route": (*ROUTE_FEATURES, *DAY_FEATURES),
}
HEADS = tuple((kind, len(names), 2) for kind, names in INPUTS.items())
# Biases of the outputs with which a network that is otherwise 0 acts as `MYOPIC` does.
MYOPIC_BIASES = {"request": (30, -30), "courier": (-30, 0), "route": (-30, 0)}


@struct.dataclass
class Learned:
    """With outputs of 0, as before training, it takes nearly all at once and seldom waits."""

    params: Any
    network: Any = struct.field(pytree_node=False)  # a Flax module with `HEADS`

    def prices(self, observation: Observation) -> Prices:
        worth, haste = self._outputs("request", observation.requests, observation)
        opening, dearness = self._outputs("courier", observation.couriers, observation)
        premium = observation.trip * jnp.exp(jnp.minimum(worth + 3 - observation.spare / 30, 20))
        minutes = observation.service + 0.7 * observation.ride + premium
        return Prices(
            postponing=observation.pay * minutes,
            haste=observation.pay * 0.1 * _positive(haste),
            opening=observation.pay * observation.trip * 0.3 * _positive(opening),
            pay_factor=jnp.exp(0.15 * jnp.clip(dearness, -3, 3)),
        )

    def orders(self, observation: Observation, view: RouteView) -> Array:
        wait, move = self._outputs("route", view.features, observation)
        stays = jnp.where(move > 1, Order.MOVE, Order.WAIT)
        wait += jnp.log(jnp.maximum(view.slack + 2, 1) / 50) + jnp.clip(view.early / 2, 0, 2)
        return jnp.where(wait > 0, stays, Order.GO)

    def _outputs(self, kind: str, features: Array, observation: Observation) -> Array:
        day = jnp.broadcast_to(observation.day, (len(features), len(observation.day)))
        inputs = {kind: jnp.concatenate([features, day], -1)}
        return self.network.apply(self.params, inputs)[kind].T


def _positive(value: Array) -> Array:
    return jax.nn.softplus(3 * value - 1) / 3
