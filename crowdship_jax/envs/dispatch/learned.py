"""The learned policy: forecasts of what postponing leads to, and levers that act on them."""

from __future__ import annotations

from typing import Any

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

# Each head's inputs and its number of outputs. "planned" would only tell why a request was left.
FORECASTS = {
    "fate": (tuple(name for name in REQUEST_FEATURES if name != "planned") + DAY_FEATURES, 3),
    "stress": (DAY_FEATURES, 1),
}
# Each has one output, and few inputs: evolution needs days by the square of their number.
LEVERS = {
    "level": ("spare", "weight", "planned", "partners", "stress", "length"),
    "detour_share": (),
    "offset": (),
    "caution": ("refusals",),
    "premium": ("spare", "stress", "refusals"),
    "haste": ("on_board", "urgency", "stress"),
    "opening": ("shift_left", "demand"),
    "dearness": ("shift_left", "bag", "scarcity", "wanted", "demand"),
    "wait": (
        *("detour", "next_leg", "load", "stops", "fetches", "shift_after", "scarcity"),
        *("idle_share", "stress", "refusals", "shift_left", "demand"),
        *("fill", "empty_leg", "next_load", "next_urgency", "next_partners"),
    ),
    "move": ("gain_of_moving", "stress"),
}
HEADS = (
    *((name, len(inputs), outputs, True) for name, (inputs, outputs) in FORECASTS.items()),
    *((name, len(inputs), 1, False) for name, inputs in LEVERS.items()),
)
# Biases with which a network that is otherwise 0 acts as `MYOPIC` does.
MYOPIC_BIASES = {"premium": 200, "haste": -200, "opening": -200, "wait": -200}
RARE = -5.0  # the log odds of a backup before training
USUAL_SHARE, USUAL_DETOUR = 0.7, 0.4  # of the direct ride, before training

Columns = dict[str, Array]


@struct.dataclass
class Learned:
    """With outputs of 0, as before training, it takes nearly all at once and seldom waits."""

    params: Any
    network: Any = struct.field(pytree_node=False)  # an `EntityNetwork` with `HEADS`

    def prices(self, observation: Observation) -> Prices:
        day, trip, pay = observation.day, observation.trip, observation.pay
        requests = self._columns(REQUEST_FEATURES, observation.requests, day)
        couriers = self._columns(COURIER_FEATURES, observation.couriers, day)

        def lever(name: str, unit: float, columns: Columns = requests) -> Array:
            return unit * self._output(name, LEVERS[name], columns, day)[0]

        def factor(name: str, unit: float, columns: Columns = requests) -> Array:
            return jnp.exp(jnp.minimum(lever(name, unit, columns), 25))

        share, detour, odds = self.fate(observation.requests, day, observation.ride / trip)
        expected = share + lever("detour_share", 0.35) * (1.8 * detour - share)
        trips = factor("level", 0.08) * jnp.maximum(expected + lever("offset", 0.1), 0)
        trips += factor("premium", 0.8) * jnp.exp(jnp.minimum(3 - observation.spare / 30, 10))
        risk = factor("caution", 0.7) * jax.nn.sigmoid(odds) * observation.backup_cost
        return Prices(
            postponing=pay * (observation.service + trip * trips) + risk,
            haste=pay * jnp.minimum(0.02 * factor("haste", 0.8), 1),
            opening=pay * trip * jnp.minimum(0.04 * factor("opening", 0.8, couriers), 1),
            pay_factor=jnp.clip(factor("dearness", 0.08, couriers), 0.6, 1.6),
        )

    def orders(self, observation: Observation, view: RouteView) -> Array:
        routes = self._columns(ROUTE_FEATURES, view.features, observation.day)
        [wait], [move] = (
            self._output(name, LEVERS[name], routes, observation.day) for name in ("wait", "move")
        )
        wait = (
            0.8 * wait + jnp.log(jnp.maximum(view.slack + 2, 1) / 50) + jnp.clip(view.early, 0, 4)
        )
        stays = jnp.where(0.5 * move + routes["gain_of_moving"] > 1.5, Order.MOVE, Order.WAIT)
        has_route = routes["idle"] == 0
        return jnp.where(has_route, jnp.where(wait > 0, Order.WAIT, Order.GO), stays)

    def fate(self, requests: Array, day: Array, ride: Array) -> tuple[Array, Array, Array]:
        """[request] if postponed: its share of the riding and its detour, in typical trips as
        `ride` is, and the log odds that the backup vehicle takes it."""
        columns = _named(REQUEST_FEATURES, requests, day)
        share, detour, odds = self._output("fate", FORECASTS["fate"][0], columns, day)
        return share + USUAL_SHARE * ride, detour + USUAL_DETOUR * ride, odds + RARE

    def stress(self, day: Array) -> Array:
        """The log odds that a request of about now goes to the backup vehicle."""
        return self.network.apply(self.params, {"stress": day}, day)["stress"][..., 0] + RARE

    def experts(self, day: Array) -> Array:
        """[..., expert] each one's share in the levers."""
        return self.network.apply(self.params, {}, day)["gate"]

    def _columns(self, names: tuple[str, ...], features: Array, day: Array) -> Columns:
        stress = 2 * jax.nn.sigmoid(self.stress(day) + 3.5)  # 1 at one backup in 34
        return _named(names, features, day) | {"stress": jnp.full(len(features), stress)}

    def _output(self, head: str, names: tuple[str, ...], columns: Columns, day: Array) -> Array:
        """[output, entity]"""
        none = jnp.zeros((len(columns["rush"]), 0), jnp.float32)
        inputs = jnp.concatenate([none, *(columns[name][:, None] for name in names)], 1)
        return self.network.apply(self.params, {head: inputs}, day)[head].T


def _named(names: tuple[str, ...], features: Array, day: Array) -> Columns:
    day = jnp.broadcast_to(day, (len(features), len(DAY_FEATURES)))
    return dict(zip(names + DAY_FEATURES, [*features.T, *day.T], strict=True))
