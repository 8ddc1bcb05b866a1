"""Place a request whose pickup is in a crowd: it joins a visit that a route makes there anyway.

The pickup then costs no detour on any of those routes, so the search starts from the delivery.
"""

from __future__ import annotations

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.kernel import (
    BLOCK,
    count,
    key_of,
    keyed,
    lane_of,
    later,
    read,
    read_block,
    uniform,
)
from crowdship_jax.search.stops import Placement, Scope, stop_at
from crowdship_jax.search.tables import Ahead, CrowdVisit, Leg, LegTable, origin_of


def joining_placement(
    layout: Layout, table: LegTable, pickup: Array, scope: Scope, rng: Array
) -> Placement:
    """By the basic rules. It assumes that no later waiting absorbs the pickup's minutes."""
    if not layout.shares_places:
        return Placement(jnp.float32(0), jnp.int32(-1), jnp.int32(-1), jnp.float32(0))
    delivery = read(layout.facts, Fact.PARTNER, pickup).astype(np.int32)
    crowd, weight = read(layout.crowd, pickup), read(layout.facts, Fact.LOAD, pickup)
    first, last = stop_at(layout, pickup), stop_at(layout, delivery)
    direct = layout.distance(first.place, last.place)

    def scan(rank: Array, best: tuple) -> tuple:
        block = read(layout.nearby, delivery // BLOCK, rank)
        leg = partial(read_block, table.legs, block=block)
        visit = partial(read_block, table.visits, block=block)
        here = layout.place(partial(read_block, layout.facts, block=block))
        pace, picked = leg(Leg.PACE), first.leave(visit(CrowdVisit.DEPARTURE))
        delay = picked - visit(CrowdVisit.DEPARTURE)

        # The delivery follows this stop.
        approach = layout.distance(here, last.place)
        onward = layout.distance(last.place, layout.place(leg, Leg.PLACE)) * leg(Leg.REACH)
        delivered = last.leave(leg(Leg.DEPARTURE) + delay + pace * approach)
        fits = delivered + pace * onward <= read_block(table.ahead, Ahead.DEADLINE, block)
        fits &= (delivered <= last.latest) & (delay <= visit(CrowdVisit.SLACK))
        detour = approach + onward - leg(Leg.LENGTH)

        # Or it precedes this stop, if that is the first after the visit.
        back, skipped = layout.distance(last.place, here), layout.distance(first.place, here)
        at_once = last.leave(picked + pace * direct)
        lost = at_once + pace * (back - skipped) - visit(CrowdVisit.DEPARTURE)
        leads = read_block(table.predecessor[None], 0, block) == visit(CrowdVisit.SLOT)
        leads &= (at_once <= last.latest) & (lost <= visit(CrowdVisit.SLACK))
        leads &= ~fits | (direct + back - skipped < detour)
        detour = jnp.where(leads, direct + back - skipped, detour)

        allowed = (visit(CrowdVisit.CROWD) == crowd) & (picked <= first.latest)
        allowed &= (leads | fits) & (visit(CrowdVisit.ROOM) >= weight)
        allowed &= read_block(table.successor[None], 0, block) >= 0
        allowed &= uniform(rng, block * BLOCK + lax.iota(np.int32, BLOCK)) >= scope.blink
        cost = leg(Leg.PAY) * (pace * later(detour, 0) + first.service + last.service)
        # The lowest bit that is left of the cost says which of the two it is.
        key = (keyed(cost, allowed) & ~np.uint32(BLOCK) | leads * np.uint32(BLOCK)).min()
        return jnp.minimum(key, best[0]), jnp.where(key < best[0], block, best[1])

    reach = jnp.minimum(scope.breadth // 2, layout.nearby.shape[1])
    blocks = jnp.where(crowd > 0, jnp.minimum(reach, layout.num_blocks), 0)
    ceiling = key_of(jnp.minimum(scope.ceiling, 1e9)) & ~np.uint32(BLOCK)
    key, block = count(0, blocks, scan, (ceiling, np.int32(-1)))
    slot, is_found = block * BLOCK + lane_of(key), block >= 0
    cost = lax.bitcast_convert_type(key, np.float32)
    if scope.spread is not None:
        cost += scope.spread * read(layout.seat_cost, origin_of(table, slot))
    anchor = read(table.visits, CrowdVisit.SLOT, slot).astype(np.int32)
    return Placement(
        cost=cost,
        pickup_after=jnp.where(is_found, anchor, -1),
        delivery_after=jnp.where((key & BLOCK > 0) | (slot == anchor), pickup, slot),
        work=40.0 * blocks.astype(np.float32),
    )
