"""Training problems in the shapes of real fleets."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from crowdship_jax.envs.search.generator import (
    ALL_AT_ONCE,
    OVER_A_DAY,
    TWO_SIDED,
    Draws,
    MixedGenerator,
)
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.optional import with_shared_places
from crowdship_jax.runtime.jax_settings import shielded

MOST_SHOPS = 4


def _scattered(instance: Instance, draws: Draws) -> Instance:
    return instance


def _kitchens(instance: Instance, draws: Draws) -> Instance:
    """A few orders from each of many places, due soon after they are ready."""
    count, points = instance.num_requests, instance.points
    kitchens = instance.request_mask.sum() / draws.around(2, 12)
    pickups = points[draws.between(0, kitchens, count).astype(jnp.int32)]
    trips = draws.between(-1, 1, count, 2) * draws.between(0.8, 2)
    ready, service = instance.earliest[:count], 2 * instance.service[0]
    due = ready + service + instance.pace[0] * jnp.linalg.norm(trips, axis=1) + draws.around(20, 70)
    return instance.replace(
        points=points.at[: 2 * count].set(jnp.concatenate([pickups, pickups + trips])),
        latest=instance.latest.at[count:].set(due),
        capacity=jnp.full_like(instance.capacity, NEVER),
    )


def _shops(instance: Instance, draws: Draws) -> Instance:
    """All parcels wait at one or a few places, for vans from the first or couriers from home."""
    count, fleet, requests = instance.num_requests, instance.num_couriers, _requests(instance)
    shops = jnp.where(draws.chance(0.5), 1, draws.between(2, MOST_SHOPS + 1).astype(jnp.int32))
    places = draws.between(-2.5, 2.5, MOST_SHOPS, 2) * ((shops > 1) | draws.chance(0.4))
    has_vans = draws.chance(0.55)
    ends = jnp.where(has_vans, places[0], instance.points[2 * count :])
    deliveries = instance.points[count : 2 * count]
    load, hours = draws.around(6, 60), draws.around(150, 540)
    weight = jnp.where(draws.chance(0.6), 1, instance.weight)
    needed = requests * jnp.maximum(1 / load, 7 / hours)
    opens = draws.chance(0.3) * draws.between(0, 0.7, count) * hours
    closes = jnp.where(opens > 0, opens + draws.between(60, 180), hours)
    return _with_couriers(instance, 1 + needed * draws.between(1, 2.2)).replace(
        points=jnp.concatenate([places[jnp.arange(count) % shops], deliveries, ends]),
        earliest=jnp.pad(opens, (count, 0)),
        latest=jnp.pad(closes, (count, 0), constant_values=NEVER),
        service=instance.service.at[:count].multiply(draws.chance(0.3)),
        weight=weight,
        has_destination=jnp.full(fleet, has_vans),
        end=jnp.full(fleet, hours),
        capacity=jnp.full(fleet, jnp.round(load * weight.mean())),
    )


def _van_or_bikes(instance: Instance, draws: Draws) -> Instance:
    """Parcels from shops, for a few large couriers with a fixed cost or many small ones."""
    instance = _with_couriers(_shops(instance, draws), _requests(instance) / 3)
    is_van = jnp.arange(instance.num_couriers) < 1 + _requests(instance) / 80
    weight = instance.weight.mean()
    return instance.replace(
        capacity=jnp.round(weight * jnp.where(is_van, draws.around(30, 100), draws.around(2, 6))),
        fixed_cost=is_van * draws.around(5, 40),
    )


def _long_routes(instance: Instance, draws: Draws) -> Instance:
    """A few couriers without deadlines."""
    capacity = jnp.where(draws.chance(0.5), NEVER, draws.around(15, 80))
    return _with_couriers(instance, draws.around(1, 4)).replace(
        latest=jnp.full_like(instance.latest, NEVER),
        end=jnp.full_like(instance.end, NEVER),
        capacity=jnp.full_like(instance.capacity, capacity),
    )


def _scarce(instance: Instance, draws: Draws) -> Instance:
    return _with_couriers(instance, 1 + instance.courier_mask.sum() / draws.around(1.5, 5))


def _tight(instance: Instance, draws: Draws) -> Instance:
    """About as many couriers as it takes, so that the last few requests are hard to place."""
    count, hours = instance.num_requests, draws.around(150, 320)
    direct = instance.pace[0] * instance.distance(jnp.arange(count), jnp.arange(count) + count)
    needed = direct.mean() * draws.between(0.5, 0.8) + 2 * instance.service[0] + 3
    ready = draws.between(0, 0.6, count) * hours
    due = ready + direct + hours * draws.between(0.25, 0.5)
    return _with_couriers(instance, 0.5 + _requests(instance) * needed / hours).replace(
        earliest=jnp.pad(ready, (0, count)),
        latest=jnp.pad(due, (count, 0), constant_values=NEVER),
        end=jnp.full_like(instance.end, hours),
        capacity=jnp.full_like(instance.capacity, draws.around(14, 40)),
    )


def _vehicles_first(instance: Instance, draws: Draws) -> Instance:
    """One depot, and a fixed cost above all that one more vehicle could save."""
    count, fee = instance.num_requests, draws.around(100, 2000)
    return _with_couriers(instance, _requests(instance) / 2.5).replace(
        points=instance.points.at[2 * count :].set(0),
        start=instance.start - 60,  # early enough to reach any pickup
        pace=jnp.full_like(instance.pace, instance.pace[0]),
        fixed_cost=jnp.full_like(instance.fixed_cost, fee),
        backup_cost=3 * fee * instance.request_mask,
    )


# Each with its share of the problems, and the times that it begins from.
SHAPES = {
    "scattered": (_scattered, 0.16, ALL_AT_ONCE),
    "day": (_scattered, 0.08, OVER_A_DAY),
    "windows": (_scattered, 0.07, TWO_SIDED),
    "kitchens": (_kitchens, 0.1, OVER_A_DAY),
    "shops": (_shops, 0.16, ALL_AT_ONCE),
    "van_or_bikes": (_van_or_bikes, 0.05, ALL_AT_ONCE),
    "long_routes": (_long_routes, 0.07, ALL_AT_ONCE),
    "scarce": (_scarce, 0.1, ALL_AT_ONCE),
    "tight": (_tight, 0.1, ALL_AT_ONCE),
    "vehicles_first": (_vehicles_first, 0.11, TWO_SIDED),
}


@dataclass(frozen=True)
class ShapeGenerator(MixedGenerator):
    """Draws one of `SHAPES`, then a problem of that shape."""

    @shielded
    def __call__(self, key: Array) -> Instance:
        shape_key, key = jax.random.split(key)
        shares = jnp.array([share for _, share, _ in SHAPES.values()])
        return self.of_shape(jax.random.choice(shape_key, len(SHAPES), p=shares), key)

    def of_shape(self, shape: Array, key: Array) -> Instance:
        first_key, key = jax.random.split(key)
        changes, _, kinds = zip(*SHAPES.values(), strict=True)
        instance = self.of_kind(Draws(first_key), jnp.array(kinds)[shape])
        branches = [lambda given, f=change: f(given, Draws(key)) for change in changes]
        instance = lax.switch(shape, branches, instance)
        return instance.replace(rules=with_shared_places(instance.rules))


def _requests(instance: Instance) -> Array:
    return instance.request_mask.sum()


def _with_couriers(instance: Instance, count: Array) -> Instance:
    return instance.replace(courier_mask=jnp.arange(instance.num_couriers) < jnp.round(count))
