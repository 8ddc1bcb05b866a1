"""What each request of a finished day cost, for a policy to learn its prices from."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.dispatch.snapshot import bulk
from crowdship_jax.envs.dispatch.state import DispatchState
from crowdship_jax.envs.dispatch.tracing import StopTimes
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY

LEAST_BULK = 0.02  # of a bag: weightless parcels share a ride equally


class Ledger(NamedTuple):
    """[stop of the day]"""

    courier: Array  # EMPTY for a stop that nobody has set off for
    departure: Array


class Fates(NamedTuple):
    """[request of the day] Minutes leave out rides to wait elsewhere."""

    share: Array  # of the minutes ridden with it or to fetch it, split by bulk
    detour: Array  # minutes that its route would save without it
    is_backup: Array


def blank_ledger(instance: Instance) -> Ledger:
    stops = 2 * instance.num_requests
    return Ledger(jnp.full(stops, EMPTY, jnp.int32), jnp.zeros(stops, jnp.float32))


def enter(ledger: Ledger, state: DispatchState, times: StopTimes, is_begun: Array) -> Ledger:
    """`state` is the one in which the decision was made."""
    count, request = state.day.instance.num_requests, state.orders.numbers[state.request]
    stop = jnp.where(is_begun, jnp.concatenate([request, request + count]), 2 * count)
    return Ledger(
        ledger.courier.at[stop].set(state.fleet.number[times.courier], mode="drop"),
        ledger.departure.at[stop].set(state.now + times.departure, mode="drop"),
    )


def fates(instance: Instance, ledger: Ledger) -> Fates:
    count = instance.num_requests
    stop = jnp.lexsort((ledger.departure, ledger.courier))
    courier, position = ledger.courier[stop], jnp.argsort(stop)
    is_first, is_last = jnp.diff(courier, prepend=-2) != 0, jnp.diff(courier, append=-2) != 0
    before = jnp.where(is_first, instance.origin(courier), jnp.roll(stop, 1))
    after = jnp.where(is_last, instance.destination(courier), jnp.roll(stop, -1))

    size = LEAST_BULK + bulk(instance)
    change = jnp.where(courier != EMPTY, jnp.concatenate([size, -size])[stop], 0)
    payers = jnp.maximum(jnp.cumsum(change) - jnp.minimum(change, 0), LEAST_BULK)
    fare = jnp.where(courier != EMPTY, instance.ride(courier, before, stop) / payers, 0)
    paid = jnp.cumsum(fare)
    first, last = jnp.split(position, 2)
    share = size * (paid[last] - paid[first] + fare[first])

    def saving(first: Array, last: Array) -> Array:
        """Of leaving out the stops at these positions, which are the same or neighbours."""
        way = before[first], stop[first], stop[last], after[last]
        legs = [instance.ride(courier[first], way[a], way[b]) for a, b in ((0, 1), (2, 3), (0, 3))]
        between = jnp.where(first == last, 0, instance.ride(courier[first], way[1], way[2]))
        return legs[0] + between + legs[1] - legs[2]

    apart = saving(first, first) + saving(last, last)
    detour = jnp.where(last == first + 1, saving(first, last), apart)
    is_served = ledger.courier[:count] != EMPTY
    share, detour = (jnp.where(is_served, minutes, 0) for minutes in (share, detour))
    return Fates(share, detour, instance.request_mask & ~is_served)
