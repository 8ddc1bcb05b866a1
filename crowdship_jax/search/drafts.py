"""A round under way: the pool of requests, and the routes that it has changed."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from crowdship_jax.routing.fusion import settled
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.kernel import BLOCK, count, read, when, write
from crowdship_jax.search.legs import refresh
from crowdship_jax.search.tables import Leg, LegTable

POOL_SIZE = BLOCK
MOST_TOUCHED = 2 * POOL_SIZE
FRESH, PATCHED, STALE = range(3)  # what a changed route's rows in the table are


class Draft(NamedTuple):
    table: LegTable
    pool: Array  # [POOL_SIZE] pickup slots that wait to be inserted
    homes: Array  # [POOL_SIZE] the slot that each pickup followed; UNSERVED if none
    pooled: Array  # [] how many
    touched: Array  # [MOST_TOUCHED] origins of the changed routes, then -1
    staleness: Array  # [MOST_TOUCHED]
    num_touched: Array  # []
    first_stale: Array  # [] the routes before this one are not STALE
    stale_end: Array  # [] nor those from this one on
    rise: Array  # [] in cost so far, by the round's prices; pooled requests count nothing
    fee_rise: Array  # [] in fixed costs


def begin_draft(table: LegTable) -> Draft:
    pool = jnp.zeros(POOL_SIZE, jnp.int32)
    touched = jnp.full(MOST_TOUCHED, -1, jnp.int32)
    none, zero = jnp.int32(0), jnp.float32(0)
    table = table._replace(work=zero)
    return Draft(table, pool, pool, none, touched, touched, none, none, none, zero, zero)


def touch(draft: Draft, origin: Array, staleness: ArrayLike = STALE) -> Draft:
    """Note a changed route, for `catch_up` and for the verdict."""
    lanes = lax.iota(np.int32, MOST_TOUCHED)
    index = jnp.minimum(jnp.where(draft.touched == origin, lanes, 999).min(), draft.num_touched)
    index, origin = settled((index, origin))
    return draft._replace(
        touched=write(draft.touched, origin, index),
        staleness=write(draft.staleness, staleness, index),
        num_touched=jnp.maximum(draft.num_touched, index + 1),
        first_stale=jnp.minimum(draft.first_stale, index),
        stale_end=jnp.maximum(draft.stale_end, index + 1),
    )


def catch_up(layout: Layout, draft: Draft, staleness: Array, fee_share: ArrayLike) -> Draft:
    """Recompute the routes that are at least so stale, and count what their costs have risen."""

    def renew(index: Array, draft: Draft) -> Draft:
        origin = read(draft.touched, index)
        before = read(draft.table.wages, origin), read(draft.table.legs, Leg.OPENING, origin)
        (wages, unpaid), origin = settled((before, origin))
        table = refresh(layout, draft.table, origin)
        fee_rise = unpaid - read(table.legs, Leg.OPENING, origin)
        return draft._replace(
            table=table,
            staleness=write(draft.staleness, FRESH, index),
            rise=draft.rise + (read(table.wages, origin) - wages + fee_share * fee_rise),
            fee_rise=draft.fee_rise + fee_rise,
        )

    def check(index: Array, draft: Draft) -> Draft:
        is_due, index = settled((read(draft.staleness, index) >= staleness, index))
        return when(is_due, lambda draft: renew(index, draft), draft)

    if layout.shares_places:
        return count(0, draft.num_touched, check, draft)
    # Nothing is patched, so the stale are all that were touched since the last time.
    draft = count(draft.first_stale, draft.stale_end, renew, draft)
    return draft._replace(first_stale=jnp.int32(MOST_TOUCHED), stale_end=jnp.int32(0))


def partner_of(layout: Layout, stop: Array) -> Array:
    return read(layout.facts, Fact.PARTNER, stop).astype(np.int32)
