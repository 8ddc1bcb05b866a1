import random

import numpy as np
import pytest

from crowdship_jax.formats import from_dict
from crowdship_jax.model import checker
from crowdship_jax.model.bags import bag_routes
from crowdship_jax.plan import make_plan
from tests.helpers import Oracle, random_problem


def line(*, request=None, delivery=None, courier=None):
    """One courier at 0, who rides a mile in 6 minutes; two requests from 1 to 2."""
    requests = [
        {"id": name, "weight": 4, "pickup": {"at": [1, 0]}, "delivery": {"at": [2, 0]}}
        for name in "ab"
    ]
    requests[0] |= request or {}
    requests[0]["delivery"] |= delivery or {}
    couriers = [{"id": "k", "origin": [0, 0]} | (courier or {}), {"id": "l", "origin": [0, 0]}]
    return from_dict({"requests": requests, "couriers": couriers})


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("rules", [False, True])
def test_costs_and_violations_agree_with_plain_python(seed, rules):
    problem, rng = random_problem(seed, 6, 3, rules=rules), random.Random(seed)
    oracle, routes, couriers = Oracle(problem), [], [rng.randrange(3) for _ in range(60)]
    for courier in couriers:
        bag = bag_routes(problem)[courier]
        stops = rng.sample(bag, len(bag))
        for request in rng.sample(range(6), rng.randint(0, 3)):
            first = rng.randint(0, len(stops))
            stops.insert(first, request)
            stops.insert(rng.randint(first + 1, len(stops)), request + 6)
        routes.append(stops if rng.random() < 0.8 else rng.choices(range(12), k=rng.randint(1, 4)))
    expected = [oracle.route_cost(*pair) for pair in zip(couriers, routes, strict=True)]
    assert checker.route_costs(problem, routes, couriers) == pytest.approx(expected)
    for courier, stops, cost in zip(couriers, routes, expected, strict=True):
        assert bool(checker.violations(problem, [stops], [courier])) == (cost == np.inf)
    assert problem.backup_cost == pytest.approx([oracle.backup_cost(index) for index in range(6)])


def test_waiting_is_unpaid_and_the_ride_home_is_paid():
    problem = line(delivery={"earliest": 50}, courier={"destination": [4, 0], "fixed_cost": 2})
    plan = make_plan(problem, [[0, 2]])
    (route,) = plan.itineraries
    assert [visit[3:7] for visit in route.visits] == [(6, 6, 7, 4), (13, 50, 51, 0)]
    assert route.finish == 63
    assert route.cost == pytest.approx(2 + 0.17 * (24 + 2))
    assert plan.cost == pytest.approx(route.cost + 1.13 * (6 + 1))


def test_a_limit_met_exactly_is_feasible():
    problem = line(delivery={"latest": 15}, courier={"end": 16, "capacity": 8})
    assert checker.route_cost(problem, 0, [0, 1, 2, 3]) == pytest.approx(0.17 * 16)
    assert checker.route_cost(problem, 0, [0, 1, 3, 2]) == np.inf


def test_every_broken_rule_is_named_with_its_amount():
    problem = line(delivery={"latest": 12.5}, courier={"end": 10, "capacity": 7})
    with pytest.raises(checker.BrokenPlan) as raised:
        make_plan(problem, [[0, 1, 2], [3, 0]])
    assert raised.value.violations == [
        "The pickup of request a is visited 2 times.",
        "Courier k is overloaded by 1.00 after the pickup of request b: load 8, capacity 7.",
        "Courier k finishes the delivery of request a 2.50 min late: it is due at minute 12.5.",
        "Courier k picks up request b and does not deliver it afterwards.",
        "Courier k works 5.00 min past the end of the shift at minute 10.",
        "Courier l delivers request b without having picked it up.",
        "Courier l picks up request a and does not deliver it afterwards.",
    ]


@pytest.mark.parametrize("routes", [[[0, 2], [0, 2]], [[0, 4]], [[-1]], [[], [], [0, 2]]])
def test_make_plan_refuses_what_no_single_route_shows(routes):
    with pytest.raises(checker.BrokenPlan):
        make_plan(line(), routes)


def test_a_missing_road_is_a_broken_rule_even_for_an_unpaid_courier():
    request = {"id": "a", "pickup": {"at": 0}, "delivery": {"at": 1}, "backup_cost": 9}
    problem = from_dict(
        {"metric": "matrix", "minutes": [[0, None], [1, 0]], "requests": [request]}
        | {"couriers": [{"id": "k", "origin": 0, "pay": 0}]}
    )
    with pytest.raises(checker.BrokenPlan, match="no road to the delivery of request a"):
        make_plan(problem, [[0, 1]])
