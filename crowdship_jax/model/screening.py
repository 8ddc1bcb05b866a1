"""Conditions that every feasible insertion meets, which also give a lower bound on its cost.

Nothing assumes the triangle inequality: a new stop may be a shortcut. Set-up, breaks and the gaps
between windows are left out, since a route without them is never later.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.model import rules
from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.timetable import Timetable

MARGIN = 2 * TOLERANCE  # screening must let through all that the rules accept
ENDLESS = 1e200  # a limit that a ride without a road still misses
UNSCREENED = frozenset({"setup", "windows", "breaks"})
BY_LEG = frozenset({"pay_per_distance", "leg_costs"})


class OpenLegs(NamedTuple):
    """Every leg of every route, an idle courier's included, route after route."""

    courier: np.ndarray
    position: np.ndarray  # of the target in its route
    source: np.ndarray  # node
    target: np.ndarray
    leaves: np.ndarray  # the source
    arrives: np.ndarray
    waited: np.ndarray  # on the route so far
    load: np.ndarray
    ride: np.ndarray  # paid minutes, so 0 for an idle courier
    arrive_by: np.ndarray  # at the target, or the rest of the route is late
    shortcut: np.ndarray  # the most that one new stop could save on this route
    least_change: np.ndarray  # of the route's cost, apart from its pay by the minute


class Screened(NamedTuple):
    """[request, leg]. Costs are lower bounds, and inf where the stop cannot go."""

    both: np.ndarray  # the pickup and the delivery on this leg
    pickup: np.ndarray  # with the delivery on a later leg
    delivery: np.ndarray  # with the pickup on an earlier leg
    delay: np.ndarray  # that the pickup causes; a pair of legs needs delay <= room
    room: np.ndarray
    stretch: np.ndarray  # a pair of legs needs the same: one route, and capacity all the way


def lasting_costs(problem: Problem, table: Timetable) -> np.ndarray:
    """[route] what it costs at least with one more request, but for the detours and new work."""
    costs = rules.wages(problem, table)
    if "setup" in problem.features:  # each new stop may spare the next its set-up
        spared = np.sort(table.setup, 1)[:, -2:].sum(1)
        costs -= problem.service_pay[table.couriers] * spared
    if "pay_per_request" in problem.features:
        costs += problem.values("pay_per_request")[table.couriers]
    for name in problem.features & {"pay_per_request", *BY_LEG}:
        costs += rules.CHARGES[name](problem, table)
    return costs


def _leg_charges(
    problem: Problem, couriers: np.ndarray, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """What the charges `BY_LEG` come to from node to node, broadcast."""
    leg = problem.table_of[couriers], problem.places[source], problem.places[target]
    charges = problem.values("pay_per_distance")[couriers] * problem.travel.measure(
        "distances", *leg
    )
    is_ridden = (target != problem.destination(couriers)) | problem.has_destination[couriers]
    return (charges + problem.travel.measure("costs", *leg)) * is_ridden


def _detour_charges(problem: Problem, legs: OpenLegs, pickup: np.ndarray) -> tuple[Any, Any, Any]:
    """[request, leg] by how much they rise with both stops on a leg, the pickup, the delivery."""
    if not problem.features & BY_LEG:
        return 0, 0, 0
    charge, delivery = partial(_leg_charges, problem, legs.courier), pickup + problem.num_requests
    is_idle = (legs.source >= 2 * problem.num_requests) & (legs.target >= 2 * problem.num_requests)
    before = charge(legs.source, legs.target) * ~is_idle
    to_pickup, from_delivery = charge(legs.source, pickup), charge(delivery, legs.target)
    direct = charge(pickup, delivery) * (problem.has_stop[pickup] & problem.has_stop[delivery])
    return (
        to_pickup + direct + from_delivery - before,
        to_pickup + charge(pickup, legs.target) - before,
        charge(legs.source, delivery) + from_delivery - before,
    )


def legs_of(problem: Problem, table: Timetable, least_change: np.ndarray) -> OpenLegs:
    is_leg, courier = table.is_visit | table.is_end, table.couriers[:, None]
    latest = table.at_stops(problem.latest, problem.end[courier])
    if "on_board" in problem.features:
        latest += bags_of(problem).lateness[courier] * (table.is_on_board | ~table.is_stop)
    busy = (table.ride + table.service).cumsum(1)
    room = np.minimum.accumulate((np.minimum(latest, ENDLESS) - busy)[:, ::-1], 1)[:, ::-1]
    waits = table.departure - table.service - table.arrival
    columns = OpenLegs(
        courier=courier,
        position=np.arange(is_leg.shape[1]),
        source=table.sources,
        target=table.nodes,
        leaves=table.leave,
        arrives=table.arrival,
        waited=waits.cumsum(1) - waits,
        load=table.weights[:, :-1],
        ride=table.ride,
        arrive_by=room + busy - table.service,
        shortcut=table.ride.max(1, keepdims=True) * (not problem.travel.has_coordinates),
        least_change=least_change[:, None],
    )
    return OpenLegs(*(np.broadcast_to(values, is_leg.shape)[is_leg] for values in columns))


def screen(problem: Problem, legs: OpenLegs, requests: np.ndarray) -> Screened:
    pickup, delivery = requests[:, None], requests[:, None] + problem.num_requests
    pace, pay = problem.pace[legs.courier], problem.pay[legs.courier]
    nodes, index = np.unique([legs.source, legs.target], return_inverse=True)
    sources, targets = index.reshape(2, -1)

    def rides(stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if "profile" in problem.features:
            ends = (legs.source, stop), (stop, legs.target)
            there, onward = (problem.distance(*leg, legs.courier) * pace for leg in ends)
            return there, onward
        away = problem.distance(stop, nodes)
        towards = away if problem.travel.has_coordinates else problem.distance(nodes, stop)
        return towards.take(sources, 1) * pace, away.take(targets, 1) * pace

    def saving(stop: np.ndarray, detour: np.ndarray) -> np.ndarray:
        return np.maximum(-detour.min(1, keepdims=True) - problem.service[stop], 0) + MARGIN

    def cost(fits: np.ndarray, minutes: np.ndarray, fixed: np.ndarray | float = 0) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # no road at no pay; it does not fit anyway
            return np.where(fits, pay * minutes + fixed, np.inf)

    (to_pickup, from_pickup), (to_delivery, from_delivery) = rides(pickup), rides(delivery)
    has_both = problem.has_stop[pickup] & problem.has_stop[delivery]
    direct = np.where(has_both, problem.distance(pickup, delivery, legs.courier), 0) * pace
    pickup_detour = to_pickup + from_pickup - legs.ride
    delivery_detour = to_delivery + from_delivery - legs.ride
    service = problem.service[pickup] + problem.service[delivery]
    fixed = legs.least_change + problem.service_pay[legs.courier] * service

    has_space = legs.load + problem.weight[pickup] <= problem.capacity[legs.courier] + MARGIN
    if problem.features & {"courier", "skills"}:
        has_space &= rules.may_carry(problem, pickup, legs.courier)
    picked = np.maximum(legs.leaves + to_pickup, problem.earliest[pickup]) + problem.service[pickup]
    can_pick = has_space & (picked <= np.minimum(problem.latest[pickup], ENDLESS) + MARGIN)
    begin_by = np.minimum(problem.latest[delivery], legs.arrive_by - from_delivery)
    begin_by += MARGIN - problem.service[delivery]
    can_deliver = has_space & (problem.earliest[delivery] <= begin_by)
    fit_together = can_pick & can_deliver & (picked + direct <= begin_by)

    back_on_route, room = picked + from_pickup, begin_by - to_delivery - legs.leaves
    can_pick &= has_both & (back_on_route <= legs.arrive_by + saving(delivery, delivery_detour))
    can_deliver &= room >= -saving(pickup, pickup_detour)
    for_both, for_pickup, for_delivery = _detour_charges(problem, legs, pickup)
    return Screened(
        both=cost(fit_together, to_pickup + direct + from_delivery - legs.ride, fixed + for_both),
        pickup=cost(can_pick, pickup_detour, fixed + for_pickup),
        delivery=cost(can_deliver, delivery_detour, for_delivery),
        # Waiting between the two legs absorbs as much of the delay.
        delay=np.where(can_pick, back_on_route + (legs.waited - legs.arrives), np.inf),
        room=room + legs.waited,
        stretch=(~has_space | (np.diff(legs.courier, prepend=-1) != 0)).cumsum(1),
    )


def pair_bounds(
    screened: Screened, row: np.ndarray | int, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """With the pickup on the first leg and the delivery on the second, broadcast."""
    fits = (first < second) & (screened.stretch[row, first] == screened.stretch[row, second])
    fits &= screened.delay[row, first] <= screened.room[row, second]
    apart = np.where(fits, screened.pickup[row, first] + screened.delivery[row, second], np.inf)
    return np.where(first == second, screened.both[row, second], apart)


def least_before(values: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The least of the earlier values in the same stretch."""
    keys = np.empty(values.shape, complex)  # ordered by the real part first, so a stretch restarts
    keys.real, keys.imag = -stretch, values
    least = np.full(values.shape, np.inf)
    goes_on = stretch[:, 1:] == stretch[:, :-1]
    np.copyto(least[:, 1:], np.minimum.accumulate(keys, 1).imag[:, :-1], where=goes_on)
    return least
