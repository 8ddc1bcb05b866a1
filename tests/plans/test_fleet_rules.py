"""The rules of real fleets on the host: prices, sentences, reasons, breaks and when to set off."""

import json
import math
import random

import numpy as np
import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import from_dict
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.formats.plans.manifest import manifest_rows
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.model import checker
from crowdship_jax.plan import make_plan
from crowdship_jax.solving.repair import drop_until_feasible
from crowdship_jax.solving.start_plans import what_still_holds
from tests.helpers import ALL_RULES, Oracle, greedy_routes, insertions, random_problem

A, B, C = ({"at": [x, 0], "service": 0} for x in (10, 20, 30))
LUNCH = {"duration": 30, "earliest": 100, "latest": 160}


def mixed(seed, requests=4):
    rng = random.Random(seed)
    share = rng.choice([0.3, 0.6, 1])
    rules = [rule for rule in ALL_RULES if rng.random() < share]
    return random_problem(seed, requests, rng.randint(1, 3), rules=rules)


def on_a_line(*requests, couriers=({},), **courier):
    """A mile takes a minute and costs 1."""
    plain = {"origin": [0, 0], "speed": 60, "pay": 1, **courier}
    return from_dict(
        {
            "requests": [{"id": f"r{n}", "backup_cost": 999} | r for n, r in enumerate(requests)],
            "couriers": [{"id": f"c{n}"} | plain | one for n, one in enumerate(couriers)],
        }
    )


def test_routes_cost_what_the_oracle_says():
    costs, features = [], set()
    for seed in range(120):
        problem, rng = mixed(seed), random.Random(seed)
        oracle, count = Oracle(problem), problem.num_requests
        features |= problem.features
        for _ in range(10):
            courier, stops = rng.randrange(problem.num_couriers), []
            bag = oracle.bags[problem.courier_ids[courier]]
            for request in (one for one in range(count) if one in bag or rng.random() < 0.4):
                only = oracle.only_stop(request)
                stops = rng.choice(list(insertions(stops, request, count, only)))
            stops += [rng.randrange(2 * count)] * (rng.random() < 0.1)
            costs.append(cost := oracle.route_cost(courier, stops))
            assert checker.route_cost(problem, courier, stops) == pytest.approx(cost), seed
            assert bool(checker.violations(problem, [stops], [courier])) == (cost == math.inf)
    assert 300 < costs.count(math.inf) < 900
    assert features == set(ALL_RULES) - {"placed"}


def test_reasons_give_the_best_price_there_is():
    reasons = set()
    for seed in range(80):
        problem = mixed(seed)
        oracle, plan = Oracle(problem), make_plan(problem, greedy_routes(problem, [0, 2]))
        for left in plan.backup:
            added = min(
                oracle.route_cost(courier, tried) - oracle.route_cost(courier, stops)
                for courier, stops in enumerate(plan.routes)
                for tried in insertions(stops, left.number, 4, oracle.only_stop(left.number))
            )
            has_price = left.reason in ("not_placed", "backup_cheaper")
            assert has_price == (added < math.inf), seed
            assert not has_price or f"{added:.2f} at best" in left.explanation
            reasons.add(left.reason)
    assert reasons >= {"no_skill", "over_limit", "ride_too_long", "too_heavy", "not_placed"}


@pytest.mark.parametrize(
    ("request_", "courier", "cost"),
    [
        ({"delivery": B}, {}, 20),
        ({"pickup": A | {"setup": 5}, "delivery": A | {"setup": 5}}, {}, 15),
        ({"delivery": {"at": [0, 0], "setup": 5, "service": 1}}, {}, 1),
        ({"delivery": B | {"service": 4}}, {"service_pay": 0.5, "travel_factor": 2}, 42),
        ({"pickup": A, "delivery": B}, {"pay_per_request": 3, "pay_per_distance": 0.5}, 33),
        (
            {"pickup": A | {"earliest": 50}, "delivery": B | {"earliest": 70}},
            {"waiting_pay": 2},
            40,
        ),
        (
            {"pickup": A, "delivery": B | {"earliest": 200}},
            {"waiting_pay": 1, "breaks": [LUNCH]},
            20 + 150,
        ),
    ],
)
def test_prices_by_hand(request_, courier, cost):
    problem = on_a_line(request_, **courier)
    assert make_plan(problem, [problem.stops_of(0)]).cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("request_", "courier", "sentence", "reason", "explanation"),
    [
        ({"skills": ["cold"]}, {}, "without the skill cold", "no_skill", "has the skill cold"),
        (
            {"amounts": {"litres": 50}},
            {"capacities": {"litres": 40}},
            "overloaded by 10.00 litres after the pickup",
            "too_heavy",
            "It takes 50 litres, and no courier has room for over 40",
        ),
        (
            {"pickup": None, "amounts": {"litres": 50}},
            {"capacities": {"litres": 40}},
            "overloaded by 10.00 litres at the start",
            "too_heavy",
            "50 litres",
        ),
        ({"return_weight": 9}, {"capacity": 8}, "after the delivery", "too_heavy", "it returns"),
        ({"max_ride": 9}, {}, "1.00 min too long", "ride_too_long", "within its max_ride"),
        (
            {"delivery": B | {"windows": [[0, 5], [10, 19]]}},
            {},
            "1.00 min late",
            "window_too_tight",
            "keep its times",
        ),
        ({}, {"max_requests": 0}, "has 1 requests, over the max_", "over_limit", "max_requests"),
        ({}, {"max_stops": 1}, "has 2 stops", "over_limit", "max_stops"),
        ({}, {"max_riding": 19}, "has 20 min of riding", "over_limit", "max_riding"),
        ({}, {"max_distance": 19}, "has 20 mi to ride", "over_limit", "max_distance"),
        (
            {"weight": 1, "delivery": B | {"earliest": 200}},
            {"breaks": [LUNCH | {"max_load": 0}]},
            "carries too much to take break 1|finishes break 1 70.00 min late",
            "window_too_tight",
            "take their breaks",
        ),
    ],
)
def test_each_rule_has_its_words(request_, courier, sentence, reason, explanation):
    problem = on_a_line({"pickup": A, "delivery": B} | request_, **courier)
    with pytest.raises(checker.BrokenPlan, match=sentence):
        make_plan(problem, [problem.stops_of(0)])
    [left] = make_plan(problem, []).backup
    assert left.reason == reason
    assert explanation in left.explanation


def test_a_reason_says_when_no_one_courier_has_it_all():
    couriers = [{"skills": ["a"], "capacity": 9}, {"skills": ["b"], "capacities": {"litres": 1}}]
    requests = {"skills": ["a", "b"]}, {"weight": 10, "amounts": {"litres": 2}}
    problem = on_a_line(*({"delivery": A} | one for one in requests), couriers=couriers)
    assert [left.explanation for left in make_plan(problem, []).backup] == [
        "No courier has all of the skills a, b.",
        "No courier has room for its weight and litres at once.",
    ]


def test_a_field_without_effect_is_no_feature():
    request = {"pickup": A, "delivery": B | {"windows": [[0, 90]]}}
    courier = {"skills": ["a"], "capacities": {"litres": 1}, "service_pay": 1, "profile": "bike"}
    assert not on_a_line(request, **courier).features


@pytest.mark.parametrize(
    ("stop", "position", "begin", "done"),
    [
        ({}, 1, 100, 30),  # after the last stop
        ({"earliest": 120}, 0, 100, 130),  # it fills a wait
        ({"earliest": 120, "latest": 125}, 1, 120, 120),  # the stop cannot wait for it
        ({"at": [140, 0]}, 0, 100, 170),  # halfway through the ride
    ],
)
def test_where_a_break_falls(stop, position, begin, done):
    [route] = make_plan(on_a_line({"delivery": C | stop}, breaks=[LUNCH]), [[1]]).itineraries
    assert [(pause.position, pause.begin) for pause in route.breaks] == [(position, begin)]
    assert route.visits[0].departure == done


def test_breaks_show_in_plans_and_manifests_and_are_due_only_of_those_who_work(tmp_path):
    request = {"pickup": A, "delivery": B | {"earliest": 150}}
    problem = on_a_line(request, couriers=[{}, {"end": 5}], breaks=[LUNCH])
    plan = make_plan(problem, [[0, 1]])
    [route] = plan_to_dict(plan)["routes"]
    assert route["breaks"] == [{"break": 1, "after_stop": 1, "begin": 100, "end": 130}]
    assert [stop["leave_by"] for stop in route["stops"]] == [90, 140]
    assert [row[3] for row in manifest_rows(plan)] == ["type", "pickup", "break", "delivery"]
    plan.save(tmp_path / "plan.csv")
    assert read_plan(problem, tmp_path / "plan.csv", complete=True).routes == plan.routes


def test_a_log_takes_its_break_while_the_courier_stands():
    problem = on_a_line({"delivery": C | {"latest": 170}}, breaks=[LUNCH])
    [route] = make_plan(problem, [[1]], leaves=[[140]]).itineraries
    assert (route.breaks[0].begin, route.visits[0].arrival) == (100, 170)


def test_a_bag_may_be_late_for_its_max_ride_but_breaks_no_other_limit():
    parcel = {"delivery": B, "courier": "c0", "on_board": True, "max_ride": 5}
    [route] = plan_to_dict(make_plan(on_a_line(parcel), []))["routes"]
    assert (route["cost"], route["stops"][0]["minutes_late"]) == (20, 15)
    with pytest.raises(CrowdshipError, match="on board alone, the courier has 20 min of riding"):
        on_a_line(parcel, max_riding=10)


def test_nobody_waits_at_a_door_with_the_parcel():
    stops = {"pickup": {"at": [1, 0]}, "delivery": {"at": [2, 0], "earliest": 600.5}}
    courier = {"id": "c", "origin": [0, 0], "start": 300}
    problem = from_dict({"requests": [{"id": "a", **stops}], "couriers": [courier], "clock": "24h"})
    first, second = plan_to_dict(make_plan(problem, [[0, 1]]))["routes"][0]["stops"]
    assert (first["arrival"], first["leave_by"], second["leave_by"]) == ("05:06", "09:47", "09:54")


def test_setting_off_at_the_latest_times_is_no_worse(tmp_path):
    later = 0
    for seed in range(120):
        problem = mixed(seed, 5) if seed % 4 else random_problem(seed // 4, 5, 2)
        plan = make_plan(problem, greedy_routes(problem))
        if problem.rule_values.keys() & {"placed", "announced"}:
            continue  # a log may not set off before them, as a plan may
        written = json.loads(json.dumps(plan_to_dict(plan)))
        for stop in (stop for route in written["routes"] for stop in route["stops"]):
            stop["leave"] = stop["leave_by"]
        (tmp_path / "log.json").write_text(json.dumps(written))
        log = read_plan(problem, tmp_path / "log.json")
        assert log.cost <= plan.cost + 1e-5, seed
        for early, late in zip(plan.itineraries, log.itineraries, strict=True):
            assert late.finish <= early.finish + 1e-5
            later += late.visits[0].begin > early.visits[0].begin + 1
    assert later > 10


def test_repair_keeps_what_is_feasible_and_mends_what_is_not():
    for seed in range(40):
        problem = mixed(seed)
        routes = greedy_routes(problem)
        assert what_still_holds(problem, routes) == routes
        everything = np.flatnonzero(problem.has_stop).tolist()
        make_plan(problem, what_still_holds(problem, [everything]))  # it checks them


def test_repair_drops_only_the_one_stop_request_that_must_go():
    problem = on_a_line({"delivery": A}, {"delivery": C | {"latest": 5}}, {"pickup": B})
    assert drop_until_feasible(problem, [[3, 4, 2]]) == [[3, 2]]
