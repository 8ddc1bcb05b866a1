"""Live days of many kinds, drawn on the device."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.runtime.jax_settings import shielded

SHOPS, DISTRICTS = 96, 5


class Day(NamedTuple):
    instance: Instance  # the whole day, as hindsight sees it
    placed: Array  # [request]
    announced: Array  # [courier]
    last_call: Array  # [request] after this, the backup vehicle would be late
    refusals: Array  # [] the share of offers that couriers refuse


class _Draws:
    """Uniform numbers from one call to the random generator, each of which is slow to compile."""

    def __init__(self, key: Array, count: int) -> None:
        self.numbers, self.used = jax.random.uniform(key, (count,), jnp.float32), 0

    def between(self, low: Array | float, high: Array | float, *shape: int) -> Array:
        first, self.used = self.used, self.used + jnp.empty(shape).size
        return low + (high - low) * self.numbers[first : self.used].reshape(shape)

    def around(self, low: float, high: float, *shape: int) -> Array:
        return low * (high / low) ** self.between(0, 1, *shape)

    def chance(self, probability: Array | float, *shape: int) -> Array:
        return self.between(0, 1, *shape) < probability

    def normal(self, *shape: int) -> Array:
        return ndtri(self.between(0.002, 0.998, *shape))


@dataclass(frozen=True)
class DayGenerator:
    """Draws the kind of a day, then the day, padded to the largest size. Miles and minutes.

    Parcels cross a town, fill a bag and can wait, and most couriers appear unannounced. Meals go
    a short way from clustered shops once they are cooked, and most shifts are known ahead.
    """

    min_requests: int = 160
    requests: int = 320
    couriers: int = 160
    meal_share: float = 0.5  # of the days
    plain_share: float = 0.0  # of the parcel days are the paper's town, with steady arrivals
    most_meals: float = 1.3  # a minute, over the busiest day
    refusing_share: float = 0.25  # of the days have couriers who refuse offers
    most_refusals: float = 0.25  # the share of offers refused on the worst of them

    def __post_init__(self) -> None:
        if not 1 <= self.min_requests <= self.requests or self.couriers < 1:
            raise CrowdshipError(
                "generator.min_requests must be from 1 to generator.requests, and "
                "generator.couriers at least 1."
            )
        if not 0.5 <= self.most_meals <= 100:
            raise CrowdshipError("generator.most_meals must lie between 0.5 and 100.")
        for name in "meal_share", "plain_share", "refusing_share", "most_refusals":
            if not 0 <= getattr(self, name) <= 1:
                raise CrowdshipError(f"generator.{name} must lie between 0 and 1.")

    @shielded
    def __call__(self, key: Array) -> Day:
        size, fleet = self.requests, self.couriers
        draw = _Draws(key, 100 + 8 * SHOPS + 24 * (size + fleet))
        is_meals = draw.chance(self.meal_share)

        is_plain = ~is_meals & (draw.numbers[-1] < self.plain_share)

        def either(meals: Array | float, parcels: Array | float, plain: Any = None) -> Array:
            if plain is not None:
                parcels = jnp.where(is_plain, plain, parcels)
            return jnp.where(is_meals, meals, parcels)

        def calmer(value: Array, middle: float) -> Array:
            return jnp.where(is_plain, middle + 0.35 * (value - middle), value)

        requests = jnp.round(draw.between(self.min_requests, size))
        rate = calmer(either(draw.around(0.5, self.most_meals), draw.around(0.4, 1.0)), 0.65)
        hours = requests / rate
        rush = either(draw.between(0.2, 0.7), draw.chance(0.4) * draw.between(0, 0.6), 0)
        peaks = hours * jnp.stack([draw.between(0.15, 0.4), draw.between(0.55, 0.85)])
        placed = _moments(draw, size, hours, peaks, rush)

        pace = 60 / either(draw.between(9, 14), draw.between(8.5, 12), 10)
        pickups, deliveries, origins = _places(draw, size, fleet, rate, is_meals, is_plain)
        direct = jnp.linalg.norm(deliveries - pickups, axis=1)
        service = either(draw.between(2, 5), jnp.where(draw.chance(0.7), 1, draw.between(1, 4)), 1)
        cooking = either(draw.between(8, 22), draw.chance(0.2) * draw.between(0, 25), 0)
        ready = placed + cooking * jnp.exp(0.5 * draw.normal(size) - 0.125)
        window = calmer(either(draw.between(60, 105), draw.between(80, 140)), 110)
        window *= jnp.where(draw.chance(0.15) & ~is_plain, draw.between(0.55, 0.8), 1)
        due = placed + window * either(1, draw.between(0.9, 1.1, size))
        due = jnp.maximum(due, ready + pace * direct + 2 * service + 15)

        shift = calmer(either(draw.between(110, 220), draw.around(70, 130)), 90)
        supply = calmer(either(draw.around(1.5, 3.1), draw.around(1.3, 2.2)), 1.65)
        work = requests * (pace * direct.mean() + 2 * service)
        couriers = jnp.clip(jnp.round(supply * work / shift), 2, fleet)
        length = shift * draw.between(0.65, 1.35, fleet)
        # Couriers follow the rush only in part, so some days have too few at the peak.
        following = draw.between(0.4, 1)
        by_chance = _moments(draw, fleet, hours + 45, peaks, rush * following)
        turn = (jnp.arange(fleet) + draw.between(0, 1, fleet)) / couriers
        by_demand = jnp.sort(placed)[jnp.minimum(turn * size, size - 1).astype(jnp.int32)]
        by_roster = following * by_demand + (1 - following) * turn * hours
        has_roster = draw.chance(either(0.85, 0.2, 0))
        start = jnp.where(
            has_roster, by_roster - 0.35 * length, by_chance - either(0.3, 0) * length
        )
        wave = jnp.where(has_roster & draw.chance(0.5), draw.between(15, 60), 1e-2)
        start = jnp.maximum(wave * jnp.round(start / wave), 0)
        is_rostered = has_roster & draw.chance(draw.between(0.6, 3), fleet)
        capacity = jnp.where(draw.chance(0.7), 10, draw.around(10, 40))
        capacity = jnp.where(draw.chance(either(0.75, 0.05)), NEVER, capacity)

        backup_pace = pace / 2
        approach, back = (backup_pace * jnp.linalg.norm(at, axis=1) for at in (pickups, deliveries))
        backup_pay = 1.13 * jnp.where(draw.chance(0.7), 1, draw.around(0.5, 1.6))
        request_mask = jnp.arange(size) < requests
        instance = Instance(
            points=jnp.concatenate([pickups, deliveries, origins, origins]),
            minutes=None,
            earliest=jnp.concatenate([ready, placed]),
            latest=jnp.concatenate([jnp.full(size, NEVER, jnp.float32), due]),
            service=jnp.full(2 * size, service),
            weight=draw.between(2, 7, size),
            backup_cost=backup_pay * (approach + backup_pace * direct + back + 1) * request_mask,
            backup_approach=approach,
            backup_ride=backup_pace * direct,
            request_mask=request_mask,
            courier_mask=jnp.arange(fleet) < couriers,
            has_destination=jnp.full(fleet, draw.chance(0.05)),
            start=start,
            end=start + length,
            capacity=jnp.full(fleet, capacity),
            pace=pace * jnp.where(draw.chance(0.1), draw.between(0.75, 1.25, fleet), 1),
            pay=jnp.full(fleet, 0.17, jnp.float32),
            fixed_cost=jnp.full(fleet, draw.chance(0.05) * draw.between(1, 5)),
            curvature=jnp.float32(0),
            time_tolerance=jnp.float32(3e-4),
            load_tolerance=jnp.float32(1e-5),
        )
        return Day(
            instance=instance,
            placed=placed,
            announced=jnp.where(is_rostered, 0, start),
            last_call=due - 1 - backup_pace * direct - approach,
            refusals=draw.chance(self.refusing_share) * draw.between(0, self.most_refusals),
        )


def _moments(draw: _Draws, count: int, length: Array, peaks: Array, rush: Array) -> Array:
    """Times in a day of `length` minutes, a share `rush` of them round two peaks."""
    steady = draw.between(0, length, count)
    peak = jnp.where(draw.chance(0.4, count), peaks[0], peaks[1])
    rushed = peak + draw.between(30, 65) * draw.normal(count)
    return jnp.where(draw.chance(rush, count) & (rushed > 0) & (rushed < length), rushed, steady)


def _places(
    draw: _Draws, size: int, fleet: int, rate: Array, is_meals: Array, is_plain: Array
) -> tuple[Array, Array, Array]:
    """Pickups, deliveries and origins, with the backup vehicle's depot amid the shops."""
    radius = jnp.where(is_meals, draw.around(1.3, 4.5) * rate**0.3, draw.between(2.2, 3.8))
    radius = jnp.where(is_plain, 3, radius)
    districts = draw.between(-radius, radius, DISTRICTS, 2) * 0.7
    spread = radius * draw.between(0.1, 0.45)
    shops = districts[jnp.arange(SHOPS) % DISTRICTS] + spread * draw.normal(SHOPS, 2)
    shops -= shops.mean(0)
    # The first shops are the popular ones.
    popular = draw.between(0, 1, size + fleet) ** draw.between(1, 2.5) * draw.around(12, SHOPS)
    at_shop, near_shop = jnp.split(shops[popular.astype(jnp.int32)], [size])
    anywhere = jnp.split(draw.between(-radius, radius, 2 * size + fleet, 2), [size, 2 * size])
    pickups = jnp.where(is_meals | (draw.chance(0.25) & ~is_plain), at_shop, anywhere[0])
    reach = draw.between(0.7, 1.6)
    way = reach * draw.normal(size, 2) * jnp.exp(0.25 * draw.normal(size, 1))
    deliveries = jnp.where(is_meals, pickups + way, anywhere[1])
    origins = near_shop + reach * draw.between(0.3, 1.3) * draw.normal(fleet, 2)
    return pickups, deliveries, jnp.where(is_meals, origins, anywhere[2])
