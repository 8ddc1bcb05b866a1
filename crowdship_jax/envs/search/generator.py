"""Training problems of mixed size and kind for the search policy."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.model.fields import DEFAULTS
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.runtime.jax_settings import shielded

CLUSTERS = 8
BACKUP_PACE, BACKUP_PAY = 60 / DEFAULTS["backup_speed"], DEFAULTS["backup_pay"]
ALL_AT_ONCE, OVER_A_DAY, TWO_SIDED = range(3)


class Draws:
    """Up to forty draws from one key."""

    def __init__(self, key: Array) -> None:
        self.keys = iter(jax.random.split(key, 40))

    def between(self, low: Array | float, high: Array | float, *shape: int) -> Array:
        return jax.random.uniform(next(self.keys), shape, minval=low, maxval=high)

    def around(self, low: float, high: float) -> Array:
        return jnp.exp(self.between(jnp.log(low), jnp.log(high)))

    def chance(self, probability: float) -> Array:
        return self.between(0, 1) < probability


@dataclass(frozen=True)
class MixedGenerator:
    """Draws the size and the kind of a problem, then the problem, padded to the largest size.

    A third of the problems start all at once, as the paper's do; a third spread ready times and
    shifts over a day; a third have windows at both ends and couriers who ride home.
    """

    min_requests: int = 20
    requests: int = 256
    couriers: int = 128

    @shielded
    def __call__(self, key: Array) -> Instance:
        draws = Draws(key)
        return self.of_kind(draws, draws.between(0, 3).astype(jnp.int32))

    def of_kind(self, draws: Draws, kind: Array) -> Instance:
        between, around, chance = draws.between, draws.around, draws.chance
        size, fleet = self.requests, self.couriers
        at_once, two_sided = kind == ALL_AT_ONCE, kind == TWO_SIDED
        requests = jnp.round(around(self.min_requests, size))
        share = jnp.where(at_once, between(0.25, 0.55), around(0.1, 0.35))
        share = jnp.where(chance(0.15), share / 2, share)
        couriers = jnp.clip(jnp.round(requests * share), 2, fleet)

        half_side = between(2, 3.5)
        points = between(-half_side, half_side, 2 * size + fleet, 2)
        centres = between(-half_side, half_side, CLUSTERS, 2)
        member = jax.random.randint(next(draws.keys), (len(points),), 0, CLUSTERS)
        clustered = centres[member] + points * between(0.05, 0.35)
        is_pickup = jnp.arange(len(points)) < size
        is_clustered = chance(0.4) & (is_pickup | chance(0.5))
        pickups, deliveries, origins = jnp.split(
            jnp.where(is_clustered[:, None], clustered, points), [size, 2 * size]
        )
        trip_share = jnp.where(at_once | chance(0.3), 1, between(0.3, 0.7))
        deliveries = pickups + trip_share * (deliveries - pickups)

        pace = jnp.where(chance(0.15), between(3.5, 7, fleet), between(4.5, 6))
        direct = jnp.linalg.norm(deliveries - pickups, axis=1)
        day = jnp.where(at_once, 0, between(200, 700))
        ready = between(0, 1, size) * day
        service = jnp.where(at_once, 1, between(1, 5))
        margin = around(15, 200) * between(0.7, 1.3, size) + 2 * service
        due = ready + direct * pace.mean() + margin
        due = jnp.where(at_once, between(100, 120, size) * around(0.8, 1.3), due)
        due = jnp.where(two_sided, due + margin, due)
        shift = jnp.where(at_once, between(60, 120, fleet), between(120, 300, fleet))
        start = jnp.maximum(between(-60, day, fleet), 0) * ~at_once * ~two_sided
        end = jnp.where(two_sided, day + 500, start + shift)
        capacity = jnp.where(chance(0.4), 10, jnp.where(chance(0.5), around(12, 80), NEVER))
        capacity = jnp.where(at_once & chance(0.6), 10, capacity)
        approach = jnp.linalg.norm(pickups, axis=1) * BACKUP_PACE
        way_back = jnp.linalg.norm(deliveries, axis=1) * BACKUP_PACE
        request_mask = jnp.arange(size) < requests
        backup_cost = BACKUP_PAY * (approach + direct * BACKUP_PACE + way_back + 1)
        homes = jnp.where(two_sided & chance(0.5), 0, origins)
        return Instance(
            points=jnp.concatenate([pickups, deliveries, homes, homes]),
            minutes=None,
            earliest=jnp.concatenate([ready, jnp.where(two_sided, due - margin, 0)]),
            latest=jnp.concatenate([jnp.where(two_sided, ready + margin, NEVER), due]),
            service=jnp.full(2 * size, service),
            weight=between(2, 7, size),
            backup_cost=backup_cost * request_mask,
            backup_approach=approach,
            backup_ride=direct * BACKUP_PACE,
            request_mask=request_mask,
            courier_mask=jnp.arange(fleet) < couriers,
            has_destination=jnp.full(fleet, two_sided),
            start=start,
            end=end,
            capacity=jnp.full(fleet, capacity, jnp.float32),
            pace=pace,
            pay=jnp.full(fleet, DEFAULTS["pay"], jnp.float32),
            fixed_cost=jnp.full(fleet, chance(0.15) * between(1, 8)),
            curvature=jnp.float32(0),
            time_tolerance=jnp.float32(3e-4),
            load_tolerance=jnp.float32(1e-5),
        )
