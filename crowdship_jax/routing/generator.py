"""Random problems drawn on the device, as in section 4.1.1 of the paper."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.fields import DEFAULTS
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.runtime.jax_settings import shielded


@dataclass(frozen=True)
class Generator:
    """Call it with a key. Pairs bound uniform draws; units are miles, minutes and dollars."""

    requests: int = 50
    couriers: int = 22
    side: float = 6.0  # of the square, with the backup vehicle's depot at its centre
    availability: tuple[float, float] = (60.0, 120.0)
    weight: tuple[float, float] = (2.0, 7.0)
    ready: tuple[float, float] = (0.0, 0.0)  # the earliest pickup
    window: tuple[float, float] = (100.0, 120.0)  # from then to the latest delivery
    service: float = float(DEFAULTS["service"])
    capacity: float = 10.0
    speed: float = DEFAULTS["speed"]
    pay: float = DEFAULTS["pay"]
    fixed_cost: float = 0.0
    backup_speed: float = DEFAULTS["backup_speed"]
    backup_pay: float = DEFAULTS["backup_pay"]
    smaller_share: float = 0.0  # of the problems have fewer requests and couriers, and padding
    varied_share: float = 0.0  # have shifts and windows up to 9 times as long, and ready times

    def __post_init__(self) -> None:
        for name in ("requests", "couriers", "side", "speed", "backup_speed"):
            if not getattr(self, name) > 0:
                raise CrowdshipError(
                    f"generator.{name} must be above 0, not {getattr(self, name)}."
                )
        for name in ("service", "capacity", "pay", "fixed_cost", "backup_pay"):
            if not getattr(self, name) >= 0:
                raise CrowdshipError(
                    f"generator.{name} must be 0 or more, not {getattr(self, name)}."
                )
        for name in ("smaller_share", "varied_share"):
            if not 0 <= getattr(self, name) <= 1:
                raise CrowdshipError(f"generator.{name} must lie between 0 and 1.")
        for name in ("availability", "weight", "ready", "window"):
            bounds = tuple(getattr(self, name))  # TOML and JSON give lists, which do not hash
            if len(bounds) != 2 or not 0 <= bounds[0] <= bounds[1] < NEVER:
                raise CrowdshipError(
                    f"generator.{name} must be [low, high], both 0 or more, not {list(bounds)}."
                )
            object.__setattr__(self, name, bounds)

    @shielded
    def __call__(self, key: Array) -> Instance:
        requests, couriers = self.requests, self.couriers
        # One draw for everything: each call to the random generator is costly to compile.
        counts = [4 * requests + 2 * couriers, requests, requests, requests, couriers, 3, 4]
        draws = jnp.split(jax.random.uniform(key, (sum(counts),)), list(accumulate(counts[:-1])))
        places = (draws[0].reshape(-1, 2) - 0.5) * self.side
        end, ready, window = self._times(draws[4], draws[2], draws[3], draws[6])
        request_mask, courier_mask = self._masks(draws[5])

        pickups, deliveries, origins = jnp.split(places, [requests, 2 * requests])
        approach, ride, back = (
            jnp.linalg.norm(offset, axis=-1) * 60 / self.backup_speed
            for offset in (pickups, deliveries - pickups, deliveries)
        )
        trip = self.backup_pay * (approach + ride + back + self.service)

        def each_courier(value: float) -> Array:
            return jnp.full(couriers, value, jnp.float32)

        return Instance(
            points=jnp.concatenate([places, origins]),
            minutes=None,
            earliest=jnp.concatenate([ready, jnp.zeros(requests)]),
            latest=jnp.concatenate([jnp.full(requests, NEVER), ready + window]),
            service=jnp.full(2 * requests, self.service, jnp.float32),
            weight=_between(self.weight, draws[1]),
            backup_cost=jnp.where(request_mask, trip, 0.0),
            backup_approach=approach,
            backup_ride=ride,
            request_mask=request_mask,
            courier_mask=courier_mask,
            has_destination=jnp.zeros(couriers, bool),
            start=each_courier(0.0),
            end=end,
            capacity=each_courier(self.capacity),
            pace=each_courier(60 / self.speed),
            pay=each_courier(self.pay),
            fixed_cost=each_courier(self.fixed_cost),
            curvature=jnp.float32(0),
            time_tolerance=jnp.float32(1e-4),
            load_tolerance=jnp.float32(1e-5),
        )

    def _times(
        self, ends: Array, readies: Array, windows: Array, draws: Array
    ) -> tuple[Array, ...]:
        is_varied = draws[0] < self.varied_share
        shift_factor, window_factor = jnp.where(is_varied, 9 ** draws[1:3], 1)
        end = shift_factor * _between(self.availability, ends)
        ready_span = is_varied * draws[3] ** 2 * shift_factor * self.availability[0] / 2
        ready = _between(self.ready, readies) + ready_span * readies
        return end, ready, window_factor * _between(self.window, windows)

    def _masks(self, draws: Array) -> tuple[Array, Array]:
        """Smaller problems keep 1 to 2 times the couriers a request, and favour the tiny."""
        is_smaller = draws[0] < self.smaller_share
        share = _between((0.2, 1.0), draws[1]) ** 2
        requests = jnp.where(is_smaller, share, 1) * self.requests
        couriers = jnp.where(is_smaller, share * _between((1.0, 2.0), draws[2]), 1) * self.couriers
        return jnp.arange(self.requests) < requests, jnp.arange(self.couriers) < couriers


def _between(bounds: tuple[float, float], uniform: Array) -> Array:
    return bounds[0] + (bounds[1] - bounds[0]) * uniform
