"""The cheapest feasible place for one request, in constant time a candidate.

A vector pass over a block of legs bounds what a pickup on each would cost. Only legs whose bound
beats the best place so far are followed along their route, in search of a place for the delivery.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search import rules
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.fleet.placement import FleetInsertion
from crowdship_jax.search.joining import joining_placement
from crowdship_jax.search.kernel import (
    BLOCK,
    NO_KEY,
    below,
    count,
    key_of,
    keyed,
    lane_of,
    loop,
    read,
    read_block,
    sooner,
    uniform,
)
from crowdship_jax.search.stops import Placement, Scope, stop_at
from crowdship_jax.search.tables import Ahead, Leg, LegTable, origin_of

# Once a request can join a visit, other places are only sought nearby, and other visits seldom.
JOINED_BREADTH, REVISIT_SHARE = 8, 0.05
JOINED_RIDE = 128  # stops past which it is carried from such another place, at most
REVISIT_SIZE = 500.0  # requests; with more, that share falls, since a revisit rides whole routes
STEP_WORK = 20


def _basic_insertion(
    layout: Layout, table: LegTable, pickup: Array, scope: Scope, skips_visits: Array
) -> tuple[Callable[[Array], Array], Callable[[Array, Array, Placement], Placement]]:
    delivery = read(layout.facts, Fact.PARTNER, pickup).astype(np.int32)
    weight = read(layout.facts, Fact.LOAD, pickup)
    first, last = stop_at(layout, pickup), stop_at(layout, delivery)
    direct = layout.distance(first.place, last.place)
    service = first.service + last.service
    has_targets, late_cost = rules.has_targets(layout.rules), partial(rules.late_cost, layout.rules)

    def bounds(block: Array) -> Array:
        leg = partial(read_block, table.legs, block=block)
        ahead = partial(read_block, table.ahead, block=block)
        here = layout.place(partial(read_block, layout.facts, block=block))
        there, pace = layout.place(leg, Leg.PLACE), leg(Leg.PACE)
        approach = layout.distance(here, first.place)
        rejoin = layout.distance(first.place, there)
        onward = layout.distance(last.place, there) * leg(Leg.REACH)
        picked = first.leave(leg(Leg.DEPARTURE) + pace * approach)
        delivered = last.leave(picked + pace * direct)
        at_once = (delivered <= last.latest) & (delivered + pace * onward <= ahead(Ahead.DEADLINE))
        riding = picked + pace * rejoin <= sooner(ahead(Ahead.DEADLINE), last.latest)
        riding &= ahead(Ahead.ROOM) >= weight
        detour = approach + jnp.where(riding, rejoin, direct + onward) - leg(Leg.LENGTH)
        cost = leg(Leg.PAY) * (pace * detour + service) + scope.opening_share * leg(Leg.OPENING)
        if has_targets:
            cost += late_cost(pickup, picked) + late_cost(delivery, delivered)
        allowed = (at_once | riding) & (picked <= first.latest) & (leg(Leg.ROOM) >= weight)
        allowed &= read_block(table.successor[None], 0, block) >= 0
        allowed &= leg(Leg.OPENING) <= scope.purse
        return keyed(cost, allowed)

    def follow(anchor: Array, is_seen: Array, best: Placement) -> Placement:
        """Try every place for the delivery, with the pickup right after `anchor`."""
        pace, pay = read(table.legs, Leg.PACE, anchor), read(table.legs, Leg.PAY, anchor)
        here = stop_at(layout, anchor).place
        approach = layout.distance(here, first.place)
        clock = first.leave(read(table.legs, Leg.DEPARTURE, anchor) + pace * approach)
        fixed = pay * service + scope.opening_share * read(table.legs, Leg.OPENING, anchor)
        fixed = layout.nudged(fixed, approach)
        if scope.spread is not None:
            fixed += scope.spread * read(layout.seat_cost, origin_of(table, anchor))
        # With `skips_visits`, the parcel does not ride along from a visit to its place.
        shortest = jnp.where(skips_visits, jnp.where(approach > 0, 0, np.inf), -1)
        most_work = best.work + jnp.where(skips_visits, JOINED_RIDE * STEP_WORK, np.inf)

        def ride_on(carry: tuple) -> tuple:
            _, slot, at, clock, detour, late, best = carry
            leg = partial(lambda row: read(table.legs, row, slot))
            here, there = stop_at(layout, at).place, layout.place(leg, Leg.PLACE)
            detour -= leg(Leg.LENGTH)
            to_delivery = layout.distance(here, last.place)
            onward = layout.distance(last.place, there) * leg(Leg.REACH)
            delivered = last.leave(clock + pace * to_delivery)
            deadline = read(table.ahead, Ahead.DEADLINE, slot)
            cost = pay * pace * (detour + to_delivery + onward) + fixed
            cost = layout.nudged(cost, to_delivery)
            fits = (delivered <= last.latest) & (delivered + pace * onward <= deadline)
            if has_targets:
                cost += late + late_cost(delivery, delivered)
                is_hopeful = fits & (cost < best.cost)
                cost += _cost_of_delay(layout, table, slot, delivered + pace * onward, is_hopeful)
            better = fits & (cost < best.cost)
            best = Placement(
                jnp.where(better, cost, best.cost),
                jnp.where(better, anchor, best.pickup_after),
                jnp.where(better, at, best.delivery_after),
                best.work + STEP_WORK,
            )
            length = layout.distance(here, there)
            following, arrival = read(table.successor, slot), clock + pace * length
            goes_on = arrival <= sooner(deadline, last.latest)
            goes_on &= read(table.ahead, Ahead.ROOM, slot) >= weight
            if layout.shares_places:  # and no later place beats one without a detour
                goes_on &= (length > shortest) & ((to_delivery > 0) | ~fits)
                goes_on &= best.work < most_work
            clock = stop_at(layout, following).leave(arrival)
            if has_targets:
                planned = read(table.legs, Leg.DEPARTURE, following)
                late += late_cost(following, clock) - late_cost(following, planned)
            return goes_on, following, following, clock, detour + length, late, best

        is_seen &= rules.may_visit(layout.rules, origin_of(table, anchor), pickup)
        late = late_cost(pickup, clock) if has_targets else None
        carry = is_seen, anchor, pickup, clock, approach, late, best
        return loop(lambda c: c[0], ride_on, carry)[-1]

    return bounds, follow


def cheapest_placement(
    layout: Layout, table: LegTable, pickup: Array, scope: Scope, rng: Array
) -> Placement:
    joined = joining_placement(layout, table, pickup, scope, rng)
    visit = joined.pickup_after
    bounds: Callable[[Array], Array]
    follow: Callable[[Array, Array, Placement], Placement]
    is_joined = skips_visits = jnp.bool_(False)
    if layout.fleet:  # it knows too few rules, and only says which visit to follow first
        insertion = FleetInsertion(layout, table, pickup, scope)
        bounds, follow = insertion.bounds, insertion.follow
    else:
        if layout.shares_places:
            is_joined = (visit >= 0) & rules.may_visit(
                layout.rules, origin_of(table, visit), pickup
            )
            share = REVISIT_SHARE * sooner(REVISIT_SIZE / layout.num_requests, 1) ** 2
            skips_visits = is_joined & (uniform(rng, 1 << 21) >= share)
        bounds, follow = _basic_insertion(layout, table, pickup, scope, skips_visits)

    breadth = jnp.where(skips_visits, jnp.minimum(scope.breadth, JOINED_BREADTH), scope.breadth)
    everywhere = breadth > layout.nearby.shape[1]
    ranks = jnp.where(everywhere, layout.num_blocks, jnp.minimum(breadth, layout.num_blocks))

    def block_at(rank: Array) -> Array:
        block = jnp.where(everywhere, rank, read(layout.nearby, pickup // BLOCK, rank))
        return jnp.where(rank < 0, scope.home // BLOCK, block)

    def try_next(carry: tuple) -> tuple:
        """Follow the next promising leg: blocks from near to far, within each by bound."""
        rank, floor, best, visit = carry
        ceiling = key_of(best.cost)
        last_rank = jnp.where(visit >= 0, rank, ranks) if layout.fleet else ranks

        def look(carry: tuple) -> tuple:
            rank, floor, _ = carry
            # Computing the bounds again is quicker than keeping them: it all stays in registers.
            keys = bounds(block_at(rank))
            key = jnp.where(keys >= floor, keys, NO_KEY).min()
            return rank + 1, jnp.uint32(0), key

        found, _, key = loop(
            lambda c: (c[2] >= ceiling) & (c[0] < last_rank),
            look,
            (rank, floor, jnp.uint32(NO_KEY)),
        )
        found -= key < ceiling
        best = best._replace(work=best.work + 24 * (found - rank) + 60)
        anchor = block_at(found) * BLOCK + lane_of(key)
        is_seen = (key < ceiling) & (uniform(rng, anchor) >= scope.blink)
        if layout.fleet:
            anchor, is_seen = jnp.where(visit >= 0, visit, anchor), is_seen | (visit >= 0)
            key = jnp.where(visit >= 0, floor - 1, key)
        best = follow(anchor, is_seen, best)
        # If the leg was as cheap as its bound, no other in its block can be cheaper.
        is_spent = key_of(best.cost) <= key
        if layout.fleet:
            is_spent &= visit < 0
        return found + is_spent, jnp.where(is_spent, 0, key + 1), best, none

    none = jnp.int32(-1)
    from_home = (scope.home >= 0) & (ranks < layout.num_blocks) & (ranks > 0)
    best = Placement(
        cost=jnp.where(is_joined, joined.cost, sooner(scope.ceiling, NEVER)),
        pickup_after=jnp.where(is_joined, joined.pickup_after, none),
        delivery_after=joined.delivery_after,
        work=joined.work + 80,
        scratch=table.fleet and table.fleet.departures,
    )
    carry = -from_home.astype(np.int32), jnp.uint32(0), best, visit
    return loop(lambda c: c[0] < ranks, try_next, carry)[2]


def _cost_of_delay(
    layout: Layout, table: LegTable, slot: Array, arrival: Array, is_wanted: Array
) -> Array:
    """The rise in late costs behind `slot` if its successor is reached at `arrival`."""

    def pass_on(carry: tuple) -> tuple:
        _, slot, arrival, rise = carry
        leg = partial(lambda row: read(table.legs, row, slot))
        departure, planned = stop_at(layout, slot).leave(arrival), leg(Leg.DEPARTURE)
        rise += rules.late_cost(layout.rules, slot, departure)
        rise -= rules.late_cost(layout.rules, slot, planned)
        arrival = departure + leg(Leg.PACE) * leg(Leg.LENGTH)
        return departure != planned, read(table.successor, slot), arrival, rise

    carry = is_wanted, read(table.successor, slot), arrival, jnp.float32(0)
    return loop(lambda c: c[0] & (c[1] < layout.first_destination), pass_on, carry)[-1]


def random_placement(
    layout: Layout, table: LegTable, pickup: Array, origin: Array, rng: Array
) -> Placement:
    """Any place on a route, feasible or not.

    Without the triangle inequality, some good routes cannot be built through feasible ones.
    """

    def draw(carry: tuple) -> tuple:
        slot, seen, pickup_after, delivery_after = carry
        # Reservoir sampling over the pairs of legs; `seen` of them have their delivery on this one.
        is_chosen = uniform(rng, 2 * seen) * (seen + 1) < 2
        pickup_after = jnp.where(is_chosen, below(rng, 2 * seen + 1, seen), pickup_after)
        return (
            read(table.successor, slot),
            seen + 1,
            pickup_after,
            jnp.where(is_chosen, slot, delivery_after),
        )

    carry = origin, jnp.int32(1), jnp.int32(0), origin
    _, _, steps, delivery_after = loop(lambda c: c[0] < layout.first_destination, draw, carry)
    pickup_after = count(0, steps, lambda _, slot: read(table.successor, slot), origin)
    delivery_after = jnp.where(delivery_after == pickup_after, pickup, delivery_after)
    return Placement(jnp.float32(0), pickup_after, delivery_after, jnp.float32(50))
