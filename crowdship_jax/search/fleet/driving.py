"""A route driven from its origin under every rule. It mirrors model/driving.py."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search import rules
from crowdship_jax.search.blocks import Fact, Layout, Place
from crowdship_jax.search.fleet.facts import Contract, Duty
from crowdship_jax.search.kernel import later, loop, read, sooner, write

Load = list[Array]  # by dimension


class Way(NamedTuple):
    """A leg, or a sum of legs."""

    length: Array  # as `Layout.distance` gives it: minutes, at a pace of 1
    distance: Array
    money: Array

    def plus(self, other: Way, factor: Any = 1) -> Way:
        return Way._make(mine + factor * theirs for mine, theirs in zip(self, other, strict=True))


class LegRates(NamedTuple):
    """What prices a leg. The values may be vectors."""

    pace: Array
    pay: Array
    pay_per_distance: Array
    profile: Array

    def way(self, layout: Layout, source: Place, target: Place, share: Any = 1) -> Way:
        def look_up(key: str) -> Any:
            is_there = key in layout.instance.rules
            return layout.look_up(key, self.profile, source, target) if is_there else np.float32(0)

        length = layout.distance(source, target, self.profile)
        distance = length if layout.instance.minutes is None else look_up("distances")
        money = self.pay * self.pace * length + self.pay_per_distance * distance
        return Way(length * share, distance * share, (money + look_up("leg_costs")) * share)


class Driver(NamedTuple):
    layout: Layout
    origin: Array
    number: Array

    @classmethod
    def at(cls, layout: Layout, origin: Array) -> Driver:
        return cls(layout, origin, read(layout.node, origin) - 2 * layout.instance.num_requests)

    def fact(self, row: int) -> Array:
        return read(self.layout.facts, row, self.origin)

    def term(self, column: int) -> Array:
        return read(self.layout.fleet.couriers, self.number, column)

    @property
    def rider(self) -> LegRates:
        terms = self.term(Contract.PAY_PER_DISTANCE), self.term(Contract.PROFILE)
        return LegRates(self.fact(Fact.PACE), self.fact(Fact.PAY), *terms)


def place_of(layout: Layout, slot: Array) -> Place:
    return layout.place(lambda row: read(layout.facts, row, slot))


def load_at(table: Array, *index: Array) -> Load:
    return [read(table, *index, dimension) for dimension in range(table.shape[-1])]


def added(first: Load, second: Load) -> Load:
    return [one + other for one, other in zip(first, second, strict=True)]


def least_room(room: Load, load: Load) -> Array:
    least = room[0] - load[0]
    for space, amount in zip(room[1:], load[1:], strict=True):
        least = sooner(least, space - amount)
    return least


def _first_fit(windows: Array, index: tuple, ready: Array, minutes: Array) -> Array:
    """The earliest begin from which `minutes` fit into a window; NEVER if there is none."""
    best = jnp.float32(NEVER)
    for number in range(windows.shape[-2]):
        begin = later(ready, read(windows, *index, number, 0))
        fits = begin + minutes <= read(windows, *index, number, 1)
        best = jnp.where(fits & (begin < best), begin, best)
    return best


class Errand(NamedTuple):
    """The work at a stop, for a courier who comes from a given one."""

    layout: Layout
    slot: Array
    minutes: Array
    in_window: Array

    @classmethod
    def at(cls, layout: Layout, slot: Array, before: Array | None) -> Errand:
        """Without `before` there is no set-up."""
        duty, service = partial(read, layout.fleet.stops), read(layout.facts, Fact.SERVICE, slot)
        if before is None:
            return cls(layout, slot, service, service)
        is_new = duty(slot, Duty.SITE) != duty(before, Duty.SITE)
        setups = (duty(slot, column) for column in (Duty.SETUP, Duty.SETUP_IN_WINDOW))
        return cls(layout, slot, *(service + jnp.where(is_new, setup, 0) for setup in setups))

    def begin(self, arrival: Array) -> Array:
        """NEVER if that is too late."""
        return _first_fit(self.layout.fleet.windows, (self.slot,), arrival, self.in_window)

    def last_arrival(self, finish_by: Array) -> Array:
        windows, last = self.layout.fleet.windows, jnp.float32(-NEVER)
        for number in range(windows.shape[1]):
            closes = read(windows, self.slot, number, 1)
            begin = sooner(finish_by - self.minutes, closes - self.in_window)
            is_open = begin >= read(windows, self.slot, number, 0)
            last = jnp.where(is_open & (begin > last), begin, last)
        return last


class Trip(NamedTuple):
    """A route so far."""

    slot: Array
    clock: Array
    load: Load
    travel: Way
    charges: Array  # all but the travel's, the waiting's and the fixed cost
    waiting: Array  # minutes that count
    requests: Array
    stops: Array
    breaks: Array  # taken
    margin: Array  # below 0 once a rule is broken
    is_intricate: Array


def drive(
    courier: Driver,
    successor_of: Callable[[Array], Array],
    preload: Load,
    departures: Array,
    note: Callable[[Trip, Array, Way, Any], Any],
    notes: Any,
    gives_up: bool,
) -> tuple[Trip, Array, Array, Any]:
    """The whole trip, its wages or NEVER, `departures` [slot] overwritten, and the notes.

    `note` sees the trip before each leg, the slot that the leg leads to, and its way.
    """
    layout, rider, zero = courier.layout, courier.rider, jnp.float32(0)
    capacity = load_at(layout.fleet.capacity, courier.number)
    works = successor_of(courier.origin) < layout.first_destination

    def ride_leg(carry: tuple) -> tuple:
        trip, departures, notes = carry
        stop = successor_of(trip.slot)
        fact, duty = partial(read, layout.facts), partial(read, layout.fleet.stops, stop)
        is_real, is_end = duty(Duty.IS_REAL) > 0, stop >= layout.first_destination
        share = jnp.where(is_end, fact(Fact.REACH, stop) * works, duty(Duty.IS_REAL))
        way = rider.way(layout, place_of(layout, trip.slot), place_of(layout, stop), share)
        notes = note(trip, stop, way, notes)

        job, ride = Errand.at(layout, stop, trip.slot), rider.pace * way.length
        load = added(trip.load, load_at(layout.fleet.change, stop))
        due = jnp.where(is_real | (is_end & works), courier.term(Contract.BREAKS), 0)
        breaks, begin, rested = _take_breaks(courier, trip, job, ride, load, due, is_end)
        clock = begin + job.minutes
        is_paid = is_real & (trip.stops + courier.term(Contract.HAS_BEGUN) > 0)

        partner = fact(Fact.PARTNER, stop).astype(np.int32)
        loaded = jnp.where(partner == stop, courier.fact(Fact.EARLIEST), read(departures, partner))
        ridden, stop = settled((clock - loaded, stop))
        margin = jnp.where(is_real, duty(Duty.MAX_RIDE) - ridden, 0)
        margin = sooner(sooner(trip.margin, margin), least_room(capacity, load))
        is_allowed = rules.may_visit(layout.rules, courier.origin, stop) & (begin < NEVER)
        charges = courier.term(Contract.SERVICE_PAY) * job.minutes
        charges += duty(Duty.LATE_COST) * later(clock - duty(Duty.TARGET), 0)
        trip = Trip(
            slot=stop,
            clock=clock,
            load=load,
            travel=trip.travel.plus(way),
            charges=layout.nudged(trip.charges + charges, way.length),
            waiting=trip.waiting + jnp.where(is_paid, begin - trip.clock - ride - rested, 0),
            requests=trip.requests + fact(Fact.IS_PICKUP, stop),
            stops=trip.stops + duty(Duty.IS_REAL),
            breaks=breaks,
            margin=jnp.where(is_allowed, margin, -1),
            is_intricate=trip.is_intricate + duty(Duty.IS_INTRICATE),
        )
        return trip, write(departures, clock, stop), notes

    def goes_on(carry: tuple) -> Array:
        is_under_way = carry[0].slot < layout.first_destination
        return is_under_way & (carry[0].margin >= 0) if gives_up else is_under_way

    start, nowhere = courier.fact(Fact.EARLIEST), Way(zero, zero, zero)
    is_intricate = courier.term(Contract.BREAKS) + courier.term(Contract.WAITING_PAY)
    margin = least_room(capacity, preload)
    trip = Trip._make([courier.origin, start, preload, nowhere, *[zero] * 5, margin, is_intricate])
    trip, departures, notes = loop(goes_on, ride_leg, (trip, departures, notes))
    wages = trip.travel.money + trip.charges + courier.term(Contract.WAITING_PAY) * trip.waiting
    wages += courier.term(Contract.PAY_PER_REQUEST) * trip.requests
    is_feasible = trip.margin >= 0
    for spare in leeway(courier, trip):
        is_feasible &= spare >= 0
    return trip, jnp.where(works, jnp.where(is_feasible, wages, NEVER), 0), departures, notes


def leeway(courier: Driver, trip: Trip) -> tuple[Array, Array, Array, Array]:
    """What a whole route leaves of the limits on requests, stops, riding and distance."""
    return (
        courier.term(Contract.MAX_REQUESTS) - trip.requests,
        courier.term(Contract.MAX_STOPS) - trip.stops,
        courier.term(Contract.MAX_RIDING) - courier.fact(Fact.PACE) * trip.travel.length,
        courier.term(Contract.MAX_DISTANCE) - trip.travel.distance,
    )


def _take_breaks(
    courier: Driver, trip: Trip, job: Errand, ride: Array, after: Load, due: Array, is_end: Array
) -> tuple[Array, Array, Array]:
    """Those of one leg. How many are then taken, when the work begins, and the rest taken."""
    layout, fleet = courier.layout, courier.layout.fleet
    tie = jnp.abs(layout.instance.time_tolerance)

    def consider(carry: tuple) -> tuple:
        _, taken, clock, ride, rested, works_at = carry
        index = courier.number, taken.astype(np.int32)
        minutes, limit = read(fleet.break_minutes, *index), load_at(fleet.break_loads, *index)
        stop_ends = works_at + job.minutes
        stop_first = _first_fit(fleet.break_windows, index, stop_ends, minutes) + minutes
        begin = _first_fit(fleet.break_windows, index, clock, minutes)
        works_later = job.begin(later(begin, clock + ride) + minutes)
        break_first = works_later + job.minutes
        is_open = begin <= stop_ends + tie
        last_stop = read(layout.facts, Fact.LATEST, job.slot) - job.in_window
        on_a_tie = is_open & (read(fleet.break_last, *index) < last_stop - tie)
        goes = jnp.where(
            jnp.abs(break_first - stop_first) > tie, break_first < stop_first, on_a_tie
        )
        stays = read(fleet.stops, job.slot, Duty.LOAD_STAYS) > 0
        goes = jnp.where(least_room(limit, after) < 0, stays | is_open, goes)
        is_allowed = least_room(limit, trip.load) >= 0
        goes = is_end | (is_allowed & ((stop_first >= NEVER) | (goes & (break_first < NEVER))))
        return (
            goes,
            taken + goes,
            jnp.where(goes, jnp.where(is_allowed, begin + minutes, NEVER), clock),
            jnp.where(goes, later(ride - (begin - clock), 0), ride),
            jnp.where(goes, rested + minutes, rested),
            jnp.where(goes, jnp.where(is_allowed, works_later, NEVER), works_at),
        )

    works_at = job.begin(trip.clock + ride)
    matters_from = read(fleet.break_from, courier.number, trip.breaks.astype(np.int32))
    is_near = is_end | (works_at + job.minutes + tie >= matters_from)
    carry = is_near, trip.breaks, trip.clock, ride, np.float32(0), works_at
    _, taken, _, _, rested, works_at = loop(lambda c: c[0] & (c[1] < due), consider, carry)
    return taken, works_at, rested
