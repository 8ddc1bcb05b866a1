import contextlib
import random
import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from pathlib import Path

import pytest

import crowdship_jax as cs
from crowdship_jax import cli
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.service.answers import Refusal
from crowdship_jax.service.days import LiveDays
from crowdship_jax.service.store import DayStore
from tests.helpers import Oracle
from tests.live.days import live_day
from tests.service.running import Server, reply_on, without_seconds

FRAME = {"backup": {"depot": [0, 0]}, "requests": [], "couriers": []}
BIKE = {"id": "bike", "origin": [0, 0]}


def order(name, **more):
    stops = {"pickup": {"at": [1, 0]}, "delivery": {"at": [2, 0], "latest": 25}}
    return {"id": f"placed {name}", "type": "request", "request": {"id": name, **stops, **more}}


@pytest.fixture
def day(server, request):
    path = f"/days/{abs(hash(request.node.name))}"
    server.ok("PUT", path, FRAME | {"couriers": [BIKE]})
    return path


def feed(data, apply, decide):
    """As a platform would: news as it comes, and each stop reported at its planned time.

    Returns what the couriers were paid and the backup vehicle cost, from what was reported.
    """
    news = [(row.get("announced", 0), "courier", row) for row in data["couriers"]]
    news += [(row["placed"], "request", row) for row in data["requests"]]
    plan, now, rides, called = None, 0, {}, {}
    while news or plan["routes"] or plan["backup"]:
        events = [
            {"id": row["id"], "type": kind, kind: row} for time, kind, row in news if time <= now
        ]
        news = [item for item in news if item[0] > now]
        for route in plan["routes"] if plan else ():
            for stop in route["stops"]:
                if stop["leave"] < now:
                    key = stop["type"], stop.get("request") or stop["leave"]
                    rides.setdefault(route["courier"], {})[key] = stop
                if stop["departure"] <= now and stop["type"] != "move":
                    report = {"request": stop["request"], "stop": stop["type"]}
                    report |= {"courier": route["courier"], "time": stop["departure"]}
                    events.append({"id": " ".join(key), "type": "done", **report})
        if events:
            apply(events)
        plan, now = decide(now), now + 2
        called |= {e["request"]: e["cost"] for e in plan["backup"] if e["reason"] != "postponed"}
    return sum(called.values()) + wages(data, rides)


def wages(data, rides):
    oracle, total = Oracle(cs.from_dict(data)), 0
    requests = {request["id"]: request for request in oracle.requests}
    for courier in (one for one in oracle.couriers if one["id"] in rides):
        at, minutes = courier["origin"], 0
        for stop in rides[courier["id"]].values():
            place = requests[stop["request"]][stop["type"]] if "request" in stop else stop
            minutes += oracle.minutes(courier, at, place["at"]) + place.get("service", 0)
            at = place["at"]
        if "destination" in courier:
            minutes += oracle.minutes(courier, at, courier["destination"])
        total += courier["fixed_cost"] + courier["pay"] * minutes
    return total


def fed_day(seed, **sizes):
    data = FRAME | live_day(seed, **sizes)
    for row in data["requests"]:
        row.pop("courier", None)
        row["delivery"] = {"at": row["delivery"]["at"], "latest": row["placed"] + 70}
    return data


def test_a_day_fed_over_http_costs_what_simulate_gives(server):
    data = fed_day(0)
    server.ok("PUT", "/days/fed?seed=3", FRAME)
    cost = feed(
        data,
        lambda events: server.ok("POST", "/days/fed/events", events),
        lambda now: server.ok("POST", "/days/fed/decide", {"now": now}),
    )
    log = cs.simulate(cs.from_dict(data), seed=3)
    assert log.couriers_used > 2
    assert cost == pytest.approx(log.cost, abs=1e-4)


def undisturbed_calls(data):
    """Each call of a day, with the answer of a dispatcher that nothing happens to."""
    desk, calls = cs.Dispatcher(cs.from_dict(FRAME)), []

    def apply(events):
        calls.append(("events", events, desk.apply(events)))

    def decide(now):
        plan = plan_to_dict(desk.decide(now))
        calls.append(("decide", {"now": now}, without_seconds(plan)))
        return plan

    feed(data, apply, decide)
    return calls


def test_twenty_kills_lose_no_event_double_none_and_change_no_decision(tmp_path):
    calls, rng = undisturbed_calls(fed_day(1, requests=24, hours=1)), random.Random(0)
    numbers = {kind: [n for n, c in enumerate(calls) if c[0] == kind] for kind, *_ in calls}
    doomed = {*rng.sample(numbers["events"], 15), *rng.sample(numbers["decide"], 5)}
    server, count, decided, usual = Server(tmp_path), 0, None, {"events": 0.003, "decide": 0.02}
    try:
        server.ok("PUT", "/days/a", FRAME)
        for number, (kind, body, expected) in enumerate(calls):
            if number in doomed:
                connection, reply = server.send("POST", f"/days/a/{kind}", body), None
                time.sleep(rng.uniform(0, 2 * usual[kind]))
                server.kill()
                with contextlib.suppress(OSError, HTTPException):
                    reply = reply_on(connection)
                server = Server(tmp_path)
                stored = server.ok("GET", "/days/a")
                found = stored["events"], stored["plan"] and without_seconds(stored["plan"])
                done = (count + expected, decided) if kind == "events" else (count, expected)
                assert found in ([done] if reply else [done, (count, decided)])
            answer = server.ok("POST", f"/days/a/{kind}", body)
            if kind == "events":
                count += expected
                assert answer["events"] == count
            else:
                decided = without_seconds(answer)
                assert decided == expected
        assert len(server.ok("GET", "/days/a")["problem"]["requests"]) == 24
    finally:
        server.kill()


def test_a_repeated_call_changes_nothing(server, day):
    events = [order("a"), order("a", weight=5)]
    assert server.ok("POST", f"{day}/events", events)["new"] == 1
    plan = server.ok("POST", f"{day}/decide", {"now": 1})
    before = server.ok("GET", day)
    assert (before["plan"], before["events"]) == (plan, 1)
    assert server.ok("POST", f"{day}/events", events[1:]) == {"new": 0, "events": 1, "warnings": []}
    assert server.ok("POST", f"{day}/decide", {"now": 1.0}) == plan
    assert server.ok("PUT", day, FRAME | {"couriers": [BIKE]})["events"] == 1
    assert server.call("PUT", day, FRAME).status == 409
    assert server.ok("GET", day) == before


def test_news_makes_a_new_decision_at_the_same_minute(server, day):
    assert server.ok("POST", f"{day}/decide", {"now": 1})["routes"] == []
    server.ok("POST", f"{day}/events", [order("a", backup_cost=50)])
    assert server.ok("POST", f"{day}/decide", {"now": 1})["routes"][0]["courier"] == "bike"


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("events", [order("a"), order("b", weight=-1)], "request.weight"),
        ("events", [order("a"), {"id": "e", "type": "cancel", "request": "b"}], "request"),
        ("events", [order("a"), {"id": "e", "type": "dance"}], "type"),
        ("events", [order("a"), 7], "body"),
        ("events", [order(n) for n in range(2001)], "body"),
        ("decide", {"now": 4}, "now"),
        ("decide", {"now": "soon"}, "now"),
        ("decide", {"now": True}, "now"),
        ("decide", [], "now"),
        ("decide", {"now": 9, "policy": "policy.safetensors"}, "policy"),
    ],
)
def test_a_bad_call_names_its_field_and_changes_nothing(server, day, route, body, field):
    server.ok("POST", f"{day}/decide", {"now": 5})
    before = server.ok("GET", day)
    reply = server.call("POST", f"{day}/{route}", body)
    assert (reply.status, reply.content["field"]) == (422, field)
    assert server.ok("GET", day) == before


def test_a_name_is_only_a_name(server):
    for name in "..", "%2E%2E%5Cdays", "a" * 101:
        assert server.call("PUT", f"/days/{name}", FRAME).content["field"] == "name"
    assert server.call("PUT", "/days/a?policy=myopic", FRAME).content["field"] == "policy"
    assert server.call("POST", "/days/unknown/events", []).status == 404
    assert server.ok("PUT", "/days/K%C3%B6ln%202026-03-14", FRAME)["name"] == "Köln 2026-03-14"


def test_a_deleted_day_is_gone_with_its_events(server, day):
    server.ok("POST", f"{day}/events", [order("a")])
    server.ok("DELETE", day)
    assert server.call("GET", day).status == 404
    server.ok("PUT", day, FRAME)
    assert server.ok("POST", f"{day}/events", [order("a")])["new"] == 1


def test_two_services_on_one_folder_see_each_others_events(server, day, tmp_path):
    with Server(tmp_path, "--data", server.folder / "crowdship-data") as other:

        def send(number):
            to = (server, other)[number % 2]
            while (reply := to.call("POST", f"{day}/events", [order(number // 3)])).status == 503:
                pass
            return reply.content["new"]

        with ThreadPoolExecutor(6) as pool:
            assert sum(pool.map(send, range(60))) == 20
        days = [one.ok("GET", day) for one in (server, other)]
    assert days[0] == days[1] and days[0]["events"] == len(days[0]["problem"]["requests"]) == 20


def test_what_a_full_disk_refuses_is_not_taken_in(tmp_path):
    store = DayStore(tmp_path)
    days = LiveDays(store, None, None)
    days.begin("a", cs.from_dict(FRAME), {})
    events, before = [order(f"{n:0>150}") for n in range(100)], days.describe("a")
    store._connection.execute("PRAGMA max_page_count = 1")  # which means: as many as it has
    with pytest.raises(Refusal, match="disk is full"):
        days.record("a", events)
    assert days.describe("a") == before
    store._connection.execute("PRAGMA max_page_count = 100000")
    assert b'"new":100' in days.record("a", events)
    store.close()


def test_a_store_of_version_1_still_opens(tmp_path):
    """It has a decision, and an event that came after it."""
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "days_v1.sqlite", tmp_path / "days.sqlite")
    with Server(tmp_path, "--data", ".") as server:
        day = server.ok("GET", "/days/monday")
        assert [request["id"] for request in day["problem"]["requests"]] == ["a", "b"]
        assert day["events"] == 2
        [route] = server.ok("POST", "/days/monday/decide", {"now": 2})["routes"]
        for key in "request", "type", "leave", "arrival":
            assert route["stops"][0][key] == day["plan"]["routes"][0]["stops"][0][key]


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        ("PRAGMA application_id = 1129469764; PRAGMA user_version = 2", "format 2 is newer"),
        ("", "another program's"),
        (None, "not a database"),
    ],
)
def test_a_store_that_is_not_ours_to_read_is_left_alone(tmp_path, capsys, statements, cause):
    path = tmp_path / "days.sqlite"
    if statements is None:
        path.write_text("some notes " * 100)
    else:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.executescript(f"CREATE TABLE other (a); {statements}")
    before = path.read_bytes()
    assert cli.main(["serve", "--port", "0", "--data", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err and path.read_bytes() == before
