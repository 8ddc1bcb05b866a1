"""Fixed-capacity padded routes: the paper's information array (section 3.2.1)."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

EMPTY = -1


class Routes(NamedTuple):
    """A request that stands on no route goes to the backup vehicle."""

    stops: Array  # [courier, position] int32 stop nodes in order, then EMPTY; origins are implied

    @property
    def lengths(self) -> Array:
        return jnp.sum(self.stops != EMPTY, axis=-1)


def empty_routes(num_couriers: int, max_stops: int) -> Routes:
    return Routes(jnp.full((num_couriers, max_stops), EMPTY, jnp.int32))


def insert_request(
    stops: Array,
    request: ArrayLike,
    pickup_at: ArrayLike,
    delivery_at: ArrayLike,
    num_requests: int,
) -> Array:
    """One route with the request's stops put before those now at the two positions.

    Equal positions put the delivery right behind the pickup. The route must have room for both.
    """
    position = jnp.arange(stops.shape[-1])
    new_delivery_at = jnp.asarray(delivery_at) + 1
    moved = jnp.where(position > new_delivery_at, jnp.roll(stops, 2), jnp.roll(stops, 1))
    moved = jnp.where(position < pickup_at, stops, moved)
    moved = jnp.where(position == pickup_at, request, moved)
    return jnp.where(position == new_delivery_at, jnp.asarray(request) + num_requests, moved)


def remove_request(stops: Array, request: ArrayLike, num_requests: int) -> Array:
    """One route without the request; the same route if it is not on it."""
    size = stops.shape[-1]
    position = jnp.arange(size)
    pickup_at = jnp.min(jnp.where(stops == request, position, size))
    is_delivery = stops == jnp.asarray(request) + num_requests
    delivery_at = jnp.min(jnp.where(is_delivery, position, size))
    padded = jnp.pad(stops, (0, 2), constant_values=EMPTY)
    moved = jnp.where(position + 1 < delivery_at, padded[1:-1], padded[2:])
    return jnp.where(position < pickup_at, stops, moved)


def courier_of(routes: Routes, num_requests: int) -> Array:
    """[request] who carries each; EMPTY for the backup vehicle."""
    pickups = jnp.where(routes.stops == EMPTY, num_requests, routes.stops)
    couriers = jnp.indices(routes.stops.shape, jnp.int32)[0]
    return jnp.full(num_requests, EMPTY, jnp.int32).at[pickups].set(couriers, mode="drop")
