from itertools import count

import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.solving import budget, regions, stopwatch
from crowdship_jax.solving.padding import link_routes, pad_problem, to_host_routes
from tests.helpers import ALL_RULES, greedy_routes, random_problem


@pytest.mark.parametrize("parts", [2, 3, 7])
def test_regions_hold_whole_routes_and_join_to_the_same_plan(parts):
    problem = random_problem(parts, 40, 12)
    instance, routes = pad_problem(problem, 64, 32)[0], greedy_routes(problem)
    linked = link_routes(problem, instance, routes)
    cut = regions.cut(instance, linked, parts, np.random.default_rng(0))
    assert (sum(region.requests for region in cut) == instance.request_mask).all()
    assert (sum(region.couriers for region in cut) == instance.courier_mask).all()
    sizes = [region.requests.sum() for region in cut]
    assert max(sizes) <= 1.6 * 40 / parts + max(1, *(len(route) / 2 for route in routes))

    own = [region.of(instance, linked)[1] for region in cut]
    for region, part in zip(cut, own, strict=True):
        kept = [route if region.couriers[at] else [] for at, route in enumerate(routes)]
        assert to_host_routes(problem, instance, part) == kept
        assert all(region.requests[stop % 40] for route in kept for stop in route)
    assert (regions.join(cut, own).successor == linked.successor).all()


@pytest.mark.parametrize("rules", [False, ALL_RULES], ids=["basic", "all rules"])
def test_cores_that_share_a_problem_do_about_as_well_as_one_search(rules, one_device, monkeypatch):
    problem = random_problem(5, 60, 24, "euclidean", rules)
    first, best = (cs.solve(problem, rounds=rounds).cost for rounds in (0, 6000))
    monkeypatch.setattr(regions, "LEAST_REQUESTS", 20)
    ticks = count()  # so that the machine's speed plays no part
    monkeypatch.setattr(stopwatch.Stopwatch, "read", lambda _: 2e-3 * next(ticks))
    monkeypatch.setattr(budget, "LAST_STRETCH", 0.01)
    monkeypatch.setattr(budget, "LONGEST_STRETCH", 0.01)
    plan = cs.solve(problem, time_limit=1.0)
    assert (plan.details["regions"], plan.details["chains"]) == (2, 1)
    assert plan.cost - best < 0.3 * (first - best)
    assert "regions" not in cs.solve(problem, time_limit=0.05, samples=2).details
