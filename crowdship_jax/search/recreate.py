"""Recreate: put each pooled request at its cheapest place, or leave it to the backup vehicle."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import NEARBY_BLOCKS, Fact, Layout
from crowdship_jax.search.kernel import (
    NO_KEY,
    below,
    count,
    keyed,
    lane_of,
    loop,
    read,
    scramble,
    uniform,
    when,
    write,
)
from crowdship_jax.search.legs import UNSERVED, origin_of, put_after
from crowdship_jax.search.placement import Scope, cheapest_placement, random_placement
from crowdship_jax.search.ruin import POOL_SIZE, Draft, touch
from crowdship_jax.search.tactic import Tactic

FAR_SHARE = 0.2  # of the insertions of an unserved request look at every block
SAME_COURIER_SHARE = 0.6  # of a round's blind insertions go to one courier


class Terms(NamedTuple):
    """What one round's reinsertion may do."""

    allowance: Array  # [] the rise in cost that would still be accepted
    least_cost: Array  # [] assumed of each request still pooled, to give up early
    eager: Array  # [] how many go first whatever their backup and the courier's fixed cost
    blind: Array  # [] how many go first to random places


class Recreated(NamedTuple):
    draft: Draft
    backup_rise: Array  # [] kept apart from wages, which a huge backup cost would swallow
    complete: Array  # [] false if the round gave up


def recreate(layout: Layout, draft: Draft, tactic: Tactic, terms: Terms, rng: Array) -> Recreated:
    def rank(index: Array, priority: Array) -> Array:
        difficulty = read(layout.facts, Fact.DIFFICULTY, read(draft.pool, index))
        return write(priority, 16 + uniform(rng, index) - tactic.hardest_first * difficulty, index)

    priority = count(0, draft.pooled, rank, jnp.zeros(POOL_SIZE, jnp.float32))
    keys = keyed(priority, lax.iota(np.int32, POOL_SIZE) < draft.pooled)
    pool, homes, pooled = draft.pool, draft.homes, draft.pooled
    loaded = _parcels_on_board(layout, draft)

    def insert_next(carry: tuple) -> tuple:
        done, key, (draft, backup_rise, _) = carry
        own_rng = scramble(rng, POOL_SIZE + done)
        pickup, home = read(pool, lane_of(key)), read(homes, lane_of(key))
        delivery = read(layout.facts, Fact.PARTNER, pickup).astype(np.int32)
        backup_cost = read(layout.facts, Fact.BACKUP_COST, pickup)
        affordable = terms.allowance - draft.rise - terms.least_cost * (pooled - done - 1)
        is_eager, is_blind = done - loaded < terms.eager, done < terms.blind
        # An unserved request may need an idle courier from far away.
        looks_far = (home == UNSERVED) & (uniform(own_rng, 2) < FAR_SHARE)
        breadth = jnp.where(looks_far, NEARBY_BLOCKS + 1, jnp.asarray(tactic.breadth, np.int32))
        scope = Scope(
            ceiling=jnp.where(is_eager, NEVER, jnp.minimum(backup_cost, affordable)),
            breadth=jnp.where(is_blind, 0, breadth),
            home=home,
            blink=jnp.asarray(tactic.blink),
            opening_share=jnp.where(is_eager, jnp.float32(0), jnp.float32(1)),
        )
        table = draft.table
        place = cheapest_placement(layout, table, pickup, scope, own_rng)
        courier = below(
            jnp.where(uniform(own_rng, 1) < SAME_COURIER_SHARE, rng, own_rng),
            1 << 20,
            layout.num_couriers,
        )
        anyone = read(layout.slot, layout.instance.origin(courier))
        place = when(
            is_blind, lambda _: random_placement(layout, table, pickup, anyone, own_rng), place
        )
        found = place.pickup_after >= 0

        def link(draft: Draft) -> Draft:
            origin = settled(origin_of(draft.table, place.pickup_after))
            table = put_after(draft.table, pickup, place.pickup_after)
            table = put_after(table, delivery, place.delivery_after)
            return touch(layout, draft._replace(table=table), origin)

        successor = write(write(table.successor, UNSERVED, pickup), UNSERVED, delivery)
        table = table._replace(successor=successor, work=table.work + place.work)
        rise = draft.rise + jnp.where(found, 0, backup_cost)
        draft = when(found, link, draft._replace(table=table, rise=rise))
        backup_rise += backup_cost * ((home >= 0).astype(np.float32) - found)
        outcome = Recreated(draft, backup_rise, found | (backup_cost <= affordable))
        return done + 1, jnp.where(keys > key, keys, NO_KEY).min(), outcome

    carry = jnp.int32(0), keys.min(), Recreated(draft, jnp.float32(0), jnp.bool_(True))
    return loop(lambda c: (c[0] < pooled) & c[2].complete, insert_next, carry)[2]


def _parcels_on_board(layout: Layout, draft: Draft) -> ArrayLike:
    """How many are pooled. They go first, and leave the eager turns to those that need them."""
    if "on_board" not in layout.instance.rules:
        return 0

    def add(index: Array, found: Array) -> Array:
        return found + (read(layout.facts, Fact.BACKUP_COST, read(draft.pool, index)) > NEVER)

    return count(0, draft.pooled, add, jnp.int32(0))
