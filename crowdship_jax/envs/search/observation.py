"""What the agent sees: ratios that mean the same at any problem size."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.chains import Chain, RoundCounts
from crowdship_jax.search.fleet.legs import Span
from crowdship_jax.search.tables import UNSERVED, Ahead, Leg

OUTLIER = 15.0  # times the harmonic mean


class Survey(NamedTuple):
    """The current plan in a few numbers."""

    cost: Array  # [] total
    unit_cost: Array  # [] of riding, for a served request: the scale of temperatures
    shape: Array  # [feature] about 0 to 1 each
    route_size: Array  # [] requests of a busy courier
    backup_share: Array  # [] of the cost
    is_scarce: Array  # [] many requests are left over
    backup_cost: Array  # [] of a typical one of those
    workload: Array  # [] the share of the couriers' time that the plan fills
    requests: Array  # [] at least 1
    crowded: Array  # [] the share of them with a stop in a crowd


def survey(layout: Layout, chain: Chain) -> Survey:
    table, facts = chain.table, layout.facts
    legs, is_stop = table.legs, facts[Fact.PARTNER] >= 0
    is_linked = (table.successor >= 0) & (jnp.arange(len(is_stop)) < layout.first_destination)
    is_served, is_origin = is_linked & is_stop, is_linked & ~is_stop
    is_busy = is_origin & (table.successor < layout.first_destination)
    is_left = (table.successor == UNSERVED) & (facts[Fact.IS_PICKUP] > 0)
    ride = legs[Leg.PACE] * legs[Leg.LENGTH]
    slack = table.ahead[Ahead.DEADLINE] - legs[Leg.DEPARTURE] - ride
    masked: list[tuple[Array, Array | float]] = [
        (is_served, facts[Fact.IS_PICKUP]),
        (is_busy, 1),
        (is_linked, table.wages - layout.nudged(0.0, legs[Leg.LENGTH])),
        (is_busy, facts[Fact.FIXED_COST]),
        (is_left, facts[Fact.BACKUP_COST]),
        (is_linked, ride),
        (is_linked, table.fleet.legs[Span.MONEY] if table.fleet else ride * legs[Leg.PAY]),
        (is_served, legs[Leg.ABOARD]),
        (is_served, jnp.clip(slack, 0, 240)),
        (is_served, facts[Fact.EARLIEST] + facts[Fact.SERVICE] >= legs[Leg.DEPARTURE]),
        (is_served, legs[Leg.ROOM] < jnp.abs(facts[Fact.LOAD])),
        (is_served, facts[Fact.SERVICE]),
    ]
    sums = jnp.stack([jnp.where(mask, value, 0.0) for mask, value in masked]).sum(1)
    served, busy, wages, fixed, backup, riding, riding_cost, aboard, slacks, waits, full = sums[:-1]
    cost, requests = wages + fixed + backup, jnp.maximum(layout.num_requests, 1)
    served = jnp.maximum(served, 1)
    # Beyond some size, a fixed cost changes nothing about which plans are good.
    unit_cost = (riding_cost + jnp.minimum(0.2 * fixed, riding_cost)) / served
    unit_cost = jnp.where(unit_cost > 0, unit_cost, 0.1 * cost / requests) + 1e-9
    route_size, backup_share = served / jnp.maximum(busy, 1), backup / (cost + 1e-9)
    shape = [
        jnp.log2(1 + route_size) / 4,
        busy / jnp.maximum(layout.num_couriers, 1),
        jnp.sqrt(jnp.maximum(1 - served / requests, 0)),
        jnp.log2(1 + aboard / (2 * served)) / 2,
        jnp.log2(1 + jnp.minimum(slacks / (riding + 1e-6), 100)) / 4,
        waits / served,
        full / (2 * served),
        fixed / (wages + fixed + 1e-9),
        backup_share,
        jnp.minimum(unit_cost * served / (cost + 1e-9), 1),
        jnp.log2(jnp.clip(requests, 20, 256) / 16) / 4,
    ]
    return Survey(
        cost=cost,
        unit_cost=unit_cost,
        shape=jnp.stack(shape),
        route_size=route_size,
        backup_share=backup_share,
        is_scarce=are_many(requests - served, requests),
        backup_cost=_typical(jnp.maximum(facts[Fact.BACKUP_COST], unit_cost), is_left),
        workload=(riding + sums[-1]) / (_minutes_on_offer(layout.instance) + 1e-6),
        requests=requests.astype(jnp.float32),
        crowded=(layout.crowd > 0).sum() / requests,
    )


def are_many(left_over: Array, requests: Array) -> Array:
    return left_over > 3 + 0.1 * requests


def _typical(costs: Array, mask: Array) -> Array:
    """The mean, with outliers cut down: one hopeless request may carry any price."""
    count = jnp.maximum(mask.sum(), 1)
    harmonic = count / ((mask / costs).sum() + 1e-30)
    return jnp.where(mask, jnp.minimum(costs, OUTLIER * harmonic), 0).sum() / count + 1e-9


def _minutes_on_offer(instance: Instance) -> Array:
    """Of all shifts, from when the first request is ready until the last is due."""
    mask, count = instance.request_mask, instance.num_requests
    first = jnp.where(mask, instance.earliest[:count], NEVER).min()
    last = jnp.where(mask, instance.latest[count:], -NEVER).max()
    minutes = jnp.minimum(instance.end, last) - jnp.maximum(instance.start, first)
    return jnp.where(instance.courier_mask, jnp.maximum(minutes, 0), 0).sum()


def observe(
    plan: Survey,
    last: RoundCounts,
    *,
    progress: Array,
    effort: Array,
    heat: Array,
    excess: Array,
    fallen: Array,
    stagnation: Array,
) -> Array:
    """`excess` is the current plan's over the best, `fallen` the best's since the first, in %."""
    rounds = jnp.maximum(last.rounds, 1)
    # Sizes and efforts beyond those of training look like the nearest that was seen.
    search = [
        progress,
        progress**4,
        jnp.log10(jnp.clip(effort, 20, 250)) - 1.8,
        jnp.log2(heat) / 2,
        jnp.log10(1e-3 + last.accepted / rounds) / 2 + 1,
        jnp.log10(1e-3 + last.improved / rounds) / 2 + 1,
        jnp.minimum(excess, 10) / 3,
        jnp.log1p(100 * jnp.maximum(last.gain, 0) / (plan.cost + 1e-9)),
        jnp.minimum(fallen, 50) / 15,
        stagnation,
    ]
    return jnp.concatenate([jnp.stack(search), plan.shape]).astype(jnp.float32)
