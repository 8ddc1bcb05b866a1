"""Keep a changed route's rows of the table up to date."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search import rules
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.fleet import legs as fleet_legs
from crowdship_jax.search.kernel import later, loop, read, sooner, write, write_column
from crowdship_jax.search.tables import BARRED, Ahead, CrowdVisit, Leg, LegTable, opening_of

AMPLE, LONG_ROUTE = 1e4, 48  # minutes or weight to spare, and stops


def blank_table(layout: Layout, successor: Array) -> LegTable:
    """To be filled by `refresh` for each courier."""
    slots = len(successor)
    return LegTable(
        successor=successor,
        predecessor=jnp.full(slots, layout.spare, jnp.int32),
        legs=jnp.zeros((Leg.PLACE + layout.axes, slots), jnp.float32),
        ahead=jnp.zeros((len(Ahead), slots), jnp.float32),
        wages=jnp.zeros(slots, jnp.float32),
        work=jnp.float32(0),
        visits=jnp.zeros((len(CrowdVisit), slots), jnp.float32),
        is_ample=jnp.zeros(slots, bool),
        fleet=layout.fleet and fleet_legs.blank_rows(layout),
    )


def refresh(layout: Layout, table: LegTable, origin: Array) -> LegTable:
    """Recompute one route from its successors."""
    renew = fleet_legs.refresh if layout.fleet else _refresh_basic
    table = renew(layout, table, origin)
    return _note_visits(layout, table, origin) if layout.shares_places else table


def _refresh_basic(layout: Layout, table: LegTable, origin: Array) -> LegTable:
    facts, successor = layout.facts, table.successor
    courier = partial(_fact, facts, origin)
    pace, pay = courier(Fact.PACE), courier(Fact.PAY)
    is_idle = read(successor, origin) >= layout.first_destination
    opening = jnp.where(is_idle, courier(Fact.FIXED_COST), 0)
    riding = jnp.where(is_idle, np.float32(0), np.float32(1))

    def forward(carry: tuple) -> tuple:
        slot, clock, room, aboard, busy, position, margin, late, legs, predecessor = carry
        following = read(successor, slot)
        there = partial(_fact, facts, following)
        target = layout.place(there)
        here = layout.place(partial(_fact, facts, slot))
        length = layout.distance(here, target) * there(Fact.REACH) * riding
        fee = opening_of(layout, slot, following, clock, length, opening)
        column = [clock, room, aboard, length, position, origin, pace, pay, fee]
        legs = write_column(legs, [*column, there(Fact.REACH), *target], slot)
        predecessor = write(predecessor, slot, following)
        clock = later(clock + pace * length, there(Fact.EARLIEST)) + there(Fact.SERVICE)
        room = room - there(Fact.LOAD)
        aboard = aboard + 2 * there(Fact.IS_PICKUP) - 1
        busy = busy + pace * length + there(Fact.SERVICE)
        margin = sooner(margin, sooner(there(Fact.LATEST) - clock, room))
        margin = jnp.where(rules.may_visit(layout.rules, origin, following), margin, -1)
        late = layout.nudged(late, length)
        if rules.has_targets(layout.rules):
            late += rules.late_cost(layout.rules, following, clock)
        return following, clock, room, aboard, busy, position + 1, margin, late, legs, predecessor

    zero = jnp.float32(0)
    carry: tuple = origin, courier(Fact.EARLIEST), courier(Fact.LOAD), zero, zero, zero
    carry += np.float32(NEVER), zero
    end, _, _, _, busy, legs_made, margin, late, legs, predecessor = loop(
        lambda c: c[0] < layout.first_destination, forward, (*carry, table.legs, table.predecessor)
    )

    def backward(carry: tuple) -> tuple:
        following, room, windows, rest, ahead = carry
        slot = read(predecessor, following)
        deadline = sooner(windows, shift_end - rest)
        ahead = write_column(ahead, [deadline, room, windows, rest, shift_end], slot)
        here = partial(_fact, facts, slot)
        ride, service = pace * read(legs, Leg.LENGTH, slot), here(Fact.SERVICE)
        windows = sooner(windows - ride, here(Fact.LATEST)) - service
        return slot, read(legs, Leg.ROOM, slot), windows, rest + ride + service, ahead

    shift_end = read(facts, Fact.LATEST, end)
    carry = end, np.float32(-NEVER), np.float32(NEVER), zero, table.ahead
    ahead = loop(lambda c: c[0] != origin, backward, carry)[-1]
    cost = pay * busy + late
    wages = write(table.wages, jnp.where((margin >= 0) | is_idle, cost, NEVER), origin)
    is_ample, work = table.is_ample, table.work + 40 + 18 * legs_made
    if layout.shares_places:
        is_ample = write(is_ample, (margin >= AMPLE) & (legs_made > LONG_ROUTE), origin)
        work += 4 * layout.has_crowded_pickups * legs_made
    return LegTable(successor, predecessor, legs, ahead, wages, work, table.visits, is_ample)


def _note_visits(layout: Layout, table: LegTable, origin: Array) -> LegTable:
    def note(carry: tuple) -> tuple:
        slot, latest, visits = carry
        leg = partial(_fact, table.legs, slot)
        crowd = read(layout.crowd, slot) * read(layout.facts, Fact.IS_PICKUP, slot)
        arrival = leg(Leg.DEPARTURE) + leg(Leg.PACE) * leg(Leg.LENGTH)
        slack = read(table.ahead, Ahead.DEADLINE, slot) - arrival
        own = [crowd, slot.astype(np.float32), leg(Leg.DEPARTURE), slack, leg(Leg.ROOM)]
        latest = [*latest[:-1], sooner(latest[-1], leg(Leg.ROOM))]
        latest = [jnp.where(crowd > 0, new, old) for new, old in zip(own, latest, strict=True)]
        return read(table.successor, slot), latest, write_column(visits, latest, slot)

    end = jnp.where(layout.has_crowded_pickups, layout.first_destination, 0)
    carry = origin, [np.float32(0)] * len(CrowdVisit), table.visits
    return table._replace(visits=loop(lambda c: c[0] < end, note, carry)[-1])


def patch_after(layout: Layout, table: LegTable, stop: Array, anchor: Array) -> LegTable:
    """After `put_after` on an ample route: mend the geometry, and leave times and loads stale."""
    place = layout.place(partial(_fact, layout.facts, stop))
    legs, ahead, visits = (
        [read(rows, row, anchor) for row in range(len(rows))]
        for rows in (table.legs, table.ahead, table.visits)
    )
    approach = layout.distance(layout.place(partial(_fact, layout.facts, anchor)), place)
    legs[Leg.LENGTH] = layout.distance(place, legs[Leg.PLACE :]) * legs[Leg.REACH]
    is_pickup = [read(layout.facts, Fact.IS_PICKUP, slot) > 0 for slot in (anchor, stop)]
    fee = jnp.where((approach == 0) & is_pickup[0] & is_pickup[1], BARRED, 0)
    legs, ahead, visits, stop, anchor = settled((legs, ahead, visits, stop, anchor))
    changed: dict[int, Any] = {
        Leg.LENGTH: approach,
        Leg.OPENING: fee,
        Leg.REACH: 1,
        **dict(enumerate(place, Leg.PLACE)),
    }
    rows = write_column(table.legs, legs, stop)
    for row, value in changed.items():
        rows = write(rows, value, row, anchor)
    predecessor = write(table.predecessor, anchor, stop)
    return table._replace(
        predecessor=write(predecessor, stop, read(table.successor, stop)),
        legs=rows,
        ahead=write(write_column(table.ahead, ahead, stop), legs[Leg.ROOM], Ahead.ROOM, anchor),
        visits=write_column(table.visits, visits, stop),
        work=table.work + 40,
    )


def _fact(facts: Array, slot: Array, row: int) -> Array:
    return read(facts, row, slot)
