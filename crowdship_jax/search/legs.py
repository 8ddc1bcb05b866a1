"""The plan being edited: linked slots, with values that make insertion constant-time."""

from __future__ import annotations

from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search import rules
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.kernel import later, loop, read, sooner, write, write_column

UNSERVED = -1  # as a successor: the request is left to the backup vehicle
POOLED = -2  # it waits to be reinserted in this round


class Leg(IntEnum):
    """The rows of `LegTable.legs`: the way from a slot to its successor."""

    DEPARTURE = 0
    ROOM = 1  # free capacity
    ABOARD = 2  # number of requests
    LENGTH = 3  # distance; 0 for an idle courier, who does not ride
    POSITION = 4  # on the route; the origin is 0
    ORIGIN = 5  # the route's first slot
    PACE = 6
    PAY = 7
    OPENING = 8  # the fixed cost, while the courier is idle
    REACH = 9  # the successor's, as is the place
    PLACE = 10


class Ahead(IntEnum):
    """The rows of `LegTable.ahead`: what the rest of the route allows."""

    DEADLINE = 0  # the latest arrival at the successor
    ROOM = 1  # free capacity after the successor; negative if the route ends there
    WINDOWS = 2  # the deadline if the shift had no end
    BUSY = 3  # minutes of riding and service from the arrival at the successor on
    SHIFT_END = 4


class LegTable(NamedTuple):
    successor: Array  # [slot] int32
    predecessor: Array  # [slot] int32
    legs: Array  # [Leg, slot]
    ahead: Array  # [Ahead, slot]
    wages: Array  # [slot] at an origin: the route's pay and late costs, NEVER if it breaks a rule
    work: Array  # [] about the nanoseconds spent, counted so that it does not depend on the machine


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
    )


def origin_of(table: LegTable, slot: Array) -> Array:
    return read(table.legs, Leg.ORIGIN, slot).astype(np.int32)


def refresh(layout: Layout, table: LegTable, origin: Array) -> LegTable:
    """Recompute one route from its successors."""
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
        column = [clock, room, aboard, length, position, origin, pace, pay, opening]
        legs = write_column(legs, [*column, there(Fact.REACH), *target], slot)
        predecessor = write(predecessor, slot, following)
        clock = later(clock + pace * length, there(Fact.EARLIEST)) + there(Fact.SERVICE)
        room = room - there(Fact.LOAD)
        aboard = aboard + 2 * there(Fact.IS_PICKUP) - 1
        busy = busy + pace * length + there(Fact.SERVICE)
        margin = sooner(margin, sooner(there(Fact.LATEST) - clock, room))
        margin = jnp.where(rules.may_visit(layout.rules, origin, following), margin, -1)
        if rules.has_targets(layout.rules):
            late += rules.late_cost(layout.rules, following, clock)
        return following, clock, room, aboard, busy, position + 1, margin, late, legs, predecessor

    zero = jnp.float32(0)
    carry: tuple = origin, courier(Fact.EARLIEST), courier(Fact.LOAD), *[zero] * 5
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
    cost = pay * busy + late if rules.has_targets(layout.rules) else pay * busy
    wages = write(table.wages, jnp.where((margin >= 0) | is_idle, cost, NEVER), origin)
    return LegTable(successor, predecessor, legs, ahead, wages, table.work + 40 + 18 * legs_made)


def _fact(facts: Array, slot: Array, row: int) -> Array:
    return read(facts, row, slot)


def take_out(layout: Layout, table: LegTable, stop: Array) -> LegTable:
    """Unlink a stop, served or not, and mark it as pooled."""
    before, after = settled((read(table.predecessor, stop), read(table.successor, stop)))
    before, after = (jnp.where(after >= 0, slot, layout.spare) for slot in (before, after))
    return table._replace(
        successor=write(write(table.successor, after, before), POOLED, stop),
        predecessor=write(table.predecessor, before, after),
    )


def put_after(table: LegTable, stop: Array, anchor: Array) -> LegTable:
    """Link a stop in; predecessors are left for `refresh`."""
    successor = write(table.successor, read(table.successor, anchor), stop)
    return table._replace(successor=write(successor, stop, anchor))
