"""The cost model in plain Python, and random instances that use every part of it."""

import math
from typing import NamedTuple

import jax
import numpy as np

from crowdship_jax.routing.instance import NEVER, Instance


class Ride(NamedTuple):
    departures: list
    finish: float
    cost: float
    lateness: float
    overtime: float
    overloads: int
    has_roads: bool

    @property
    def feasible(self):
        return self.has_roads and not (self.lateness or self.overtime or self.overloads)


class Model:
    """An instance as lists of floats."""

    def __init__(self, instance):
        for name, value in vars(jax.device_get(instance)).items():
            setattr(self, name, value.tolist() if hasattr(value, "tolist") else value)
        self.size = len(self.weight)
        self.requests = [index for index, real in enumerate(self.request_mask) if real]
        self.couriers = [index for index, real in enumerate(self.courier_mask) if real]

    def origin(self, courier):
        return 2 * self.size + courier

    def distance(self, source, target):
        if self.minutes is not None:
            return self.minutes[source][target]
        if self.metric == "manhattan":
            return sum(
                abs(a - b) for a, b in zip(self.points[source], self.points[target], strict=True)
            )
        return math.dist(self.points[source], self.points[target])

    def ride(self, courier, stops):
        at, clock = self.origin(courier), self.start[courier]
        if not stops:
            return Ride([], clock, 0.0, 0.0, 0.0, 0, True)
        departures, paid, load, lateness, overloads = [], 0.0, 0.0, 0.0, 0
        for stop in stops:
            leg = self.pace[courier] * self.distance(at, stop)
            clock = max(clock + leg, self.earliest[stop]) + self.service[stop]
            paid += leg * (leg < NEVER) + self.service[stop]
            departures.append(clock)
            if clock > self.latest[stop] + self.time_tolerance:
                lateness += clock - self.latest[stop]
            if stop < self.size:
                load += self.weight[stop]
                overloads += load > self.capacity[courier] + self.load_tolerance
            else:
                load -= self.weight[stop - self.size]
            at = stop
        if self.has_destination[courier]:
            leg = self.pace[courier] * self.distance(at, self.origin(courier) + len(self.start))
            clock, paid = clock + leg, paid + leg * (leg < NEVER)
        over = clock - self.end[courier]
        overtime = over if over > self.time_tolerance else 0.0
        cost = self.fixed_cost[courier] + self.pay[courier] * paid
        return Ride(departures, clock, cost, lateness, overtime, overloads, clock < NEVER)

    def placed(self, stops, request, pickup_at, delivery_at):
        middle = stops[pickup_at:delivery_at]
        return [*stops[:pickup_at], request, *middle, request + self.size, *stops[delivery_at:]]

    def without(self, stops, request):
        return [stop for stop in stops if stop % self.size != request]

    def total_cost(self, routes):
        served = {stop for stops in routes for stop in stops}
        backup = sum(
            self.backup_cost[request] for request in self.requests if request not in served
        )
        return backup + sum(self.ride(courier, stops).cost for courier, stops in enumerate(routes))


def rich_instance(seed, metric, requests=8, couriers=4):
    """Windows with waiting, a mixed fleet and destinations; matrices have shortcuts and gaps."""
    rng = np.random.default_rng(seed)
    nodes = 2 * (requests + couriers)

    def draw(low, high, *shape):
        return rng.uniform(low, high, shape).astype(np.float32)

    def sometimes(chance, value, values):
        return np.where(rng.random(values.shape) < chance, np.float32(value), values)

    earliest = sometimes(0.5, 0, draw(0, 70, 2 * requests))
    is_matrix = metric == "matrix"
    return Instance(
        points=draw(-2, 2, nodes, 2),
        minutes=sometimes(0.06, NEVER, draw(1, 5.5, nodes, nodes) ** 2) if is_matrix else None,
        earliest=earliest,
        latest=sometimes(0.3, NEVER, earliest + draw(30, 140, 2 * requests)),
        service=draw(0, 3, 2 * requests),
        weight=draw(1, 6, requests),
        backup_cost=draw(5, 40, requests),
        backup_approach=draw(1, 9, requests),
        backup_ride=draw(1, 9, requests),
        request_mask=np.ones(requests, bool),
        courier_mask=np.ones(couriers, bool),
        has_destination=rng.random(couriers) < 0.5,
        start=draw(0, 20, couriers),
        end=sometimes(0.25, NEVER, draw(70, 180, couriers)),
        capacity=sometimes(0.25, NEVER, draw(5, 12, couriers)),
        pace=np.ones(couriers, np.float32) if is_matrix else draw(3, 7, couriers),
        pay=draw(0.1, 0.3, couriers),
        fixed_cost=sometimes(0.5, 0, draw(0, 5, couriers)),
        curvature=np.float32(0),
        time_tolerance=np.float32(1e-4),
        load_tolerance=np.float32(1e-5),
        metric=metric,
    )


def padded(stops, size):
    return np.array([*stops, *[-1] * (size - len(stops))], np.int32)


def as_lists(stops):
    return [[stop for stop in row if stop >= 0] for row in np.asarray(stops).tolist()]
