"""Crowds: many stops at one place and time, such as the pickups at a depot.

Where such a stop lies says nothing about its request, so the search goes by the other stop.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from crowdship_jax.routing.instance import Instance
from crowdship_jax.search.fleet.facts import absent_stops
from crowdship_jax.search.kernel import scramble
from crowdship_jax.search.rules import is_on_board

CROWD, CROWD_MINUTES = 32, 90.0  # so many stops at one place, within about so long


def shares_places(instance: Instance) -> bool:
    """If no two stops do, all that deals with visits and crowds is compiled away."""
    return "shared_places" in instance.rules


def find_crowds(instance: Instance, times: Array) -> Array:
    """[stop] a number for the place of each stop in a crowd, else 0. A request has one at most."""
    count = instance.num_requests
    if not shares_places(instance):
        return jnp.zeros(2 * count, np.float32)
    place = jnp.zeros(2 * count, np.uint32)
    for axis in instance.points[: 2 * count].T:
        place = scramble(place, lax.bitcast_convert_type(axis, np.uint32))
    kind = 2 * (times[: 2 * count] / CROWD_MINUTES).astype(np.int32) + np.repeat([0, 1], count)
    cell = scramble(place, kind) % (16 * count)
    is_pair = ~absent_stops(instance).reshape(2, count).any(0)
    is_counted = jnp.tile(instance.request_mask & ~is_on_board(instance) & is_pair, 2)
    sizes = jnp.zeros(16 * count, np.int32).at[cell].add(is_counted)[cell] * is_counted
    pickups, deliveries = jnp.split(sizes, 2)
    is_larger = jnp.concatenate([pickups >= deliveries, pickups < deliveries])
    return jnp.where(is_larger & (sizes >= CROWD), 1 + (place >> 9), 0).astype(np.float32)


def sweep_order(instance: Instance, crowd: Array, ground: Array, share: Array) -> Array:
    """[request] Those of a crowd are first inserted by sectors, of about `share` requests each.

    In any other order, cheapest insertion fills one route with stops from all over the town.
    """
    pickups, deliveries = jnp.split(ground[: len(crowd)], 2)
    is_member = crowd.reshape(2, -1).any(0)
    offset = deliveries - pickups
    turn = 0.5 + jnp.arctan2(offset[:, 1], offset[:, 0]) / (2.001 * np.pi)
    return jnp.where(is_member, jnp.floor(turn * jnp.round(is_member.sum() / share)), 0)
