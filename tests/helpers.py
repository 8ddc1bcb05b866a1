"""Seeded problems that use every feature of the model, and plain-Python answers to them."""

import math
import random

from crowdship_jax.formats.problems.json_file import from_dict, to_dict

METRICS = ("euclidean", "manhattan", "haversine", "matrix")
SLACK = 1e-6


def random_problem(seed, requests, couriers, metric=None):
    """Without `metric`, consecutive seeds take the four metrics in turn."""
    return from_dict(random_problem_dict(seed, requests, couriers, metric), name=f"random{seed}")


def random_problem_dict(seed, requests, couriers, metric=None):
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


class Oracle:
    """The cost model in plain Python, on the problem file's content alone."""

    def __init__(self, problem):
        self.data = to_dict(problem)
        self.requests, self.couriers = self.data["requests"], self.data["couriers"]
        self.stops = [request[kind] for kind in ("pickup", "delivery") for request in self.requests]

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
        if "backup_cost" in request:
            return request["backup_cost"]
        van = self.data["backup"]
        tour = [van["depot"], request["pickup"]["at"], request["delivery"]["at"], van["depot"]]
        trip = sum(self.minutes(van, tour[leg], tour[leg + 1]) for leg in range(3))
        return van["pay"] * (trip + van["service"])

    def _begin(self, courier):
        return courier["origin"], courier["start"], 0.0, frozenset()

    def _visit(self, courier, state, node):
        """The (place, time, paid minutes, cargo) after one more stop; None if it breaks a rule."""
        place, now, paid, cargo = state
        stop, request = self.stops[node], node % len(self.requests)
        ride = self.minutes(courier, place, stop["at"])
        now = max(now + ride, stop["earliest"]) + stop["service"]
        if (request in cargo) == (node == request) or ride == math.inf:
            return None
        cargo ^= {request}
        load = sum(self.requests[index]["weight"] for index in cargo)
        if now > stop.get("latest", now) + SLACK or load > courier.get("capacity", load) + SLACK:
            return None
        return stop["at"], now, paid + ride + stop["service"], cargo

    def _finish(self, courier, state):
        place, now, paid, cargo = state
        home = (
            self.minutes(courier, place, courier["destination"]) if "destination" in courier else 0
        )
        if cargo or home == math.inf or now + home > courier.get("end", math.inf) + SLACK:
            return math.inf
        return courier["fixed_cost"] + courier["pay"] * (paid + home)

    def route_cost(self, index, stops):
        """inf if the route breaks a rule."""
        courier = self.couriers[index]
        state = self._begin(courier) if len(set(stops)) == len(stops) else None
        for node in stops:
            state = state and self._visit(courier, state, node)
        return 0.0 if not len(stops) else self._finish(courier, state) if state else math.inf

    def cheapest_routes(self, courier):
        """The least cost for each set of requests that the courier can serve."""
        count, cheapest = len(self.requests), {frozenset(): 0.0}
        pending = [(self._begin(courier), frozenset())]
        while pending:
            state, taken = pending.pop()
            if (cost := self._finish(courier, state)) < cheapest.get(taken, math.inf):
                cheapest[taken] = cost
            for node in [*set(range(count)) - taken, *(count + request for request in state[3])]:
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
    oracle, routes = Oracle(problem), [[] for _ in problem.courier_ids]
    for request in range(problem.num_requests) if requests is None else requests:
        options = [
            (oracle.route_cost(courier, tried) - oracle.route_cost(courier, stops), courier, tried)
            for courier, stops in enumerate(routes)
            for tried in insertions(stops, request, problem.num_requests)
        ]
        added, courier, stops = min(options, default=(math.inf, 0, []))
        if added < math.inf:
            routes[courier] = stops
    return routes
