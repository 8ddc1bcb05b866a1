"""Seeded problems that use every feature of the model, and plain-Python answers to them."""

import math
import random
from itertools import permutations
from typing import NamedTuple

from crowdship_jax.formats.problems.json_file import from_dict, to_dict
from crowdship_jax.model.bags import bag_routes

METRICS = ("euclidean", "manhattan", "haversine", "matrix")
RULES = ("placed", "courier", "on_board", "target")
SLACK = 1e-6


def random_problem(seed, requests, couriers, metric=None, rules=False):
    """Without `metric`, consecutive seeds take the four metrics in turn.

    `rules` adds optional ones to the same problem: all of RULES if True, or else those named.
    """
    data = random_problem_dict(seed, requests, couriers, metric, rules)
    return from_dict(data, name=f"random{seed}")


def random_problem_dict(seed, requests, couriers, metric=None, rules=False):
    data = _basic_problem(seed, requests, couriers, metric)
    if rules and couriers:
        _add_rules(data, random.Random(f"rules {seed}"), RULES if rules is True else rules)
    return data


def _add_rules(data, rng, rules):
    couriers, day = data["couriers"], min(courier["start"] for courier in data["couriers"])
    bags = {courier["id"]: [] for courier in couriers}

    def uses(rule, chance):
        return rng.random() < chance and rule in rules

    def later(low, high):
        return round(day + rng.uniform(low, high), 2)

    for courier in couriers:
        if uses("placed", 0.4):
            courier["announced"] = later(0, 20)
    for request in data["requests"]:
        courier = rng.choice(couriers)
        bag = [*bags[courier["id"]], request]
        fits = sum(one.get("weight", 0) for one in bag) <= courier.get("capacity", math.inf)
        if uses("on_board", 0.35) and fits:
            del request["pickup"]
            request |= {"courier": courier["id"], "on_board": True}
            bags[courier["id"]] = bag
            if rng.random() < 0.3:  # often too late by now
                request["delivery"] = {"at": request["delivery"]["at"], "latest": later(0, 25)}
        elif uses("courier", 0.25):
            request["courier"] = courier["id"]
        if uses("courier", 0.25):
            request["refused_by"] = rng.sample(list(bags), rng.randint(1, min(2, len(bags))))
        if uses("placed", 0.4):
            request["placed"] = later(0, 30)
        for kind in ("pickup", "delivery"):
            if kind in request and uses("target", 0.6 if kind == "delivery" else 0.2):
                request[kind] |= {"target": later(5, 60), "late_cost": rng.choice([0.05, 0.2, 1])}
    for courier in couriers:
        if bags[courier["id"]] and rng.random() < 0.2:
            courier["end"] = round(courier["start"] + rng.uniform(-5, 30), 2)
        if bags[courier["id"]] and "minutes" in data:  # one way to deliver the bag must exist
            path = [courier["origin"], *(one["delivery"]["at"] for one in bags[courier["id"]])]
            for a, b in zip(path, [*path[1:], courier.get("destination")], strict=True):
                if b is not None and data["minutes"][a][b] is None:
                    data["minutes"][a][b] = 15


def _basic_problem(seed, requests, couriers, metric):
    rng = random.Random(seed)
    metric = metric or METRICS[seed % len(METRICS)]
    size = requests + couriers + 2  # of a matrix: some stops share a place
    day = rng.choice([0, 0, 480, 29_000_000])

    def between(low, high):
        return round(rng.uniform(low, high), 2)

    def sometimes(chance, **fields):
        return fields if rng.random() < chance else {}

    def place():
        if metric == "matrix":
            return rng.randrange(size)
        if metric == "haversine":
            return [round(rng.uniform(4.85, 4.91), 5), round(rng.uniform(52.35, 52.39), 5)]
        return [between(-2, 2), between(-2, 2)]

    def request(index):
        ready = day + between(0, 40)
        return {
            "id": f"r{index}",
            **sometimes(0.9, weight=between(0, 7)),
            **sometimes(1 if metric == "matrix" else 0.3, backup_cost=between(2, 35)),
            "pickup": {
                "at": place(),
                **sometimes(0.7, earliest=ready),
                **sometimes(0.3, latest=ready + between(5, 60)),
                **sometimes(0.6, service=between(0, 4)),
            },
            "delivery": {
                "at": place(),
                **sometimes(0.3, earliest=ready + between(0, 25)),
                **sometimes(0.8, latest=ready + between(25, 110)),
                **sometimes(0.6, service=between(0, 4)),
            },
        }

    def courier(index):
        start = day + rng.choice([0, between(0, 30)])
        return {
            "id": f"c{index}",
            "origin": place(),
            "start": start,
            **sometimes(0.4, destination=place()),
            **sometimes(0.8, end=start + between(40, 180)),
            **sometimes(0.8, capacity=between(4, 14)),
            **sometimes(0 if metric == "matrix" else 0.7, speed=between(8, 25)),
            **sometimes(0.7, pay=between(0.05, 0.4)),
            **sometimes(0.4, fixed_cost=between(0, 8)),
        }

    def road(source, target):
        if source == target:
            return rng.choice([0, 0, 0, 0.5])
        return rng.choices([between(1, 12), between(20, 50), None], [6, 3, 1])[0]

    data = {
        "metric": metric,
        "unit": rng.choice(["mi", "km"]),
        "requests": [request(index) for index in range(requests)],
        "couriers": [courier(index) for index in range(couriers)],
    }
    if metric == "matrix":
        return data | {"minutes": [[road(a, b) for b in range(size)] for a in range(size)]}
    vehicle = sometimes(0.6, depot=place()) | sometimes(0.6, speed=between(15, 40))
    return data | {"backup": vehicle | sometimes(0.6, pay=between(0.3, 1.5), service=between(0, 3))}


class State(NamedTuple):
    place: object
    now: float
    cost: float
    cargo: frozenset
    late: float  # minutes, of the parcels that were on board from the start


class Oracle:
    """The cost model in plain Python, on the problem file's content alone."""

    def __init__(self, problem):
        self.data = to_dict(problem)
        self.requests, self.couriers = self.data["requests"], self.data["couriers"]
        self.stops = [one.get(kind) for kind in ("pickup", "delivery") for one in self.requests]
        self.bags = {courier["id"]: frozenset() for courier in self.couriers}
        for index, request in enumerate(self.requests):
            if request.get("on_board"):
                self.bags[request["courier"]] |= {index}
        self.allowed = {courier["id"]: self._least_lateness(courier) for courier in self.couriers}

    def minutes(self, vehicle, a, b):
        metric = self.data["metric"]
        if metric == "matrix":
            return math.inf if self.data["minutes"][a][b] is None else self.data["minutes"][a][b]
        if metric == "haversine":
            radius = 6371.0088 if self.data["unit"] == "km" else 3958.7613
            distance = 2 * radius * math.asin(math.dist(_on_sphere(*a), _on_sphere(*b)) / 2)
        elif metric == "manhattan":
            distance = abs(a[0] - b[0]) + abs(a[1] - b[1])
        else:
            distance = math.dist(a, b)
        return 60 * distance / vehicle["speed"]

    def backup_cost(self, index):
        request = self.requests[index]
        if request.get("on_board"):
            return 0.0
        if "backup_cost" in request:
            return request["backup_cost"]
        van = self.data["backup"]
        tour = [van["depot"], request["pickup"]["at"], request["delivery"]["at"], van["depot"]]
        trip = sum(self.minutes(van, tour[leg], tour[leg + 1]) for leg in range(3))
        return van["pay"] * (trip + van["service"])

    def _least_lateness(self, courier):
        """Of the courier's bag and shift together, from every order; 0 without a bag."""

        def lateness(order):
            place, now, late = courier["origin"], courier["start"], 0.0
            for index in order:
                stop, placed = self.requests[index]["delivery"], self.requests[index].get("placed")
                now += self.minutes(courier, place, stop["at"])
                now = max(now, stop["earliest"], placed or -math.inf) + stop["service"]
                place, late = stop["at"], late + max(0, now - stop.get("latest", now))
            now += self._ride_home(courier, place)
            return late + max(0, now - courier.get("end", now)) if now < math.inf else now

        bag = self.bags[courier["id"]]
        return min(map(lateness, permutations(bag))) if bag else 0.0

    def _ride_home(self, courier, place):
        if "destination" not in courier:
            return 0
        return self.minutes(courier, place, courier["destination"])

    def _begin(self, courier):
        return State(courier["origin"], courier["start"], 0.0, self.bags[courier["id"]], 0.0)

    def _visit(self, courier, state, node):
        """The state after one more stop; None if it breaks a rule."""
        index = node % len(self.requests)
        stop, request, name = self.stops[node], self.requests[index], courier["id"]
        in_bag = index in self.bags[name]
        is_allowed = request.get("courier", name) == name and name not in request.get(
            "refused_by", ()
        )
        if stop is None or (index in state.cargo) == (node == index) or not (in_bag or is_allowed):
            return None
        ride = self.minutes(courier, state.place, stop["at"])
        now = max(state.now + ride, stop["earliest"], request.get("placed", -math.inf))
        now += stop["service"]
        cargo = state.cargo ^ {index}
        load = sum(self.requests[one]["weight"] for one in cargo)
        if ride == math.inf or load > courier.get("capacity", load) + SLACK:
            return None
        late = max(0, now - stop.get("latest", now))
        if late > SLACK and not (in_bag and self.allowed[name] > SLACK):
            return None
        cost = courier["pay"] * (ride + stop["service"])
        cost += stop.get("late_cost", 0) * max(0, now - stop.get("target", now))
        return State(stop["at"], now, state.cost + cost, cargo, state.late + late * in_bag)

    def _finish(self, courier, state):
        home = self._ride_home(courier, state.place)
        if state.cargo or home == math.inf:
            return math.inf
        late = state.late + max(0, state.now + home - courier.get("end", math.inf))
        if late > self.allowed[courier["id"]] + SLACK:
            return math.inf
        return courier["fixed_cost"] + state.cost + courier["pay"] * home

    def route_cost(self, index, stops):
        """inf if the route breaks a rule."""
        courier = self.couriers[index]
        if not len(stops) and not self.bags[courier["id"]]:
            return 0.0
        state = self._begin(courier) if len(set(stops)) == len(stops) else None
        for node in stops:
            state = state and self._visit(courier, state, node)
        return self._finish(courier, state) if state else math.inf

    def cheapest_routes(self, courier):
        """The least cost for each set of requests that the courier can serve."""
        count, bag = len(self.requests), self.bags[courier["id"]]
        cheapest = {} if bag else {frozenset(): 0.0}
        pending = [(self._begin(courier), bag)]
        while pending:
            state, taken = pending.pop()
            if (cost := self._finish(courier, state)) < cheapest.get(taken, math.inf):
                cheapest[taken] = cost
            for node in [*set(range(count)) - taken, *(count + one for one in state.cargo)]:
                if after := self._visit(courier, state, node):
                    pending.append((after, taken | {node % count}))
        return cheapest


def _on_sphere(lon, lat):
    lon, lat = math.radians(lon), math.radians(lat)
    return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)


def brute_force(problem):
    """The least total cost, from every order of stops: for up to about five requests."""
    oracle = Oracle(problem)
    fleet = [oracle.cheapest_routes(courier) for courier in oracle.couriers]

    def least(courier, left):
        if courier == len(fleet):
            return sum(oracle.backup_cost(request) for request in left)
        options = fleet[courier].items()
        return min(
            cost + least(courier + 1, left - taken) for taken, cost in options if taken <= left
        )

    return least(0, frozenset(range(problem.num_requests)))


def insertions(stops, request, count):
    """Every way to put a request into a route."""
    for first in range(len(stops) + 1):
        for second in range(first, len(stops) + 1):
            yield [*stops[:first], request, *stops[first:second], request + count, *stops[second:]]


def greedy_routes(problem, requests=None):
    """Feasible routes: each request in turn goes where it adds least, if it fits anywhere."""
    oracle, routes = Oracle(problem), bag_routes(problem)
    for request in range(problem.num_requests) if requests is None else requests:
        if oracle.stops[request] is None:
            continue
        options = [
            (oracle.route_cost(courier, tried) - oracle.route_cost(courier, stops), courier, tried)
            for courier, stops in enumerate(routes)
            for tried in insertions(stops, request, problem.num_requests)
        ]
        added, courier, stops = min(options, default=(math.inf, 0, []))
        if added < math.inf:
            routes[courier] = stops
    return routes
