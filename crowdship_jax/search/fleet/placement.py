"""The cheapest feasible place for one request under fleet rules.

Loads, windows, set-up, limits and pay are known from the table in constant time a candidate. Where
breaks, ride times, targets or paid waiting matter too, a candidate that would be the best so far is
driven to the end.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search import rules
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.fleet.driving import (
    Driver,
    Errand,
    LegRates,
    Load,
    Way,
    added,
    drive,
    least_room,
    load_at,
    place_of,
)
from crowdship_jax.search.fleet.facts import Contract, Duty
from crowdship_jax.search.fleet.legs import Span
from crowdship_jax.search.kernel import keyed, later, loop, read, read_block, sooner, when
from crowdship_jax.search.stops import Placement, Scope, stop_at
from crowdship_jax.search.tables import Ahead, Leg, LegTable, origin_of

ON_LEG, UP_TO, FROM_ON = range(3)  # the kinds of room in `Span`


class FleetInsertion:
    """A request with one stop is its own delivery, and its pickup does nothing."""

    def __init__(self, layout: Layout, table: LegTable, pickup: Array, scope: Scope) -> None:
        self.layout, self.table, self.pickup, self.scope = layout, table, pickup, scope
        fleet = layout.fleet
        self.delivery = read(layout.facts, Fact.PARTNER, pickup).astype(np.int32)
        self.is_pair = self.delivery != pickup
        self.first, self.last = stop_at(layout, pickup), stop_at(layout, self.delivery)
        setups = (read(fleet.stops, slot, Duty.LEAST_SETUP) for slot in (pickup, self.delivery))
        self.least_work = (
            self.first.service + next(setups) + self.is_pair * (self.last.service + next(setups))
        )
        self.has_pickup = self.is_pair * read(fleet.stops, pickup, Duty.IS_REAL)
        self.preload = load_at(fleet.preload, pickup)
        self.carried = [self.is_pair * amount for amount in load_at(fleet.change, pickup)]
        self.kept = added(added(self.preload, self.carried), load_at(fleet.change, self.delivery))

    def _has_room(self, span: Any, kind: int, load: Load) -> Array:
        room = [span(Span.ROOM + kind * len(load) + axis) for axis in range(len(load))]
        return least_room(room, load) >= 0

    def _late_cost(self, slot: Array, departure: Array) -> Array:
        duty = partial(read, self.layout.fleet.stops, slot)
        return duty(Duty.LATE_COST) * later(departure - duty(Duty.TARGET), 0)

    def bounds(self, block: Array) -> Array:
        layout, table, first, last = self.layout, self.table, self.first, self.last
        leg = partial(read_block, table.legs, block=block)
        span = partial(read_block, table.fleet.legs, block=block)
        deadline, pace = read_block(table.ahead, Ahead.DEADLINE, block), leg(Leg.PACE)
        rider = LegRates(pace, leg(Leg.PAY), span(Span.PAY_PER_DISTANCE), span(Span.PROFILE))
        here = layout.place(partial(read_block, layout.facts, block=block))
        there = layout.place(leg, Leg.PLACE)
        approach = rider.way(layout, here, first.place, self.has_pickup + ~self.is_pair)
        rejoin = rider.way(layout, first.place, there)
        direct = rider.way(layout, first.place, last.place, self.is_pair)
        onward = rider.way(layout, last.place, there, leg(Leg.REACH))

        picked = first.leave(leg(Leg.DEPARTURE) + pace * approach.length)
        delivered = jnp.where(self.is_pair, last.leave(picked + pace * direct.length), picked)
        at_once = (delivered <= last.latest) & (delivered + pace * onward.length <= deadline)
        at_once &= self._has_room(span, FROM_ON, self.kept)
        riding = self.is_pair & (picked + pace * rejoin.length <= sooner(deadline, last.latest))
        riding &= read_block(table.ahead, Ahead.ROOM, block) >= self.carried[0]
        ways = zip(rejoin, direct.plus(onward), strict=True)
        detour = approach.plus(Way._make(jnp.where(riding, *pair) for pair in ways))
        minutes = pace * (detour.length - leg(Leg.LENGTH))
        service = self.least_work
        cost = detour.money - span(Span.MONEY) + span(Span.SERVICE_PAY) * service
        cost += self.scope.opening_share * leg(Leg.OPENING) + self._late_cost(
            self.delivery, delivered
        )
        cost += span(Span.PAY_PER_REQUEST)
        cost -= sooner(span(Span.WAITING_COST), span(Span.WAITING_PAY) * (minutes + service))

        allowed = (
            (at_once | riding) & (picked <= first.latest) & (minutes <= span(Span.RIDING_LEFT))
        )
        allowed &= detour.distance - span(Span.DISTANCE) <= span(Span.DISTANCE_LEFT)
        allowed &= span(Span.STOPS_LEFT) >= 1 + self.has_pickup
        allowed &= self._has_room(span, ON_LEG, self.carried)
        allowed &= self._has_room(span, UP_TO, self.preload)
        allowed &= leg(Leg.OPENING) <= self.scope.purse
        return keyed(cost, allowed & (read_block(table.successor[None], 0, block) >= 0))

    def follow(self, anchor: Array, is_seen: Array, best: Placement) -> Placement:
        """Try every place for the delivery, with the pickup right after `anchor`."""
        layout, table, pickup, delivery = self.layout, self.table, self.pickup, self.delivery
        courier = Driver.at(layout, origin_of(table, anchor))
        rider, service_pay = courier.rider, courier.term(Contract.SERVICE_PAY)

        def route(row: int, slot: Array = anchor) -> Array:
            return read(table.fleet.legs, row, slot)

        approach = rider.way(layout, place_of(layout, anchor), self.first.place, self.has_pickup)
        loading, free = Errand.at(layout, pickup, anchor), read(table.legs, Leg.DEPARTURE, anchor)
        picked = loading.begin(free + rider.pace * approach.length) + loading.minutes
        loaded = jnp.where(self.is_pair, picked, courier.fact(Fact.EARLIEST))
        done_by = loaded + read(layout.fleet.stops, delivery, Duty.MAX_RIDE)
        # A break may yet put the pickup off.
        done_by = jnp.where(self.is_pair & (courier.term(Contract.BREAKS) > 0), NEVER, done_by)
        done_by = sooner(done_by, NEVER / 2)
        lumps = self.scope.opening_share * read(table.legs, Leg.OPENING, anchor)
        if self.scope.spread is not None:
            lumps += self.scope.spread * read(layout.seat_cost, courier.origin)
        fixed = lumps + courier.term(Contract.PAY_PER_REQUEST)
        fixed = layout.nudged(fixed, approach.length)
        fixed += jnp.where(self.is_pair, self._late_cost(pickup, picked), 0)
        is_intricate = route(Span.IS_INTRICATE) + read(
            layout.fleet.stops, pickup, Duty.IS_INTRICATE
        )

        def cost_of(detour: Way, work: Array) -> Array:
            saved = route(Span.WAITING_PAY) * (rider.pace * detour.length + work)
            return (
                detour.money + service_pay * work + fixed - sooner(saved, route(Span.WAITING_COST))
            )

        def ride_on(carry: tuple) -> tuple:
            _, slot, at, clock, detour, work, best = carry
            following, here = read(table.successor, slot), place_of(layout, at)
            there, reach = place_of(layout, following), read(table.legs, Leg.REACH, slot)
            old = (
                read(table.legs, Leg.LENGTH, slot),
                route(Span.DISTANCE, slot),
                route(Span.MONEY, slot),
            )
            detour, work = (
                detour.plus(Way(*old), -1),
                work - Errand.at(layout, following, slot).minutes,
            )

            to_delivery = rider.way(layout, here, self.last.place)
            onward = rider.way(layout, self.last.place, there, reach)
            unloading, resuming = (
                Errand.at(layout, delivery, at),
                Errand.at(layout, following, delivery),
            )
            delivered = unloading.begin(clock + rider.pace * to_delivery.length) + unloading.minutes
            resumed = resuming.begin(delivered + rider.pace * onward.length) + resuming.minutes
            whole = detour.plus(to_delivery).plus(onward)
            cost = cost_of(whole, work + unloading.minutes + resuming.minutes)
            cost += self._late_cost(delivery, delivered)
            cost = layout.nudged(cost, to_delivery.length)
            better = (delivered <= done_by) & (resumed <= route(Span.FINISH_BY, slot))
            better &= rider.pace * whole.length <= route(Span.RIDING_LEFT)
            better &= whole.distance <= route(Span.DISTANCE_LEFT)
            better &= self._has_room(partial(route, slot=slot), FROM_ON, self.kept)
            best = best._replace(work=best.work + 60)
            cost, best = when(
                better & (cost < best.cost) & (is_intricate > 0),
                lambda old: self._driven(courier, anchor, at, lumps, old[1]),
                (cost, best),
            )
            better &= cost < best.cost
            best = best._replace(
                cost=jnp.where(better, cost, best.cost),
                pickup_after=jnp.where(better, anchor, best.pickup_after),
                delivery_after=jnp.where(better, at, best.delivery_after),
            )

            is_real = read(layout.fleet.stops, following, Duty.IS_REAL)
            way, job = rider.way(layout, here, there, is_real), Errand.at(layout, following, at)
            clock = job.begin(clock + rider.pace * way.length) + job.minutes
            detour, work = detour.plus(way), work + job.minutes
            goes_on = self.is_pair & (following < layout.first_destination)
            goes_on &= clock <= sooner(
                route(Span.FINISH_BY, slot), sooner(done_by, self.last.latest)
            )
            goes_on &= self._has_room(partial(route, slot=following), ON_LEG, self.carried)
            goes_on &= cost_of(detour, work) < best.cost
            return goes_on, following, following, clock, detour, work, best

        is_seen &= rules.may_visit(layout.rules, courier.origin, pickup)
        is_seen &= route(Span.STOPS_LEFT) >= 1 + self.has_pickup
        is_seen &= self._has_room(route, ON_LEG, self.carried)
        at, clock = jnp.where(self.is_pair, pickup, anchor), jnp.where(self.is_pair, picked, free)
        carry = is_seen, anchor, at, clock, approach, self.is_pair * loading.minutes, best
        return loop(lambda c: c[0], ride_on, carry)[-1]

    def _driven(
        self, courier: Driver, anchor: Array, at: Array, lumps: Array, best: Placement
    ) -> tuple[Array, Placement]:
        """The exact cost with the pickup after `anchor` and the delivery after `at`."""
        table, pickup, delivery = self.table, self.pickup, self.delivery

        def successor_of(slot: Array) -> Array:
            real = jnp.where(slot == delivery, at, slot)
            following = read(table.successor, jnp.where(real == pickup, anchor, real))
            return jnp.where(slot == anchor, pickup, jnp.where(slot == at, delivery, following))

        _, wages, departures, legs = drive(
            courier,
            successor_of,
            added(load_at(table.fleet.preload, courier.origin), self.preload),
            best.scratch,
            lambda *leg: leg[-1] + 1,
            np.float32(0),
            gives_up=True,
        )
        cost = jnp.where(wages < NEVER, wages - read(table.wages, courier.origin) + lumps, np.inf)
        return cost, best._replace(scratch=departures, work=best.work + 40 + 35 * legs)
