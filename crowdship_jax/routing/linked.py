"""Routes as linked lists: one number a node, however long a route grows."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY, Routes


class LinkedRoutes(NamedTuple):
    """Each route leads from its courier's origin through its stops to the destination node."""

    successor: Array  # [stop or origin] int32 the next node; EMPTY for a stop on no route


def link(instance: Instance, routes: Routes | LinkedRoutes | None = None) -> LinkedRoutes:
    """`routes` as linked lists; without them, every courier is idle."""
    if isinstance(routes, LinkedRoutes):
        return routes
    couriers = jnp.arange(instance.num_couriers)
    size = 2 * instance.num_requests + instance.num_couriers
    stops = jnp.zeros((len(couriers), 0), jnp.int32) if routes is None else routes.stops
    sources = jnp.column_stack([instance.origin(couriers), stops])
    targets = jnp.pad(stops, ((0, 0), (0, 1)), constant_values=EMPTY)
    targets = jnp.where(targets == EMPTY, instance.destination(couriers)[:, None], targets)
    sources = jnp.where(sources == EMPTY, size, sources)
    return LinkedRoutes(jnp.full(size, EMPTY, jnp.int32).at[sources].set(targets, mode="drop"))


def unlink(instance: Instance, linked: LinkedRoutes) -> Routes:
    """`linked` as padded routes, wide enough for one courier to take every request."""
    num_stops = 2 * instance.num_requests

    def follow(nodes: Array, _: None) -> tuple[Array, Array]:
        following = linked.successor[nodes]
        following = jnp.where((nodes == EMPTY) | (following >= num_stops), EMPTY, following)
        return following, following

    origins = instance.origin(jnp.arange(instance.num_couriers, dtype=jnp.int32))
    return Routes(lax.scan(follow, origins, length=num_stops)[1].T)
