"""Improve the last plan under a policy's prices."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from crowdship_jax.envs.dispatch.snapshot import (
    Snapshot,
    direct_rides,
    fleet_mean,
    is_waiting,
    mean_where,
    promised,
    time_to_spare,
)
from crowdship_jax.envs.dispatch.tracing import Trace
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.blocks import NEARBY_BLOCKS, lay_out
from crowdship_jax.search.chains import Chain, best_routes, start_chain
from crowdship_jax.search.rounds import Burst, run_burst
from crowdship_jax.search.tactic import Tactic

TEMPERATURES = (0.2, 0.08, 0.03)  # in the pay for a mean direct ride; a burst of rounds each
# Often eager, since requests at a low price pay for a ride only together.
TACTIC = Tactic(string_length=8.0, scatter=0.9, blink=0.01, breadth=12.0, exchange=0.6, eager=0.7)
BROKEN_PROMISE = 10.0  # times its backup cost, to drop a request when the backup would be late


class Prices(NamedTuple):
    """What the search is to minimise beside the true costs."""

    postponing: Array  # [request] in place of the backup cost, which bounds it
    haste: Array  # [request] for each minute until its delivery
    opening: Array  # [courier] for having a route at all
    pay_factor: Array  # [courier]


def replan(
    snapshot: Snapshot, trace: Trace, prices: Prices, rounds: Array, key: Array
) -> LinkedRoutes:
    """`trace` is of the snapshot's routes, which are kept unless others cost less."""
    instance = _priced(snapshot, _tolerant(snapshot.instance, trace), trace, prices)
    layout = lay_out(instance)
    rides = jnp.where(is_waiting(instance), jnp.minimum(direct_rides(instance), 120), 0)
    unit_cost = fleet_mean(instance, instance.pay) * (1 + mean_where(rides, is_waiting(instance)))
    unit_cost += 1e-6

    def search(chain: Chain, stage: Array) -> tuple[Chain, None]:
        """Stage 0 offers every unplanned request to every route."""
        share = (rounds + len(TEMPERATURES) - stage) // len(TEMPERATURES)
        breadth = jnp.where(stage == 0, NEARBY_BLOCKS + 1.0, TACTIC.breadth)
        tactic = Tactic._make(map(jnp.float32, TACTIC._replace(breadth=breadth)))
        burst = Burst(
            tactic=tactic,
            unit_cost=unit_cost,
            temperature=unit_cost * jnp.array([0, *TEMPERATURES], jnp.float32)[stage],
            rounds=jnp.where(stage == 0, NEVER, share) * (layout.num_requests > 0),
            work=jnp.float32(np.inf),
        )
        return run_burst(layout, chain, burst), None

    chain = start_chain(layout, snapshot.routes, key)
    chain, _ = lax.scan(search, chain, jnp.arange(1 + len(TEMPERATURES)))
    return best_routes(layout, chain)


def _tolerant(instance: Instance, trace: Trace) -> Instance:
    """Rounding must not break a plan that met a limit exactly at the last decision."""
    is_planned = trace.stops.courier != EMPTY
    latest = jnp.where(is_planned, trace.stops.departure, -NEVER)
    end = jnp.where(trace.routes.stops > 0, trace.routes.homecoming, -NEVER)
    return instance.replace(
        latest=jnp.maximum(instance.latest, latest), end=jnp.maximum(instance.end, end)
    )


def _priced(snapshot: Snapshot, instance: Instance, trace: Trace, prices: Prices) -> Instance:
    count, rules = instance.num_requests, instance.rules
    spare = jnp.minimum(snapshot.last_call, time_to_spare(instance, promised(instance)))
    share = jnp.where(
        (snapshot.last_call < 0) & (trace.stops.courier[:count] != EMPTY), BROKEN_PROMISE, 1
    )
    # One without a pickup can only be loaded before its courier sets off.
    is_now_or_never = (spare < snapshot.every) | rules.get("no_pickup", False)
    postponing = jnp.where(is_now_or_never, NEVER, prices.postponing)
    target, late_cost = jnp.zeros(2 * count), jnp.pad(prices.haste, (count, 0))
    if "target" in rules:
        is_own = rules["late_cost"] > 0
        target = jnp.where(is_own, rules["target"], target)
        late_cost = jnp.where(is_own, rules["late_cost"], late_cost)
    # So that haste favours an early delivery without favouring no delivery.
    soonest = jnp.maximum(instance.earliest[:count], 0) + jnp.minimum(direct_rides(instance), 120)
    haste = prices.haste * jnp.clip(promised(instance)[count:], soonest, soonest + 180)
    backup_cost = jnp.clip(postponing, 0, share * instance.backup_cost) + haste
    return instance.replace(
        backup_cost=jnp.where(instance.request_mask, backup_cost, 0),
        pay=instance.pay * prices.pay_factor,
        fixed_cost=instance.fixed_cost + prices.opening,
        rules=rules | {"target": target, "late_cost": late_cost},
    )
