"""Ruin: cut strings of stops from the routes nearest to a seed (Christiaens and Vanden Berghe)."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from crowdship_jax.routing.fusion import settled
from crowdship_jax.search.blocks import TIME_WEIGHT, Fact, Layout
from crowdship_jax.search.drafts import POOL_SIZE, Draft, partner_of, touch
from crowdship_jax.search.easing import Tariff
from crowdship_jax.search.kernel import (
    BLOCK,
    NO_KEY,
    below,
    count,
    keyed,
    lane_of,
    later,
    loop,
    read,
    read_block,
    scramble,
    sooner,
    uniform,
    when,
    write,
)
from crowdship_jax.search.tables import UNSERVED, Leg, LegTable, origin_of, take_out
from crowdship_jax.search.tactic import Tactic

SEED_DRAWS = 3  # the first of these that is unserved becomes the seed, or else the last
NEAR_BLOCKS = 4
WIDE_WINDOW = 10  # mean trips


def draw_seed(layout: Layout, table: LegTable, focus: Array | None, rng: Array) -> Array:
    """A random stop outside the crowds, more often one that is unserved; always with `focus`."""
    seed = read(layout.pickups, below(rng, 0, layout.num_requests))
    for draw in range(1, SEED_DRAWS):
        other = read(layout.pickups, below(rng, draw, layout.num_requests))
        seed = jnp.where(read(table.successor, seed) == UNSERVED, seed, other)
    if focus is not None:
        seed = _any_unserved(layout, table, seed, focus, scramble(rng, SEED_DRAWS + 1))
    seed = jnp.where(uniform(rng, SEED_DRAWS) < 0.5, seed, partner_of(layout, seed))
    return jnp.where(read(layout.crowd, seed) > 0, partner_of(layout, seed), seed)


def _any_unserved(layout: Layout, table: LegTable, seed: Array, wanted: Array, rng: Array) -> Array:
    """One of the first block from the seed's on that has any; else the seed."""

    def scan(carry: tuple) -> tuple:
        turn = seed // BLOCK + carry[0]
        block = jnp.where(turn < layout.num_blocks, turn, turn - layout.num_blocks)
        is_unserved = read_block(table.successor[None], 0, block) == UNSERVED
        key = keyed(uniform(rng, lax.iota(np.int32, BLOCK)), is_unserved).min()
        return carry[0] + 1, key == NO_KEY, block * BLOCK + lane_of(key)

    carry = np.int32(0), wanted, seed
    _, is_none, found = loop(lambda c: c[1] & (c[0] < layout.num_blocks), scan, carry)
    return jnp.where(is_none, seed, found)


class Extent(NamedTuple):
    """How much one round removes."""

    strings: Array  # []
    unserved: Array  # [] the most unserved requests to pool
    whole_route: Array  # [] the first string is all of its route, as far as the pool holds it


def ruin(
    layout: Layout,
    draft: Draft,
    tactic: Tactic,
    tariff: Tariff,
    seed: Array,
    extent: Extent,
    rng: Array,
) -> Draft:
    """Pool strings of stops around `seed`, and the unserved requests among them."""
    is_served = read(draft.table.successor, seed) >= 0
    earliest = read(layout.facts, Fact.EARLIEST, seed)
    time = jnp.where(is_served, read(draft.table.legs, Leg.DEPARTURE, seed), earliest)
    moment = settled((time, _time_weight(layout, seed) * tactic.timeliness))
    once_each = uniform(rng, 0) < 1 - tactic.twice

    def cut(carry: tuple) -> tuple:
        draft, strings, unserved, step = carry
        cut_rng = scramble(rng, step)
        spared = jnp.where(once_each, draft.touched[:4], -1).astype(np.float32)
        stop = _nearest(layout, draft.table, tactic, seed, moment, spared, unserved, cut_rng)
        found = stop >= 0
        on_route = found & (read(draft.table.successor, stop) >= 0)
        length = jnp.where(on_route, 1 + below(cut_rng, 1, tactic.string_length), found)
        origin, on_route = settled((origin_of(draft.table, stop), on_route))
        is_whole = extent.whole_route & on_route & (strings == extent.strings)
        back = jnp.where(is_whole, POOL_SIZE, below(cut_rng, 2, length))
        length = jnp.where(is_whole, 2 * POOL_SIZE, length)
        draft = _pool_string(layout, draft, tariff, stop, length, back)
        draft = when(on_route, lambda draft: touch(draft, origin), draft)
        return draft, jnp.where(found, strings - on_route, 0), unserved - ~on_route, step + 1

    carry = draft, extent.strings, extent.unserved, np.int32(1)
    return loop(lambda c: (c[1] > 0) & (c[0].pooled < POOL_SIZE), cut, carry)[0]


def _time_weight(layout: Layout, seed: Array) -> Array:
    """The wider the seed's window, the less it matters when its neighbours are visited."""
    fact, other = partial(read, layout.facts), partner_of(layout, seed)
    opens, closes = fact(Fact.EARLIEST, seed), fact(Fact.LATEST, seed)
    width = jnp.where(
        fact(Fact.IS_PICKUP, seed) > 0,
        sooner(closes, fact(Fact.LATEST, other)) - opens,
        closes - later(opens, fact(Fact.EARLIEST, other)),
    )
    return TIME_WEIGHT / later(1, jnp.square(width / (WIDE_WINDOW * layout.trip + 1e-6)))


def _nearest(
    layout: Layout,
    table: LegTable,
    tactic: Tactic,
    seed: Array,
    moment: tuple[Array, Array],  # a time, and what a minute from it counts as
    spared: Array,
    unserved: Array,
    rng: Array,
) -> Array:
    """The nearest stop in space and time that is not on a `spared` route; -1 if there is none."""
    partners, (time, time_weight) = Fact.PLACE + layout.axes, moment

    def seed_fact(row: int) -> Array:
        return read(layout.facts, row, seed)

    def scan(rank: Array, best: tuple) -> tuple:
        block = read(layout.nearby, seed // BLOCK, rank)
        fact = partial(read_block, layout.facts, block=block)
        leg = partial(read_block, table.legs, block=block)
        successor = read_block(table.successor[None], 0, block)
        apart = layout.distance(layout.place(seed_fact), layout.place(fact))
        unlike = layout.distance(layout.place(seed_fact, partners), layout.place(fact, partners))
        in_window = sooner(later(time, fact(Fact.EARLIEST)), fact(Fact.LATEST))
        gap = jnp.abs(jnp.where(successor >= 0, leg(Leg.DEPARTURE), in_window) - time)
        apart = layout.pace * (apart + tactic.likeness * unlike) + time_weight * gap
        apart *= 1 + tactic.scatter * uniform(rng, block * BLOCK + lax.iota(np.int32, BLOCK))
        allowed = successor >= 0
        for index in range(len(spared)):
            allowed &= leg(Leg.ORIGIN) != spared[index]
        allowed |= (successor == UNSERVED) & (unserved > 0)
        if layout.shares_places:
            allowed &= read_block(layout.crowd[None], 0, block) == 0
        key = keyed(apart, allowed & (fact(Fact.PARTNER) >= 0)).min()
        return jnp.minimum(key, best[0]), jnp.where(
            key < best[0], block * BLOCK + lane_of(key), best[1]
        )

    blocks = jnp.minimum(layout.num_blocks, NEAR_BLOCKS)
    return count(0, blocks, scan, (NO_KEY, np.int32(-1)))[1]


def _pool_string(
    layout: Layout, draft: Draft, tariff: Tariff, stop: Array, length: Array, back: Array
) -> Draft:
    """Pool the requests of `length` stops in a row, starting up to `back` stops before `stop`."""
    table = draft.table

    def step_back(_: Array, slot: Array) -> Array:
        before = read(table.predecessor, slot)
        return jnp.where(read(layout.facts, Fact.PARTNER, before) >= 0, before, slot)

    stop = count(0, back, step_back, stop)
    start = read(table.legs, Leg.POSITION, stop)

    def collect(carry: tuple) -> tuple:
        stop, left, pool, pooled = carry
        partner = read(layout.facts, Fact.PARTNER, stop).astype(np.int32)
        is_pickup = read(layout.facts, Fact.IS_PICKUP, stop) > 0
        following = read(table.successor, stop)
        is_new = is_pickup | (following < 0) | (read(table.legs, Leg.POSITION, partner) < start)
        pool = write(pool, jnp.where(is_pickup, stop, partner), pooled)
        return following, left - 1, pool, pooled + is_new

    def has_more(carry: tuple) -> Array:
        return (carry[1] > 0) & (carry[0] < layout.first_destination) & (carry[3] < POOL_SIZE)

    _, _, pool, pooled = loop(has_more, collect, (stop, length, draft.pool, draft.pooled))

    def unlink(index: Array, carry: tuple) -> tuple:
        table, homes, rise = carry
        pickup = read(pool, index)
        is_served, before = read(table.successor, pickup) >= 0, read(table.predecessor, pickup)
        is_served, before, pickup = settled((is_served, before, pickup))
        homes = write(homes, jnp.where(is_served, before, UNSERVED), index)
        seat = tariff.seat(layout, origin_of(table, pickup))
        rise -= jnp.where(is_served, seat, tariff.backup(layout, pickup))
        delivery = read(layout.facts, Fact.PARTNER, pickup).astype(np.int32)
        table = take_out(layout, take_out(layout, table, pickup), delivery)
        return table._replace(work=table.work + 30), homes, rise

    table = table._replace(work=table.work + 150)
    table, homes, rise = count(draft.pooled, pooled, unlink, (table, draft.homes, draft.rise))
    return draft._replace(table=table, pool=pool, homes=homes, pooled=pooled, rise=rise)
