"""Budgets are in rounds, so that no result depends on the machine's speed."""

import json
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import crowdship_jax as cs
from tests.helpers import METRICS, brute_force, random_problem

pytestmark = pytest.mark.usefixtures("one_device")
OWN_DATA = Path(__file__).parents[2] / "data"
REFERENCE = json.loads((OWN_DATA / "reference.json").read_text())


def costs(paths, **options):
    return [plan.cost for plan in cs.solve_batch(map(cs.read, paths), **options)]


@pytest.mark.parametrize("name", REFERENCE["edge"])
def test_edge_cases_reach_their_optimum(name):
    [cost] = costs([OWN_DATA / "edge" / f"{name}.json"], rounds=5000)
    assert cost == pytest.approx(REFERENCE["edge"][name], abs=1e-3)


@pytest.mark.parametrize("metric", METRICS)
def test_tiny_problems_reach_the_brute_force_optimum(metric):
    problems = [random_problem(seed, 1 + seed % 4, 1 + seed % 3, metric) for seed in range(36)]
    plans = cs.solve_batch(problems, rounds=20_000)
    assert [plan.cost for plan in plans] == pytest.approx(list(map(brute_force, problems)))


def test_the_authors_problems_reach_their_optimum(data):
    optima = REFERENCE["paper"]
    found = costs([data / "paper" / f"{name}.xlsx" for name in optima], rounds=10_000)
    assert found == pytest.approx(list(optima.values()), abs=1e-3)


def test_medium_problems_come_near_the_best_known():
    best = REFERENCE["medium"]
    found = costs([OWN_DATA / "medium" / f"{name}.json" for name in best], rounds=20_000)
    assert np.mean(np.array(found) / list(best.values())) < 1.015


def one_courier(requests, **courier):
    return cs.from_dict(
        {"requests": requests, "couriers": [{"id": "c", "origin": [0, 0], **courier}]}
    )


def request(name, to, backup_cost=50, **delivery):
    stops = {"pickup": {"at": [0, 0]}, "delivery": {"at": to, **delivery}}
    return {"id": name, "backup_cost": backup_cost, **stops}


def test_a_fixed_cost_that_only_several_requests_together_repay():
    plan = cs.solve(
        one_courier([request(n, [1, 0], 6) for n in "abcdefgh"], fixed_cost=30), rounds=3000
    )
    assert plan.cost == pytest.approx(30 + 0.17 * (6 + 16))


def test_a_huge_backup_cost_does_not_hide_small_savings():
    ordinary = [request(f"r{x}", [x, 0]) for x in (3, 1, 2, 5, 4)]
    plan = cs.solve(one_courier([*ordinary, request("late", [9, 0], 1e8, latest=1)]), rounds=3000)
    assert plan.cost - 1e8 == pytest.approx(0.17 * (30 + 10), abs=1e-4)


def test_a_limit_missed_by_less_than_float32_can_tell_is_not_broken():
    """The cheap courier is 0.00002 minutes late, so the dear one must go."""
    couriers = [
        {"id": "cheap", "origin": [0, 0]},
        {"id": "dear", "origin": [0, 0], "speed": 20, "pay": 0.5},
    ]
    requests = [request("a", [100, 0], 999, latest=602 - 2e-5)]
    plan = cs.solve(cs.from_dict({"requests": requests, "couriers": couriers}), rounds=200)
    assert plan.routes == ((), (0, 1))


@pytest.mark.parametrize("method", ["search", "simple"])
def test_the_padded_length_does_not_limit_a_route(method):
    idle = [{"id": f"away{n}", "origin": [0, 0], "end": 0} for n in range(7)]
    requests = [request(f"r{n}", [0.1, 0]) for n in range(10)]
    problem = cs.from_dict(
        {"requests": requests, "couriers": [{"id": "c", "origin": [0, 0]}, *idle]}
    )
    assert len(cs.solve(problem, method=method, rounds=100).routes[0]) == 20


def test_a_fixed_cost_that_more_requests_repay_than_a_round_can_move():
    requests = [request(f"r{n}", [1, 0], 6) for n in range(60)]
    plan = cs.solve(one_courier(requests, fixed_cost=240), rounds=3000)
    assert plan.cost == pytest.approx(240 + 0.17 * (6 + 120))


def test_many_short_jobs_take_the_place_of_a_long_one():
    requests = [*(request(f"r{n}", [0, 0], 5) for n in range(60)), request("long", [20, 0], 230)]
    plan = cs.solve(one_courier(requests, end=122), rounds=5000)
    assert plan.cost == pytest.approx(230 + 0.17 * 120, abs=0.35)
    assert [left.request for left in plan.backup] == ["long"]


@pytest.mark.parametrize("hopeless", [0, 1e7])
def test_too_few_couriers_take_the_requests_that_are_most_worth_their_time(hopeless):
    """Without rationing, these four end at about 2,500, and with it at 2,300."""

    def overloaded(seed):
        points = np.random.default_rng(seed).uniform(-3, 3, (62, 2, 2)).tolist()
        requests = [
            request(f"r{n}", to, 5 * 2 ** (n % 8)) | {"pickup": {"at": at}, "weight": 2}
            for n, (at, to) in enumerate(points[2:])
        ]
        requests += [request("late", [3, 0], hopeless, latest=5)] if hopeless else []
        couriers = [{"id": f"c{n}", "origin": points[n][0], "end": 120} for n in range(2)]
        return cs.from_dict({"requests": requests, "couriers": couriers})

    problems = list(map(overloaded, range(4)))
    plans = [cs.solve_batch(problems, rounds=10_000, seed=seed) for seed in range(8)]
    assert np.mean([[plan.cost for plan in batch] for batch in plans]) - hopeless < 2400


def test_one_van_takes_the_place_of_many_bikes():
    bikes = [{"id": f"b{n}", "origin": [0, 0], "capacity": 1} for n in range(14)]
    van = {"id": "van", "origin": [0, 0], "fixed_cost": 40}
    requests = [request(f"r{n}", [4, n / 10], 100, latest=70) | {"weight": 1} for n in range(14)]
    plan = cs.solve(cs.from_dict({"requests": requests, "couriers": [*bikes, van]}), rounds=5000)
    assert plan.cost == pytest.approx(40 + 0.17 * (6 * 5.3 + 28))


@pytest.mark.parametrize("seed", range(4))
def test_a_van_with_a_small_fee_is_hired_beside_bikes_that_have_room(seed):
    """A free seat on a bike is always cheaper for one request. Bikes alone cost about 100."""
    points = np.random.default_rng(seed).uniform(-3, 3, (60, 2)).tolist()
    requests = [request(f"r{n}", at, 100) | {"weight": 1} for n, at in enumerate(points)]
    from_shop = {"origin": [0, 0], "destination": [0, 0]}
    bikes = [from_shop | {"id": f"b{n}", "capacity": 4} for n in range(20)]
    van = from_shop | {"id": "van", "fixed_cost": 4}
    problem = cs.from_dict({"requests": requests, "couriers": [*bikes, van]})
    assert len(cs.solve(problem, rounds=3000).routes[-1]) >= 2 * 55


def test_of_equal_plans_the_one_with_fewer_visits_to_a_shop_wins():
    shops = [1, 2, 1, 3, 2, 1]
    requests = [request(f"r{n}", [0, 0]) | {"pickup": {"at": [x, 0]}} for n, x in enumerate(shops)]
    for seed in range(4):
        [stops] = cs.solve(one_courier(requests), rounds=3000, seed=seed).routes
        assert len(list(groupby(shops[stop] for stop in stops[: len(shops)]))) == 3


def test_parcels_from_one_shop_are_served_by_district():
    """Four districts of 15 on a line each: the best plan rides out and back along every line."""
    ways = [1, 0], [0, 1], [-1, 0], [0, -1]
    requests = [
        request(f"r{n}", [(2 + n // 4 / 14) * axis for axis in ways[n % 4]]) | {"weight": 1}
        for n in range(60)
    ]
    plan = cs.solve(one_courier(requests, destination=[0, 0], capacity=15), rounds=3000)
    assert plan.cost == pytest.approx(0.17 * (4 * 6 * 6 + 120))


def test_a_van_is_tried_although_an_idle_bike_is_always_cheaper_to_send():
    bikes = [{"id": f"b{n}", "origin": [0, 0], "capacity": 3} for n in range(16)]
    van = {"id": "van", "origin": [0, 0], "fixed_cost": 12}
    requests = [request(f"r{n}", [5, n / 20]) | {"weight": 1} for n in range(24)]
    plan = cs.solve(cs.from_dict({"requests": requests, "couriers": [*bikes, van]}), rounds=5000)
    assert plan.cost == pytest.approx(12 + 0.17 * (6 * 6.15 + 48))
