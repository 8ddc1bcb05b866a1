"""The plan being edited: linked slots, with values that make insertion constant-time."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.kernel import read, write

UNSERVED = -1  # as a successor: the request is left to the backup vehicle
POOLED = -2  # it waits to be reinserted in this round
BARRED = 4 * NEVER  # as an opening cost: beyond any purse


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
    OPENING = 8  # the fixed cost, while the courier is idle; see `opening_of`
    REACH = 9  # the successor's, as is the place
    PLACE = 10


class Ahead(IntEnum):
    """The rows of `LegTable.ahead`: what the rest of the route allows."""

    DEADLINE = 0  # the latest arrival at the successor
    ROOM = 1  # free capacity after the successor; negative if the route ends there
    WINDOWS = 2  # the deadline if the shift had no end
    BUSY = 3  # minutes of riding and service from the arrival at the successor on
    SHIFT_END = 4


class CrowdVisit(IntEnum):
    """The rows of `LegTable.visits`: the route's latest pickup in a crowd, up to this slot."""

    CROWD = 0  # 0 if there is none
    SLOT = 1
    DEPARTURE = 2
    SLACK = 3  # minutes by which that departure can be put off
    ROOM = 4  # the least free capacity since


class FleetRows(NamedTuple):
    legs: Array  # [Span, slot]
    preload: Array  # [slot, dimension] at an origin
    departures: Array  # [slot] scratch space for driving a route


class LegTable(NamedTuple):
    successor: Array  # [slot] int32
    predecessor: Array  # [slot] int32
    legs: Array  # [Leg, slot]
    ahead: Array  # [Ahead, slot]
    wages: Array  # [slot] at an origin: the route's pay and late costs, NEVER if it breaks a rule
    work: Array  # [] about the nanoseconds spent, counted so that it does not depend on the machine
    visits: Array  # [CrowdVisit, slot]
    is_ample: Array  # [slot] at an origin: the route is long, and far from every limit
    fleet: Any = None  # `FleetRows`, with fleet rules


def origin_of(table: LegTable, slot: Array) -> Array:
    return read(table.legs, Leg.ORIGIN, slot).astype(np.int32)


def opening_of(
    layout: Layout, slot: Array, following: Array, arrival: Array, length: Array, fee: Array
) -> Array:
    """A leg between two pickups of one visit is barred: the legs to and from it stand for all."""
    if not layout.shares_places:
        return fee
    are_pickups = read(layout.facts, Fact.IS_PICKUP, slot) * read(
        layout.facts, Fact.IS_PICKUP, following
    )
    is_at_once = (length == 0) & (arrival >= read(layout.facts, Fact.EARLIEST, following))
    return jnp.where(is_at_once, fee + BARRED * are_pickups, fee)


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
