import copy
import json
import random
from itertools import pairwise
from pathlib import Path

import pytest

import crowdship_jax as cs
from crowdship_jax.formats.plans.json_file import plan_to_dict
from tests.live.days import done, event, feed, live_day

FRAME = {"backup": {"depot": [0, 0]}, "requests": [], "couriers": []}


def request(name, pickup, delivery, due=None, **more):
    stops = {"pickup": {"at": pickup}, "delivery": {"at": delivery, "latest": due}}
    return {"id": name, **stops, **more}


def routes(plan):
    signs = {"pickup": "+", "delivery": "-", "move": "move"}
    return {r.courier: [signs[v.type] + v.request for v in r.visits] for r in plan.itineraries}


def content(plan):
    return {key: value for key, value in plan_to_dict(plan).items() if "seconds" not in key}


@pytest.fixture
def desk():
    """A mile takes 6 minutes. At minute 0, `near` set off to fetch `a`, to be done at 7 and 14."""
    couriers = [{"id": "near", "origin": [0, 0], "capacity": 10}, {"id": "far", "origin": [-3, 0]}]
    requests = [request("a", [1, 0], [2, 0], due=60, weight=6)]
    desk = cs.Dispatcher(
        cs.from_dict(FRAME | {"requests": requests, "couriers": couriers}), policy="myopic"
    )
    assert routes(desk.decide(0)) == {"near": ["+a", "-a"]}
    return desk


def fed_day(seed):
    data = live_day(seed)
    for row in data["requests"]:
        row.pop("courier", None)
        row["delivery"].setdefault("latest", row["placed"] + 90)
    return data


@pytest.mark.parametrize("policy", ["fixed", None])
def test_a_day_fed_as_events_goes_as_simulate_plays_it(policy):
    data = fed_day(0)
    made, plans = feed(data, policy)
    log = cs.simulate(cs.from_dict(data), policy=policy)
    stops = {r.courier: [v[1:3] for v in r.visits if v.type != "move"] for r in log.itineraries}
    assert made == {courier: visits for courier, visits in stops.items() if visits}

    for now, (before, after) in enumerate(pairwise(plans)):
        nexts = {route["courier"]: route["stops"][0] for route in after["routes"]}
        for route in before["routes"]:
            for stop in route["stops"]:
                if stop["leave"] < 2 * (now + 1) < stop["departure"]:
                    assert nexts[route["courier"]] == stop
    assert any(entry["reason"] == "postponed" for plan in plans for entry in plan["backup"])


def test_saving_and_loading_at_every_decision_changes_none(tmp_path):
    def reloaded(desk):
        desk.save(tmp_path / "day.json")
        return cs.Dispatcher.load(tmp_path / "day.json")

    data = fed_day(1) | {"requests": fed_day(1)["requests"][:10]}
    plain, restored = (feed(data, "fixed", then)[1] for then in (lambda d: d, reloaded))
    assert [(p["routes"], p["backup"]) for p in plain] == [
        (p["routes"], p["backup"]) for p in restored
    ]


def test_a_state_of_version_1_still_loads():
    desk = cs.Dispatcher.load(Path(__file__).parents[1] / "fixtures" / "dispatcher_v1.json")
    assert desk.apply({"id": "picked", "type": "offline", "courier": "near"}) == 0
    assert routes(desk.decide(10)) == {"near": ["-a"], "far": ["+b", "-b"]}


def test_a_damaged_or_newer_state_is_named_as_such(desk, tmp_path):
    desk.save(path := tmp_path / "day.json")
    text = path.read_text()
    for changed, cause in (
        (text[:200], "damaged"),
        (text.replace('"near"', '"neat"'), "damaged"),
        (json.dumps(FRAME), "not a dispatcher's state"),
        (text.replace('"version": 2', '"version": 99', 1), "format 99 is newer"),
    ):
        path.write_text(changed)
        with pytest.raises(cs.CrowdshipError, match=cause):
            cs.Dispatcher.load(path)


def test_a_courier_who_has_set_off_goes_there_although_another_is_now_nearer(desk):
    desk.apply(event("courier", courier={"id": "new", "origin": [1, 0]}))
    assert routes(desk.decide(2)) == {"near": ["+a", "-a"]}


def test_equally_good_couriers_are_not_reshuffled():
    couriers = [{"id": f"c{n}", "origin": [0, 0], "start": 60} for n in range(6)]
    requests = [request(f"r{n}", [n - 1.5, 2], [n - 1.5, 3], due=85) for n in range(4)]
    problem = cs.from_dict(FRAME | {"requests": requests, "couriers": couriers})
    desk = cs.Dispatcher(problem, policy="myopic", rounds=500)
    first = routes(desk.decide(0))
    assert len(first) == 4
    assert all(routes(desk.decide(now)) == first for now in range(2, 30, 2))


def test_a_repeated_event_changes_nothing(desk):
    new = event("request", request=request("b", [-3, 1], [-3, 2]))
    assert desk.apply([new, new]) == 1
    assert desk.apply(new | {"type": "cancel", "request": "b"}) == 0
    assert routes(desk.decide(2))["far"] == ["+b", "-b"]


def test_a_late_courier_keeps_the_parcel_and_the_plan_says_how_late(desk):
    desk.apply(done("near", "a", "pickup", 58))
    [route] = plan_to_dict(desk.decide(58))["routes"]
    assert [(s["type"], s["departure"], s["minutes_late"]) for s in route["stops"]] == [
        ("delivery", 65, 5)
    ]


def test_a_delay_hands_what_can_no_longer_be_on_time_to_another(desk):
    desk.apply(event("request", request=request("b", [2, 0], [2, 1], due=75, weight=6)))
    assert routes(desk.decide(2)) == {"near": ["+a", "-a", "+b", "-b"]}
    desk.apply(event("position", courier="near", at=[-9, 0], time=4))
    assert routes(desk.decide(4)) == {"near": ["+a", "-a"], "far": ["+b", "-b"]}


def test_stops_reported_in_the_wrong_order_end_the_request_once(desk):
    desk.apply([done("near", "a", "delivery", 14), done("near", "a", "pickup", 7)])
    desk.apply(event("request", request=request("b", [2, 0], [2, 1])))
    plan = desk.decide(16)
    assert routes(plan) == {"near": ["+b", "-b"]}
    assert plan.itineraries[0].visits[0].arrival == 16


def test_a_pickup_by_another_courier_puts_the_parcel_in_that_bag(desk):
    desk.apply(done("far", "a", "pickup", 3))
    assert routes(desk.decide(4)) == {"near": ["move"], "far": ["-a"]}


def test_a_bag_may_hold_more_than_its_capacity_once_that_has_happened(desk):
    desk.apply(event("request", request=request("b", [1, 0], [3, 0], weight=6)))
    desk.apply([done("near", "a", "pickup", 7), done("near", "b", "pickup", 8)])
    assert routes(desk.decide(8)) == {"near": ["-a", "-b"]}


def test_an_old_position_is_ignored(desk):
    desk.apply(
        [done("near", "a", "pickup", 7), event("position", courier="near", at=[9, 9], time=3)]
    )
    assert desk.decide(8).itineraries[0].finish == 14


def test_a_refused_request_goes_to_another_and_never_back(desk):
    desk.apply(event("refuse", courier="near", request="a"))
    assert routes(desk.decide(0)) == {"far": ["+a", "-a"]}
    desk.apply(event("refuse", courier="far", request="a"))
    assert [left.reason for left in desk.decide(2).backup] == ["postponed"]
    [left] = desk.decide(52).backup
    assert (left.reason, left.call_at, left.late) == ("not_allowed", 52, False)


def test_an_offline_courier_delivers_the_bag_and_takes_nothing_new(desk):
    desk.apply([done("near", "a", "pickup", 7), event("offline", courier="near")])
    desk.apply(event("request", request=request("b", [1, 0], [2, 0], backup_cost=50)))
    assert routes(desk.decide(8)) == {"near": ["-a"], "far": ["+b", "-b"]}


def test_a_cancelled_request_is_gone_and_a_late_change_does_not_bring_it_back(desk):
    desk.apply(event("cancel", request="a"))
    desk.apply(event("request", request=request("a", [1, 0], [3, 0])))
    plan = desk.decide(8)
    assert (routes(plan), plan.backup) == ({}, ())


def test_a_changed_request_is_planned_anew(desk):
    desk.apply(
        [done("near", "a", "pickup", 7), event("request", request=request("a", [1, 0], [4, 0]))]
    )
    assert desk.decide(8).itineraries[0].finish == 26


@pytest.mark.parametrize(
    ("start", "now", "leave"),
    [
        ("08:00", "8:10 AM", "08:10"),
        ("2026-03-14T08:00", "2026-03-14 08:10", "2026-03-14T08:10:00"),
    ],
)
def test_times_may_be_written_as_in_a_problem_file(start, now, leave):
    desk = cs.Dispatcher(cs.from_dict(FRAME), policy="myopic")
    desk.apply(event("courier", courier={"id": "c", "origin": [0, 0], "start": start}))
    desk.apply(event("request", request=request("a", [1, 0], [2, 0], placed=now)))
    stop = plan_to_dict(desk.decide(now))["routes"][0]["stops"][0]
    assert (stop["leave"], stop["leave_minutes"]) == (leave, 490)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("cancel", "is an object"),
        ({"type": "offline", "courier": "near"}, "needs an id"),
        (event("arrive"), "'arrive' is not known"),
        (event("offline", curier="near"), "Did you mean 'courier'"),
        (event("cancel"), "request: missing"),
        (event("cancel", request="z"), "'z' is not known"),
        (event("cancel", request="a"), "is on board"),
        (event("request", request=request("c", [1, 0], [2, 0], weight=-1)), "request.weight"),
        (event("request", request=request("c", [1, 0], [2, 0], courier="x")), "request.courier"),
        (event("courier", courier={"id": "k"}), "courier.origin: missing"),
        (event("position", courier="near", at=[1], time=9), "no place"),
        (event("position", courier="near", at=[1, 0], time="soon"), "time: 'soon' is not a time"),
        (done("near", "a", "delivery", "2026-03-14"), "no time of day"),
        (done("near", "a", "handover", 9), "Use pickup or delivery"),
        (done("far", "a", "delivery", 9), "picked up by 'near'"),
    ],
)
def test_a_bad_event_names_its_cause_and_none_of_its_list_is_taken(desk, bad, cause, tmp_path):
    desk.save(tmp_path / "before.json")
    good = [event("request", request=request("b", [0, 1], [0, 2])), done("near", "a", "pickup", 7)]
    with pytest.raises(cs.CrowdshipError, match=cause):
        desk.apply([*good, bad])
    desk.save(tmp_path / "after.json")
    assert (tmp_path / "after.json").read_text() == (tmp_path / "before.json").read_text()


def test_time_does_not_run_backwards(desk):
    desk.decide(10)
    with pytest.raises(cs.CrowdshipError, match="before the last decision"):
        desk.decide(8)


@pytest.mark.parametrize("seed", range(6))
def test_any_stream_of_events_leaves_each_open_request_once_and_each_bag_with_its_courier(seed):
    rng, data = random.Random(seed), live_day(seed, 14, 5, hours=1)
    desk = cs.Dispatcher(cs.from_dict(data), policy=rng.choice(["fixed", "myopic"]))
    junk = [None, -1, 1e300, float("nan"), "", "x", [], [1, "a"], {}, {"at": 1}, True]
    holders, delivered = {}, set()
    for now in range(0, 120, 3):
        for _ in range(rng.randrange(4)):
            who, what = rng.choice(data["couriers"]), rng.choice(data["requests"])
            time, stop = now - rng.uniform(-2, 9), rng.choice(["pickup", "pickup", "delivery"])
            new = rng.choice(
                [
                    done(holders.get(what["id"], who["id"]), what["id"], stop, time),
                    event("position", courier=who["id"], at=[rng.uniform(-3, 3), 0], time=time),
                    event("refuse", courier=who["id"], request=what["id"]),
                    event("cancel", request=what["id"]),
                    event("offline", courier=who["id"]),
                    event("courier", courier=who | {"end": who["start"] + 20, "capacity": 5}),
                    event("request", request=copy.deepcopy(what) | {"weight": 9}),
                ]
            )
            if rng.random() < 0.25:
                inner = [value for value in new.values() if isinstance(value, dict)]
                target = rng.choice([new, *inner])
                target[rng.choice([key for key in target if key != "id"])] = rng.choice(junk)
            try:
                desk.apply(new)
            except cs.CrowdshipError:
                continue
            if new["type"] == "done":
                holders[new["request"]] = new["courier"]
                delivered |= {new["request"]} if new["stop"] == "delivery" else set()
        plan = desk.decide(now)
        json.dumps(plan_to_dict(plan), allow_nan=False)
        ends = [
            (v.request, r.courier)
            for r in plan.itineraries
            for v in r.visits
            if v.type == "delivery"
        ]
        listed = [name for name, _ in ends] + [left.request for left in plan.backup]
        assert sorted(listed) == sorted(plan.problem.request_ids)
        assert {pair for pair in holders.items() if pair[0] not in delivered} <= set(ends)
        assert not delivered & set(listed)
