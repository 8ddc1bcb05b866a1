"""Who and what is near each request and courier. Lengths are in typical trips."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.dispatch.snapshot import RECENT_REQUESTS, Snapshot, fleet_mean, is_waiting
from crowdship_jax.envs.dispatch.tracing import Trace
from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER, Instance

MEMORY = 90.0  # minutes in which the weight of a past request falls by e


class Ground(NamedTuple):
    """Points as [axis, ...], scaled so that a typical trip has length 1."""

    nodes: Array
    origins: Array
    recent_pickups: Array
    recent_deliveries: Array
    recency: Array  # [recent request] weights that add up to 1
    trip: Array  # [] minutes


class Carriers(NamedTuple):
    """The couriers who could take a waiting request after their route."""

    now: Array  # [request] how many
    later: Array  # [request] how many still could in a quarter of an hour
    near: Array  # [request] the same as `now`, weighted by nearness
    minutes: Array  # [request] until none can
    rivals: Array  # [request] the mean of its carriers' `wanted`
    wanted: Array  # [courier] requests that count on each, shared out among their carriers


def fading(value: Array, scale: float) -> Array:
    """From 1 at 0 down to 0."""
    return jnp.exp(-jnp.maximum(value, 0) / scale)


def survey(snapshot: Snapshot) -> Ground:
    instance, past = snapshot.instance, snapshot.past
    recency = fading(past.request_ages[:RECENT_REQUESTS], MEMORY)
    recency /= recency.sum() + 1e-9
    length = (recency * jnp.sqrt(_squared(past.pickups.T - past.deliveries.T))).sum()
    pace = fleet_mean(instance, instance.pace)
    trip = jnp.clip(pace * length, 3, 60)
    scale = jnp.where(pace > 0, pace / trip, 1 / (length + 1e-6))
    points = instance.points, past.pickups, past.deliveries
    nodes, pickups, deliveries = (scale * part.T for part in points)
    origins = nodes[:, 2 * instance.num_requests :][:, : instance.num_couriers]
    return Ground(nodes, origins, pickups, deliveries, recency, trip)


def demand_at(ground: Ground, points: Array) -> Array:
    """From 0 to 1: the share of recent pickups that are near each point, under a root."""
    nearness = _near(_apart(ground.recent_pickups, points), 0.7)
    return jnp.sqrt((ground.recency[:, None] * nearness).sum(0))


def partners(instance: Instance, ground: Ground) -> tuple[Array, Array]:
    """[request] waiting ones that could share its ride, and the share of recent ones that could."""
    count = instance.num_requests
    pickups, deliveries = ground.nodes[:, :count], ground.nodes[:, count : 2 * count]

    def alike(other_pickups: Array, other_deliveries: Array, weights: Array) -> Array:
        apart = _apart(other_pickups, pickups) + _apart(other_deliveries, deliveries)
        return (weights[:, None] * _near(apart, 0.7)).sum(0)

    waiting = is_waiting(instance).astype(jnp.float32)
    now = jnp.maximum(alike(pickups, deliveries, waiting) - waiting, 0)
    return now, alike(ground.recent_pickups, ground.recent_deliveries, ground.recency)


def carriers(
    instance: Instance, trace: Trace, ground: Ground, spare: Array, work: Array
) -> Carriers:
    count, routes = instance.num_requests, trace.routes
    apart = _apart(ground.nodes[:, routes.last], ground.nodes[:, :count])
    be_there_by = jnp.minimum(spare, instance.end[:, None] - work)
    leave_by = be_there_by - ground.trip * jnp.sqrt(apart)
    free = jnp.where(instance.courier_mask, routes.finish, NEVER)[:, None]
    is_able = (free <= leave_by) & (instance.earliest[:count] <= be_there_by) & is_waiting(instance)
    able, leave_by = settled((is_able.astype(jnp.float32), jnp.where(is_able, leave_by, 0)))
    now = able.sum(0)
    wanted = (able / (now + 1)).sum(1)
    return Carriers(
        now=now,
        later=(leave_by >= 15).sum(0, dtype=jnp.float32),
        near=(able * _near(apart, 0.6)).sum(0),
        minutes=leave_by.max(0),
        rivals=(able * wanted[:, None]).sum(0) / jnp.maximum(now, 1),
        wanted=wanted,
    )


def scarcity(instance: Instance, ground: Ground) -> Array:
    """[courier] their share of the recent pickups, by nearness; 1 is the fleet's mean."""
    is_present = instance.courier_mask & (instance.start < 30) & (instance.end > 20)
    nearness = _near(_apart(ground.recent_pickups, ground.origins), 0.7)
    cover = jnp.where(is_present, nearness, 0).sum(1) + 0.1
    return is_present.sum() * ((ground.recency / cover)[:, None] * nearness).sum(0)


def stands(ground: Ground) -> tuple[Array, Array, Array]:
    """[courier] where to wait, the minutes to there, and how much nearer the demand is there."""
    distance = jnp.sqrt(_apart(ground.recent_pickups, ground.origins))
    demand = jnp.where(ground.recency > 0, demand_at(ground, ground.recent_pickups), -NEVER)
    stand = jnp.argmax(demand[:, None] - 0.1 * distance, axis=0)
    way = jnp.sqrt(_squared(ground.recent_pickups[:, stand] - ground.origins))
    gain = jnp.maximum(demand[stand] - demand_at(ground, ground.origins), 0)
    return stand, ground.trip * way, gain


def _squared(offsets: Any) -> Any:
    return sum(axis * axis for axis in offsets)


def _apart(others: Array, points: Array) -> Array:
    """[other, point] squared distances."""
    return _squared([a[:, None] - b for a, b in zip(others, points, strict=True)])


def _near(squared: Array, reach: float) -> Array:
    """1 at the place, a quarter at `reach`."""
    # Fused into the sum that follows, it takes ten times as long on a CPU.
    return settled(jnp.square(reach**2 / (reach**2 + squared)))
