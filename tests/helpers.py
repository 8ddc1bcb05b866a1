"""Seeded problems that use every feature of the model, and plain-Python answers to them."""

import math
import random

from crowdship_jax.formats.faults import held_warnings
from crowdship_jax.formats.problems.json_file import from_dict
from crowdship_jax.model.bags import bag_routes
from tests.fleets import FLEET_RULES, add_fleet_rules
from tests.oracle import SLACK, Oracle, brute_force

__all__ = ["SLACK", "Oracle", "brute_force"]
METRICS = ("euclidean", "manhattan", "haversine", "matrix")
RULES = ("placed", "courier", "on_board", "target")
ALL_RULES = (*RULES, *FLEET_RULES)


def random_problem(seed, requests, couriers, metric=None, rules=False):
    """Without `metric`, consecutive seeds take the four metrics in turn.

    `rules` adds optional ones to the same problem: all of RULES if True, or else those named,
    such as ALL_RULES. Profiles and the costs of legs come only with a matrix.
    """
    data = random_problem_dict(seed, requests, couriers, metric, rules)
    with held_warnings():  # such as for an amount that happens to have no limit
        return from_dict(data, name=f"random{seed}")


def random_problem_dict(seed, requests, couriers, metric=None, rules=False):
    if rules in (["profile"], ["leg_costs"]):  # asked for alone, they bring their matrix
        metric = "matrix"
    data = _basic_problem(seed, requests, couriers, metric)
    if rules and couriers:
        _add_rules(data, random.Random(f"rules {seed}"), RULES if rules is True else rules)
        if rules is not True and set(rules) & set(FLEET_RULES):
            add_fleet_rules(data, random.Random(f"fleet {seed}"), rules)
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


def insertions(stops, request, count, only=None):
    """Every way to put a request into a route; `only` is its stop if it has but one."""
    for first in range(len(stops) + 1):
        if only is not None:
            yield [*stops[:first], only, *stops[first:]]
            continue
        for second in range(first, len(stops) + 1):
            yield [*stops[:first], request, *stops[first:second], request + count, *stops[second:]]


def greedy_routes(problem, requests=None):
    """Feasible routes: each request in turn goes where it adds least, if it fits anywhere."""
    oracle, routes = Oracle(problem), bag_routes(problem)
    for request in range(problem.num_requests) if requests is None else requests:
        if oracle.requests[request].get("on_board"):
            continue
        options = [
            (oracle.route_cost(courier, tried) - oracle.route_cost(courier, stops), courier, tried)
            for courier, stops in enumerate(routes)
            for tried in insertions(stops, request, problem.num_requests, oracle.only_stop(request))
        ]
        added, courier, stops = min(options, default=(math.inf, 0, []))
        if added < math.inf:
            routes[courier] = stops
    return routes
