"""Seeded live days, and a plain-Python judge of their logs."""

import math
import random
from itertools import count

import pytest

import crowdship_jax as cs
from crowdship_jax.formats.plans.json_file import plan_to_dict
from tests.helpers import SLACK, Oracle

NUMBERS = count()


def event(kind, **values):
    return {"id": f"e{next(NUMBERS)}", "type": kind, **values}


def done(courier, name, stop, time):
    return event("done", courier=courier, request=name, stop=stop, time=time)


def feed(data, policy, after_each=lambda desk: desk, **options):
    """As a platform would: news as it comes, and each stop reported at its planned time."""
    desk = cs.Dispatcher(
        cs.from_dict(data | {"requests": [], "couriers": []}), policy=policy, **options
    )
    news = [(row.get("announced", 0), "courier", row) for row in data["couriers"]]
    news += [(row["placed"], "request", row) for row in data["requests"]]
    news.sort(key=lambda item: item[0])
    made, plans, now = {}, [], 0
    while news or plans[-1]["routes"] or plans[-1]["backup"]:
        while news and news[0][0] <= now:
            _, kind, row = news.pop(0)
            desk.apply(event(kind, **{kind: row}))
        for route in plans[-1]["routes"] if plans else ():
            for stop in route["stops"]:
                if stop["departure"] <= now and stop["type"] != "move":
                    desk.apply(
                        done(route["courier"], stop["request"], stop["type"], stop["departure"])
                    )
                    made.setdefault(route["courier"], []).append((stop["request"], stop["type"]))
        plans.append(plan_to_dict(desk.decide(now)))
        desk, now = after_each(desk), now + 2
    return made, plans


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


def fleet_day(seed, requests=24, couriers=7, matrix=False):
    """A live day that mixes all fleet rules. Some stops share a place, so that set-up is saved."""
    data, rng = live_day(seed, requests, couriers, hours=1.5), random.Random(-seed - 1)
    shops = [request["pickup"]["at"] for request in data["requests"][:2]]

    def between(low, high):
        return round(rng.uniform(low, high), 2)

    def maybe(owner, chance, **fields):
        owner |= {name: value for name, value in fields.items() if rng.random() < chance}

    def two_windows(opens, length):
        gap = opens + between(length, length + 15)
        return [[opens, gap], [gap + between(5, 20), gap + between(60, 90)]]

    def pause(opens):
        entry = {"duration": between(3, 15), "earliest": opens, "latest": opens + between(16, 60)}
        if rng.random() < 0.3:
            entry = {"duration": entry["duration"], "windows": two_windows(opens, 15)}
        maybe(entry, 0.2, max_load=between(0, 8), max_amounts={"litres": between(5, 30)})
        return entry

    for request in data["requests"]:
        maybe(request["pickup"], 0.4, at=rng.choice(shops))
        for stop in request["pickup"], request["delivery"]:
            maybe(stop, 0.4, setup=between(1, 4), setup_overruns=True)
            if "setup" not in stop:
                stop.pop("setup_overruns", None)
            if rng.random() < 0.25:
                stop.pop("earliest", None), stop.pop("latest", None)
                stop["windows"] = two_windows(request["placed"] + between(0, 20), 8)
        maybe(request, 0.3, amounts={"litres": between(3, 20)}, max_ride=between(20, 60))
        maybe(request, 0.15, skills=["cold"], return_weight=between(1, 4))
        maybe(request, 0.1, return_amounts={"litres": between(3, 10)})
        if (kind := rng.random()) < 0.2:
            del request["pickup"]
        elif kind < 0.35:
            del request["delivery"]
            for name in "max_ride", "return_weight", "return_amounts":
                request.pop(name, None)
    for courier in data["couriers"]:
        start, courier["capacities"] = courier["start"], {"litres": between(20, 45)}
        maybe(courier, 0.5, skills=["cold"], waiting_pay=between(0.02, 0.2), origin=shops[0])
        maybe(courier, 0.3, pay_per_request=0.5, pay_per_distance=0.2, service_pay=0.1)
        maybe(courier, 0.3, max_requests=rng.randint(1, 4), max_stops=rng.randint(2, 7))
        maybe(courier, 0.3, max_riding=between(25, 70), max_distance=between(5, 12))
        maybe(courier, 0.2, travel_factor=between(0.7, 1.3))
        opens = [start + between(5, 40), start + between(45, 70)][: rng.randint(1, 2)]
        maybe(courier, 0.6, breaks=list(map(pause, opens)))
    return on_a_matrix(data, rng) if matrix else data


def on_a_matrix(data, rng):
    """With two profiles, shortcuts and missing roads."""
    points = {}
    stops = [one[end] for one in data["requests"] for end in ("pickup", "delivery") if end in one]
    for owner in *stops, *data["couriers"]:
        for key in sorted(owner.keys() & {"at", "origin", "destination"}):
            owner[key] = points.setdefault(tuple(owner[key]), len(points))
    for request in data["requests"]:
        request["backup_cost"] = 30
    for courier in data["couriers"]:
        courier.pop("speed", None)
        courier |= {"profile": "bike"} if rng.random() < 0.5 else {}

    def tables(pace):
        far = [[round(math.dist(a, b) * rng.uniform(0.6, 1.6), 2) for b in points] for a in points]
        minutes = [
            [None if one and rng.random() < 0.1 else pace * one for one in row] for row in far
        ]
        return {"minutes": minutes, "distances": far}

    return data | {"metric": "matrix", **tables(4), "profiles": {"bike": tables(6)}}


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
