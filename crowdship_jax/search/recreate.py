"""Recreate: put each pooled request at its cheapest place, or leave it to the backup vehicle."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import LIMITLESS, NEARBY_BLOCKS, Fact, Layout
from crowdship_jax.search.drafts import (
    PATCHED,
    POOL_SIZE,
    STALE,
    Draft,
    catch_up,
    partner_of,
    touch,
)
from crowdship_jax.search.easing import Tariff
from crowdship_jax.search.kernel import (
    NO_KEY,
    below,
    count,
    keyed,
    lane_of,
    later,
    loop,
    read,
    scramble,
    sooner,
    uniform,
    when,
    write,
)
from crowdship_jax.search.legs import patch_after
from crowdship_jax.search.placement import cheapest_placement, random_placement
from crowdship_jax.search.stops import Placement, Scope, stop_at
from crowdship_jax.search.tables import UNSERVED, Leg, LegTable, origin_of, put_after
from crowdship_jax.search.tactic import Tactic

FAR_SHARE = 0.2  # of the insertions of an unserved request look at every block
ON_BOARD_LEAD = 2.0  # in the order of insertion, whatever the tactic
SAME_COURIER_SHARE = 0.6  # of a round's blind insertions go to one courier


class Terms(NamedTuple):
    """What one round's reinsertion may do."""

    allowance: Array  # [] the rise in cost that would still be accepted
    least_cost: Array  # [] assumed of each request still pooled, to give up early
    eager: Array  # [] how many go first whatever their backup and the courier's fixed cost
    blind: Array  # [] how many go first to random places
    unserved_lead: Array  # [] at 1, the unserved go before the others
    purse: Array  # [] by which the fixed costs may rise
    tariff: Tariff


class Recreated(NamedTuple):
    draft: Draft
    backup_rise: Array  # [] true, and kept apart from wages, which it could swallow
    complete: Array  # [] false if the round gave up


def recreate(layout: Layout, draft: Draft, tactic: Tactic, terms: Terms, rng: Array) -> Recreated:
    """It also brings the routes that the round has changed so far up to date."""

    def rank(index: Array, priority: Array) -> Array:
        pickup = read(draft.pool, index)
        lead = tactic.hardest_first * read(layout.facts, Fact.DIFFICULTY, pickup)
        if "on_board" in layout.instance.rules:
            lead = jnp.where(layout.is_on_board(pickup), later(lead, ON_BOARD_LEAD), lead)
        lead += sooner(tactic.dearest_first * read(layout.facts, Fact.BACKUP_COST, pickup), 5)
        lead += jnp.where(read(draft.homes, index) == UNSERVED, terms.unserved_lead, 0)
        return write(priority, 16 + uniform(rng, index) - lead, index)

    priority = count(0, draft.pooled, rank, jnp.zeros(POOL_SIZE, jnp.float32))
    keys = keyed(priority, lax.iota(np.int32, POOL_SIZE) < draft.pooled)
    pooled = draft.pooled
    terms = terms._replace(eager=terms.eager + _parcels_on_board(layout, draft))

    def take_turn(carry: tuple) -> tuple:
        """Turn -1 inserts nothing. So the kernel holds the code of `catch_up` only once."""
        turn, key, outcome = carry
        insert = partial(_insert, layout, tactic, terms, lane_of(key), turn, rng)
        outcome = when(turn >= 0, insert, outcome)
        staleness = jnp.where(turn == pooled - 1, PATCHED, STALE)
        draft = catch_up(layout, outcome.draft, staleness, terms.tariff.fee_share)
        key = jnp.where((keys > key) | (turn < 0), keys, NO_KEY).min()
        return turn + 1, key, outcome._replace(draft=draft)

    carry = jnp.int32(-1), NO_KEY, Recreated(draft, jnp.float32(0), jnp.bool_(True))
    return loop(lambda c: (c[0] < pooled) & c[2].complete, take_turn, carry)[2]


def _insert(
    layout: Layout,
    tactic: Tactic,
    terms: Terms,
    index: Array,
    turn: Array,
    round_rng: Array,
    so_far: Recreated,
) -> Recreated:
    draft, tariff, rng = so_far.draft, terms.tariff, scramble(round_rng, POOL_SIZE + turn)
    table, pickup, home = draft.table, read(draft.pool, index), read(draft.homes, index)
    price = tariff.backup(layout, pickup)
    affordable = terms.allowance - draft.rise - terms.least_cost * (draft.pooled - turn - 1)
    is_eager, is_blind = turn < terms.eager, turn < terms.blind
    # An unserved request may need an idle courier from far away.
    looks_far = (home == UNSERVED) & (uniform(rng, 2) < FAR_SHARE)
    breadth = jnp.where(looks_far, NEARBY_BLOCKS + 1, jnp.asarray(tactic.breadth, np.int32))
    ceiling = jnp.where(is_eager, NEVER, sooner(price, affordable))
    scope = Scope(
        ceiling=ceiling,
        breadth=jnp.where(is_blind | (ceiling <= 0), 0, breadth),
        home=home,
        blink=jnp.asarray(tactic.blink),
        opening_share=jnp.where(is_eager, tariff.eager_fee_share(turn), tariff.fee_share),
        spread=tariff.easing and tariff.easing.spread,
        purse=later(terms.purse - draft.fee_rise, 0),
    )
    place = cheapest_placement(layout, table, pickup, scope, rng)
    if layout.fleet:
        table = table._replace(fleet=table.fleet._replace(departures=place.scratch))
        place = place._replace(scratch=None)

    def guess(_: Placement) -> Placement:
        courier_rng = jnp.where(uniform(rng, 1) < SAME_COURIER_SHARE, round_rng, rng)
        courier = below(courier_rng, 1 << 20, layout.num_couriers)
        return random_placement(layout, table, pickup, layout.origin(courier), rng)

    place = when(is_blind, guess, place)
    place, pickup = settled((place, pickup))
    found = place.pickup_after >= 0

    successor = write(table.successor, UNSERVED, pickup)
    successor = write(successor, UNSERVED, partner_of(layout, pickup))
    table = table._replace(successor=successor, work=table.work + place.work)
    draft = draft._replace(table=table, rise=draft.rise + jnp.where(found, 0, price))
    draft = when(found, partial(_link, layout, tariff, pickup, place), draft)
    change = read(layout.facts, Fact.BACKUP_COST, pickup) * ((home >= 0).astype(np.float32) - found)
    return Recreated(draft, so_far.backup_rise + change, found | (price <= affordable))


def _link(layout: Layout, tariff: Tariff, pickup: Array, place: Placement, draft: Draft) -> Draft:
    table, delivery = draft.table, partner_of(layout, pickup)
    origin = origin_of(table, place.pickup_after)
    patches = layout.shares_places and not (layout.rules or layout.fleet)
    may_patch = _is_patchable(layout, table, pickup, place) if patches else jnp.bool_(False)
    origin, may_patch = settled((origin, may_patch))

    def put(index: ArrayLike, table: LegTable) -> LegTable:
        stop = jnp.where(index == 0, pickup, delivery)
        anchor = jnp.where(index == 0, place.pickup_after, place.delivery_after)
        table = put_after(table, stop, anchor)
        if not patches:
            return table
        return when(may_patch, lambda table: patch_after(layout, table, stop, anchor), table)

    if patches or layout.fleet:
        table = count(0, 1 + (delivery != pickup), put, table)
    else:
        table = put(1, put(0, table))
    rise = draft.rise + tariff.seat(layout, origin)
    if patches:
        known = jnp.where(may_patch, place.cost, 0)
        table = table._replace(wages=write(table.wages, read(table.wages, origin) + known, origin))
        rise += known
    draft = draft._replace(table=table, rise=rise)
    return touch(draft, origin, jnp.where(may_patch, PATCHED, STALE))


def _is_patchable(layout: Layout, table: LegTable, pickup: Array, place: Placement) -> Array:
    """Whether the route is so far from every limit that its times need not be kept up."""
    first, last = stop_at(layout, pickup), stop_at(layout, partner_of(layout, pickup))
    departure = read(table.legs, Leg.DEPARTURE, place.pickup_after)
    is_free = sooner(first.latest, last.latest) >= LIMITLESS
    is_free &= later(first.earliest, last.earliest) <= departure
    return is_free & read(table.is_ample, origin_of(table, place.pickup_after))


def _parcels_on_board(layout: Layout, draft: Draft) -> ArrayLike:
    """How many are pooled. They go first, and leave the eager turns to those that need them."""
    if "on_board" not in layout.instance.rules:
        return 0

    def add(index: Array, found: Array) -> Array:
        return found + layout.is_on_board(read(draft.pool, index))

    return count(0, draft.pooled, add, jnp.int32(0))
