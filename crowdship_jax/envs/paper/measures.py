"""The time measures of section 3.2.2, which the agent sees and which guide the moves."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.paper.state import PaperState
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.routing.schedule import HORIZON


class Measures(NamedTuple):
    """In minutes. Without a limit a measure is HORIZON, so that all such cases tie."""

    unused: Array  # [request] from the delivery to its deadline (Eq. 7)
    occupation: Array  # [request] from the pickup to the delivery (Eq. 8)
    duration: Array  # [courier] from the start to the end of the route
    remaining: Array  # [courier] from there to the end of their availability (Eq. 10)


def direct_minutes(instance: Instance) -> Array:
    """[request] the ride from pickup to delivery at the couriers' mean pace."""
    pickups = jnp.arange(instance.num_requests)
    couriers = jnp.maximum(jnp.sum(instance.courier_mask), 1)
    pace = jnp.sum(instance.pace, where=instance.courier_mask) / couriers
    return pace * instance.distance(pickups, pickups + instance.num_requests)


def slack_times(instance: Instance) -> Array:
    """[request] Eq. 6 for requests on no route."""
    size = instance.num_requests
    window = instance.latest[size:] - instance.earliest[:size]
    direct = direct_minutes(instance)
    return jnp.where(direct < HORIZON, jnp.minimum(window - direct, HORIZON), -HORIZON)


def measure(state: PaperState) -> Measures:
    instance, schedules = state.instance, state.schedules
    size = instance.num_requests
    picked_up, delivered = jnp.split(schedules.departure.ravel()[jnp.maximum(state.slots, 0)], 2)
    by_backup = instance.earliest[:size] + instance.backup_approach + instance.backup_ride
    is_carried = state.slots[:size] != EMPTY
    unused = instance.latest[size:] - jnp.where(is_carried, delivered, by_backup)
    return Measures(
        unused=jnp.minimum(unused, HORIZON),
        occupation=jnp.where(is_carried, delivered - picked_up, instance.backup_ride),
        duration=schedules.finish - instance.start,
        remaining=jnp.minimum(instance.end - schedules.finish, HORIZON),
    )


def last_nodes(instance: Instance, stops: Array, lengths: Array) -> Array:
    """[courier] each route's last stop, or the origin of an idle courier."""
    couriers = jnp.arange(instance.num_couriers)
    last_stops = stops[couriers, jnp.maximum(lengths - 1, 0)]
    return jnp.where(lengths > 0, last_stops, instance.origin(couriers))
