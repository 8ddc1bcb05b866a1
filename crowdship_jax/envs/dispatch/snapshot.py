"""All that one decision may know. Times are minutes from now."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.search.rules import is_on_board

RECENT_REQUESTS, RECENT_COURIERS, RECENT_BACKUPS = 64, 32, 16
RECENT_AGES = 512  # of requests, more than of their places: a rush shows only against a long past
LOOKAHEAD = 100.0  # a shift that starts later than this has no part in a decision yet
SHORT_NOTICE = 30.0  # a shift announced less than this ahead is a walk-in
PATIENCE = 180.0  # nothing is put off for longer than this after it is ready


class Past(NamedTuple):
    """The latest events, newest first. Where there have been fewer, the age is NEVER."""

    pickups: Array  # [recent request, axis] as `Instance.points`
    deliveries: Array
    request_ages: Array  # [recent age]
    walk_in_ages: Array  # [recent courier]
    backup_ages: Array  # [recent backup]
    refusal_share: Array  # [] of the offers so far
    elapsed: Array  # [] since the first request


class Snapshot(NamedTuple):
    """A courier's origin and start are where and when the stop under way is over.

    The instance always has the rules `may_carry` and `on_board`.
    """

    instance: Instance
    routes: LinkedRoutes  # what is left of the last plan
    last_call: Array  # [request] after this, the backup vehicle would be late
    past: Past
    every: Array  # [] until the next decision


def is_waiting(instance: Instance) -> Array:
    """[request] open, and not yet picked up."""
    return instance.request_mask & ~is_on_board(instance)


def promised(instance: Instance) -> Array:
    """[stop] when each should be over, for a policy that asks how long it can wait."""
    due = instance.latest
    if "target" in instance.rules:
        rules = instance.rules
        due = jnp.minimum(due, jnp.where(rules["late_cost"] > 0, rules["target"], NEVER))
    ready, opens = jnp.split(instance.earliest, 2)
    ready = jnp.where(is_on_board(instance), opens, jnp.maximum(ready, opens))
    return jnp.minimum(due, jnp.tile(ready, 2) + PATIENCE)


def direct_rides(instance: Instance) -> Array:
    """[request] minutes from pickup to delivery, at the fleet's mean pace."""
    pickups = jnp.arange(instance.num_requests)
    distance = instance.distance(pickups, pickups + instance.num_requests)
    return fleet_mean(instance, instance.pace) * distance


def time_to_spare(instance: Instance, due: Array) -> Array:
    """[request] until a courier must be at the pickup to keep `due` [stop]."""
    pick_by, deliver_by = jnp.split(due - instance.service, 2)
    loading = instance.service[: instance.num_requests]
    return jnp.minimum(pick_by, deliver_by - direct_rides(instance) - loading)


def bulk(instance: Instance) -> Array:
    """[request] the share of a mean bag that each fills."""
    room = fleet_mean(instance, jnp.minimum(instance.capacity, 1e6))
    return jnp.minimum(instance.weight / (room + 1e-6), 1)


def fleet_mean(instance: Instance, values: Array) -> Array:
    return mean_where(values, instance.courier_mask)


def mean_where(values: Array, mask: Array) -> Array:
    return jnp.where(mask, values, 0).sum() / jnp.maximum(mask.sum(), 1)
