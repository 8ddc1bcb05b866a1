"""Seeded live days, and a plain-Python judge of their logs."""

import math
import random

import pytest

from crowdship_jax.formats.plans.json_file import plan_to_dict
from tests.helpers import SLACK, Oracle


def live_day(seed, requests=30, couriers=10, hours=2):
    """The content of a problem file with every rule of a live day, and no backup depot."""
    rng = random.Random(seed)

    def between(low, high):
        return round(rng.uniform(low, high), 2)

    def place():
        return [between(-2, 2), between(-2, 2)]

    def sometimes(chance, **fields):
        return fields if rng.random() < chance else {}

    def request(index):
        placed = between(1, 60 * hours)
        pickup = {"at": place(), **sometimes(0.4, earliest=placed + between(0, 25))}
        delivery = {"at": place(), **sometimes(0.9, latest=placed + between(35, 110))}
        delivery |= sometimes(0.2, target=placed + 35, late_cost=between(0.01, 0.3))
        own = {"id": f"r{index}", "placed": placed, "weight": between(1, 7)}
        own |= sometimes(0.08, courier=f"c{rng.randrange(couriers)}")
        return own | {"pickup": pickup, "delivery": delivery}

    def courier(index):
        start = between(0, 60 * hours)
        return {
            "id": f"c{index}",
            "origin": place(),
            "start": start,
            "end": start + between(60, 150),
            "capacity": between(6, 14),
            **sometimes(0.6, announced=start),
            **sometimes(0.3, destination=place()),
            **sometimes(0.3, speed=between(8, 16), fixed_cost=between(0, 3)),
        }

    return {
        "requests": [request(index) for index in range(requests)],
        "couriers": [courier(index) for index in range(couriers)],
    }


def judge(log):
    """Holds the log's file to the rules of a live day, and returns its true cost."""
    file, oracle = plan_to_dict(log), Oracle(log.problem)
    requests = {request["id"]: request for request in oracle.requests}
    couriers = {courier["id"]: courier for courier in oracle.couriers}
    ended = [entry["request"] for entry in file["backup"]]
    cost = sum(oracle.backup_cost(list(requests).index(name)) for name in ended)
    for route in file["routes"]:
        courier = couriers.pop(route["courier"])
        at, now, paid = courier["origin"], courier["start"], 0
        bag = {
            n for n, r in requests.items() if r.get("on_board") and r["courier"] == courier["id"]
        }
        for visit in route["stops"]:
            request = requests.get(visit.get("request"), {})
            stop = request.get(visit["type"]) or {"at": visit["at"], "earliest": 0, "service": 0}
            leave = visit.get("leave_minutes", visit["leave"])
            assert leave >= max(now, request.get("placed", 0), courier.get("announced", 0)) - SLACK
            assert request.get("courier", courier["id"]) == courier["id"]
            ride = oracle.minutes(courier, at, stop["at"])
            at, now = stop["at"], max(leave + ride, stop["earliest"]) + stop["service"]
            assert now <= stop.get("latest", math.inf) + SLACK
            paid += ride + stop["service"]
            cost += stop.get("late_cost", 0) * max(now - stop.get("target", math.inf), 0)
            if visit["type"] == "pickup":
                bag.add(request["id"])
            elif visit["type"] == "delivery":
                bag.remove(request["id"])
                ended.append(request["id"])
            assert sum(requests[n]["weight"] for n in bag) <= courier.get("capacity", 1e9) + SLACK
        home = (
            oracle.minutes(courier, at, courier["destination"]) if "destination" in courier else 0
        )
        assert not bag and now + home <= courier.get("end", math.inf) + SLACK
        cost += courier["fixed_cost"] + courier["pay"] * (paid + home)
    assert sorted(ended) == sorted(requests)
    assert cost == pytest.approx(log.cost)
    return cost


def begun_by(log, minute):
    """All that couriers had set off for, and all backup calls, before that minute."""
    rides = {
        (route.courier, visit.type, visit.request, visit.leave, visit.departure)
        for route in log.itineraries
        for visit in route.visits
        if visit.leave < minute
    }
    called = (left for left in log.backup if left.call_at is not None and left.call_at < minute)
    return rides | {(left.request, left.call_at) for left in called}
