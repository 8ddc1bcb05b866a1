"""Two couriers swap the rest of their routes at points where both carry nothing (2-opt*).

Reinserting single requests hardly ever finds this move, which hands over many at once.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.drafts import Draft, touch
from crowdship_jax.search.fleet.legs import Span
from crowdship_jax.search.kernel import (
    BLOCK,
    NO_KEY,
    count,
    key_of,
    keyed,
    lane_of,
    loop,
    read,
    read_block,
    when,
    write,
)
from crowdship_jax.search.tables import Ahead, Leg, LegTable, origin_of
from crowdship_jax.search.tactic import Tactic

Rows = Callable[[Array, int], Array]  # reads a table's row, at one slot or for a block


def exchange_tails(
    layout: Layout, draft: Draft, tactic: Tactic, seed: Array, wanted: Array, allowance: Array
) -> Draft:
    """Make the most promising swap next to `seed`, if it looks like staying within `allowance`."""
    table = draft.table
    is_pickup = read(layout.facts, Fact.IS_PICKUP, seed) > 0
    cut = jnp.where(is_pickup, read(table.predecessor, seed), seed)
    wanted &= (read(table.successor, seed) >= 0) & (read(table.legs, Leg.ABOARD, cut) == 0)
    cut, wanted = settled((cut, wanted))
    # Keys order only non-negative values, and the rise is negative for a good swap.
    lift = 16 * (allowance + read(table.wages, origin_of(table, cut)))

    def mine(rows: Array, row: int) -> Array:
        return read(rows, row, cut)

    def scan(rank: Array, best: tuple) -> tuple:
        block = read(layout.nearby, seed // BLOCK, rank)
        theirs = partial(read_block, block=block)
        rise, fits = _handover(layout, table, mine, theirs)
        rise_back, fits_back = _handover(layout, table, theirs, mine)
        allowed = fits & fits_back & (theirs(table.successor[None], 0) >= 0)
        allowed &= theirs(table.legs, Leg.ABOARD) == 0
        if layout.fleet:
            allowed &= theirs(table.fleet.legs, Span.PROFILE) == mine(
                table.fleet.legs, Span.PROFILE
            )
        allowed &= theirs(table.legs, Leg.ORIGIN) != mine(table.legs, Leg.ORIGIN)
        allowed &= theirs(table.ahead, Ahead.BUSY) + mine(table.ahead, Ahead.BUSY) > 0
        key = keyed(rise + rise_back + lift, allowed).min()
        other = jnp.where(key < best[0], block * BLOCK + lane_of(key), best[1])
        return jnp.minimum(key, best[0]), other

    reach = jnp.minimum(jnp.asarray(tactic.breadth, np.int32), layout.nearby.shape[1])
    blocks = jnp.where(wanted, jnp.minimum(reach, layout.num_blocks), 0)
    ceiling = jnp.minimum(key_of(allowance + lift), NO_KEY)
    other = count(0, blocks, scan, (ceiling, np.int32(-1)))[1]
    draft = draft._replace(table=table._replace(work=table.work + 20 * blocks))
    return when(other >= 0, lambda draft: _swap(layout, draft, cut, other), draft)


def _handover(layout: Layout, table: LegTable, head: Rows, tail: Rows) -> tuple[Array, Array]:
    """The rise in cost if `head` goes on with `tail`, and whether that looks feasible.

    Capacity, speed and destination are taken to be alike; the verdict on the round is exact.
    """
    pace, pay = head(table.legs, Leg.PACE), head(table.legs, Leg.PAY)
    here = layout.place(partial(head, layout.facts))
    there = layout.place(partial(tail, table.legs), Leg.PLACE)
    has_stops = tail(table.ahead, Ahead.ROOM) >= 0
    profile = head(table.fleet.legs, Span.PROFILE) if layout.fleet else 0
    ride = jnp.where(has_stops, pace * layout.distance(here, there, profile), 0)
    arrival = head(table.legs, Leg.DEPARTURE) + ride
    rest = tail(table.ahead, Ahead.BUSY)
    fits = arrival <= tail(table.ahead, Ahead.WINDOWS)
    fits &= arrival + rest <= head(table.ahead, Ahead.SHIFT_END)
    dropped = pace * head(table.legs, Leg.LENGTH) + head(table.ahead, Ahead.BUSY)
    # Only origins have a fixed cost, which is saved if they are left without stops.
    opening = head(table.legs, Leg.OPENING)
    fixed = jnp.where(has_stops, opening, opening - head(layout.facts, Fact.FIXED_COST))
    return pay * (ride + rest - dropped) + fixed, fits | ~has_stops


def _swap(layout: Layout, draft: Draft, cut: Array, other: Array) -> Draft:
    table = draft.table

    def last_stop(slot: Array) -> Array:
        def goes_on(slot: Array) -> Array:
            return read(table.successor, slot) < layout.first_destination

        return loop(goes_on, lambda slot: read(table.successor, slot), slot)

    cuts = cut, other
    lasts = [last_stop(slot) for slot in cuts]
    firsts = [read(table.successor, slot) for slot in cuts]
    ends = [read(table.successor, slot) for slot in lasts]
    links = []
    for head, tail in (0, 1), (1, 0):
        is_empty = lasts[tail] == cuts[tail]
        links.append((cuts[head], jnp.where(is_empty, ends[head], firsts[tail])))
        links.append((jnp.where(is_empty, layout.spare, lasts[tail]), ends[head]))
    links, origins = settled((links, [origin_of(table, slot) for slot in cuts]))
    successor = table.successor
    for slot, following in links:
        successor = write(successor, following, slot)
    draft = draft._replace(table=table._replace(successor=successor))
    return touch(touch(draft, origins[0]), origins[1])
