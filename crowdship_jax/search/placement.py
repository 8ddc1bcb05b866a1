"""The cheapest feasible place for one request, in constant time a candidate.

A vector pass over a block of legs bounds what a pickup on each would cost. Only legs whose bound
beats the best place so far are followed along their route, in search of a place for the delivery.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search import rules
from crowdship_jax.search.blocks import Fact, Layout, Place
from crowdship_jax.search.kernel import (
    BLOCK,
    NO_KEY,
    below,
    count,
    key_of,
    keyed,
    lane_of,
    later,
    loop,
    read,
    read_block,
    sooner,
    uniform,
)
from crowdship_jax.search.legs import Ahead, Leg, LegTable, origin_of


class Placement(NamedTuple):
    cost: Array  # [] the rise in the route's cost
    pickup_after: Array  # [] a slot; -1 if no place was found
    delivery_after: Array  # [] a slot, which may be the pickup's
    work: Array  # [] as in LegTable


class Scope(NamedTuple):
    """Where and how to look."""

    ceiling: Array  # [] only cheaper places count
    breadth: Array  # [] how many of the nearby blocks; more than are listed means every block
    home: Array  # [] a slot whose block is looked at in any case; negative for none
    blink: Array  # [] the chance to overlook a leg
    opening_share: Array  # [] of an idle courier's fixed cost that this request has to bear


class _Stop(NamedTuple):
    place: Place
    earliest: Array
    latest: Array
    service: Array

    def leave(self, arrival: Array) -> Array:
        return later(arrival, self.earliest) + self.service


def _stop(layout: Layout, slot: Array) -> _Stop:
    def fact(row: int) -> Array:
        return read(layout.facts, row, slot)

    return _Stop(layout.place(fact), fact(Fact.EARLIEST), fact(Fact.LATEST), fact(Fact.SERVICE))


def cheapest_placement(
    layout: Layout, table: LegTable, pickup: Array, scope: Scope, rng: Array
) -> Placement:
    delivery = read(layout.facts, Fact.PARTNER, pickup).astype(np.int32)
    weight = read(layout.facts, Fact.LOAD, pickup)
    first, last = _stop(layout, pickup), _stop(layout, delivery)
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
        return keyed(cost, allowed)

    def follow(anchor: Array, is_seen: Array, best: Placement) -> Placement:
        """Try every place for the delivery, with the pickup right after `anchor`."""
        pace, pay = read(table.legs, Leg.PACE, anchor), read(table.legs, Leg.PAY, anchor)
        here = _stop(layout, anchor).place
        approach = layout.distance(here, first.place)
        clock = first.leave(read(table.legs, Leg.DEPARTURE, anchor) + pace * approach)
        fixed = pay * service + scope.opening_share * read(table.legs, Leg.OPENING, anchor)

        def ride_on(carry: tuple) -> tuple:
            _, slot, at, clock, detour, late, best = carry
            leg = partial(lambda row: read(table.legs, row, slot))
            here, there = _stop(layout, at).place, layout.place(leg, Leg.PLACE)
            detour -= leg(Leg.LENGTH)
            to_delivery = layout.distance(here, last.place)
            onward = layout.distance(last.place, there) * leg(Leg.REACH)
            delivered = last.leave(clock + pace * to_delivery)
            deadline = read(table.ahead, Ahead.DEADLINE, slot)
            cost = pay * pace * (detour + to_delivery + onward) + fixed
            better = (delivered <= last.latest) & (delivered + pace * onward <= deadline)
            if has_targets:
                cost += late + late_cost(delivery, delivered)
                is_hopeful = better & (cost < best.cost)
                cost += _cost_of_delay(layout, table, slot, delivered + pace * onward, is_hopeful)
            better &= cost < best.cost
            best = Placement(
                jnp.where(better, cost, best.cost),
                jnp.where(better, anchor, best.pickup_after),
                jnp.where(better, at, best.delivery_after),
                best.work + 20,
            )
            length = layout.distance(here, there)
            following, arrival = read(table.successor, slot), clock + pace * length
            goes_on = arrival <= sooner(deadline, last.latest)
            goes_on &= read(table.ahead, Ahead.ROOM, slot) >= weight
            clock = _stop(layout, following).leave(arrival)
            if has_targets:
                planned = read(table.legs, Leg.DEPARTURE, following)
                late += late_cost(following, clock) - late_cost(following, planned)
            return goes_on, following, following, clock, detour + length, late, best

        is_seen &= rules.may_visit(layout.rules, origin_of(table, anchor), pickup)
        late = late_cost(pickup, clock) if has_targets else None
        carry = is_seen, anchor, pickup, clock, approach, late, best
        return loop(lambda c: c[0], ride_on, carry)[-1]

    everywhere = scope.breadth > layout.nearby.shape[1]
    ranks = jnp.where(everywhere, layout.num_blocks, jnp.minimum(scope.breadth, layout.num_blocks))

    def block_at(rank: Array) -> Array:
        block = jnp.where(everywhere, rank, read(layout.nearby, pickup // BLOCK, rank))
        return jnp.where(rank < 0, scope.home // BLOCK, block)

    def try_next(carry: tuple) -> tuple:
        """Follow the next promising leg: blocks from near to far, within each by bound."""
        rank, floor, best = carry
        ceiling = key_of(best.cost)

        def look(carry: tuple) -> tuple:
            rank, floor, _ = carry
            # Computing the bounds again is quicker than keeping them: it all stays in registers.
            keys = bounds(block_at(rank))
            key = jnp.where(keys >= floor, keys, NO_KEY).min()
            return rank + 1, jnp.uint32(0), key

        found, _, key = loop(
            lambda c: (c[2] >= ceiling) & (c[0] < ranks), look, (rank, floor, jnp.uint32(NO_KEY))
        )
        found -= key < ceiling
        best = best._replace(work=best.work + 24 * (found - rank) + 60)
        anchor = block_at(found) * BLOCK + lane_of(key)
        is_seen = (key < ceiling) & (uniform(rng, anchor) >= scope.blink)
        return found, key + 1, follow(anchor, is_seen, best)

    none = jnp.int32(-1)
    from_home = (scope.home >= 0) & (ranks < layout.num_blocks) & (ranks > 0)
    best = Placement(sooner(scope.ceiling, NEVER), none, none, jnp.float32(80))
    carry = -from_home.astype(np.int32), jnp.uint32(0), best
    return loop(lambda c: c[0] < ranks, try_next, carry)[2]


def _cost_of_delay(
    layout: Layout, table: LegTable, slot: Array, arrival: Array, is_wanted: Array
) -> Array:
    """The rise in late costs behind `slot` if its successor is reached at `arrival`."""

    def pass_on(carry: tuple) -> tuple:
        _, slot, arrival, rise = carry
        leg = partial(lambda row: read(table.legs, row, slot))
        departure, planned = _stop(layout, slot).leave(arrival), leg(Leg.DEPARTURE)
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
