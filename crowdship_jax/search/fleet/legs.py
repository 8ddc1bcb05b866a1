"""A route's rows of the table under fleet rules."""

from __future__ import annotations

from enum import IntEnum
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.fleet.driving import (
    Driver,
    Errand,
    Load,
    Trip,
    Way,
    added,
    drive,
    leeway,
    load_at,
    place_of,
)
from crowdship_jax.search.fleet.facts import Contract
from crowdship_jax.search.kernel import loop, read, sooner, write, write_column
from crowdship_jax.search.tables import FleetRows, Leg, LegTable, opening_of


class Span(IntEnum):
    """The rows of `FleetRows.legs`, like those of `Leg`."""

    DISTANCE = 0
    MONEY = 1
    PAY_PER_DISTANCE = 2
    PROFILE = 3
    SERVICE_PAY = 4
    WAITING_PAY = 5
    PAY_PER_REQUEST = 6
    FINISH_BY = 7  # at the successor, if no break were to come
    STOPS_LEFT = 8  # of the whole route, as are the next; below 0 if it may take no request
    RIDING_LEFT = 9
    DISTANCE_LEFT = 10
    WAITING_COST = 11
    IS_INTRICATE = 12  # only driving it tells what an insertion does
    ROOM = 13  # and on, by dimension: on this leg, the least up to it, and the least from it on


def blank_rows(layout: Layout) -> FleetRows:
    slots, dimensions = layout.fleet.change.shape
    return FleetRows(
        legs=jnp.zeros((Span.ROOM + 3 * dimensions, slots), jnp.float32),
        preload=jnp.zeros((slots, dimensions), jnp.float32),
        departures=jnp.zeros(slots, jnp.float32),
    )


def refresh(layout: Layout, table: LegTable, origin: Array) -> LegTable:
    courier, fleet, successor = Driver.at(layout, origin), layout.fleet, table.successor
    rider, capacity = courier.rider, load_at(fleet.capacity, courier.number)
    dimensions, preload = len(capacity), _preload(layout, successor, origin)
    is_idle = read(successor, origin) >= layout.first_destination
    opening = jnp.where(is_idle, courier.fact(Fact.FIXED_COST), 0)
    pays = Contract.SERVICE_PAY, Contract.WAITING_PAY, Contract.PAY_PER_REQUEST
    rates = list(map(courier.term, pays))

    def note(trip: Trip, following: Array, way: Way, notes: tuple) -> tuple:
        aboard, position, least, legs, spans, predecessor = notes
        fact = partial(read, layout.facts)
        room = [space - load for space, load in zip(capacity, trip.load, strict=True)]
        least = list(map(sooner, least, room))
        column = [trip.clock, room[0], aboard, way.length, position, origin, rider.pace, rider.pay]
        fee = opening_of(layout, trip.slot, following, trip.clock, way.length, opening)
        column += [
            jnp.where(aboard > 0, fee, opening),
            fact(Fact.REACH, following),
            *place_of(layout, following),
        ]
        spans = write_column(spans, [*way[1:], *rider[2:], *rates], trip.slot)
        spans = write_column(spans, [*room, *least], trip.slot, Span.ROOM)
        is_pair = fact(Fact.PARTNER, following) != following
        aboard += is_pair * (2 * fact(Fact.IS_PICKUP, following) - 1)
        legs = write_column(legs, column, trip.slot)
        return aboard, position + 1, least, legs, spans, write(predecessor, trip.slot, following)

    zero, rows = np.float32(0), table.fleet
    notes = zero, zero, capacity, table.legs, rows.legs, table.predecessor
    trip, wages, departures, (_, legs_made, _, legs, spans, predecessor) = drive(
        courier, partial(read, successor), preload, rows.departures, note, notes, gives_up=False
    )
    requests, stops, *left = leeway(courier, trip)
    totals = [
        jnp.where(requests >= 1, stops, -1),
        *left,
        rates[1] * trip.waiting,
        trip.is_intricate,
    ]
    shift_end = read(layout.facts, Fact.LATEST, trip.slot)

    def backward(carry: tuple) -> tuple:
        following, room, finish_by, rest, least, ahead, spans = carry
        slot = read(predecessor, following)
        job, ride = Errand.at(layout, following, slot), rider.pace * read(legs, Leg.LENGTH, slot)
        deadline = Errand.at(layout, following, None).last_arrival(finish_by)
        rest += job.minutes
        ahead = write_column(ahead, [deadline, room, deadline, rest, shift_end], slot)
        own = [read(spans, Span.ROOM + dimension, slot) for dimension in range(dimensions)]
        least, free, at = settled((list(map(sooner, least, own)), own[0], slot))
        spans = write_column(spans, [finish_by, *totals], at, Span.FINISH_BY)
        spans = write_column(spans, least, at, Span.ROOM + 2 * dimensions)
        return slot, free, job.last_arrival(finish_by) - ride, rest + ride, least, ahead, spans

    carry = trip.slot, np.float32(-NEVER), shift_end, zero, capacity, table.ahead, spans
    *_, ahead, spans = loop(lambda c: c[0] != origin, backward, carry)
    preloads = rows.preload
    for dimension, load in enumerate(preload):
        preloads = write(preloads, load, origin, dimension)
    return table._replace(
        predecessor=predecessor,
        legs=legs,
        ahead=ahead,
        wages=write(table.wages, wages, origin),
        work=table.work + 80 + 50 * legs_made,
        fleet=FleetRows(spans, preloads, departures),
    )


def _preload(layout: Layout, successor: Array, origin: Array) -> Load:
    def add(carry: tuple) -> tuple:
        more = load_at(layout.fleet.preload, carry[0])
        return read(successor, carry[0]), added(carry[1], more)

    carry = read(successor, origin), [np.float32(0)] * layout.fleet.preload.shape[1]
    return loop(lambda c: c[0] < layout.first_destination, add, carry)[1]
