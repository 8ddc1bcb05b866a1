import sys
from dataclasses import replace

import numpy as np
import pytest

from crowdship_jax.baselines.exact import solve_exact
from crowdship_jax.benchmarks.peers import PEERS, is_loaded_at_start
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.problems.json_file import from_dict
from tests.baselines.scenarios import cost_of, request
from tests.helpers import random_problem


def small_problem(one_depot):
    rng = np.random.default_rng(0)

    def place():
        return rng.uniform(-2, 2, 2).tolist()

    requests = [
        request(f"r{index}", {"at": place(), "earliest": 490}, {"at": place(), "latest": 550}, 1e4)
        for index in range(4)
    ]
    couriers = [
        {"id": f"c{index}", "origin": [0, 0] if one_depot else place(), "start": 480, "end": 600}
        | ({"destination": [0, 0]} if one_depot else {})
        for index in range(3)
    ]
    problem = from_dict({"requests": requests, "couriers": couriers})
    return replace(problem, pays_service=not one_depot)  # as in a Li & Lim problem


@pytest.mark.parametrize("one_depot", [False, True])
@pytest.mark.parametrize("name", PEERS)
def test_a_peer_finds_the_optimum_of_a_tiny_problem(name, one_depot):
    pytest.importorskip(name, reason="the `peers` extra is not installed")
    problem = small_problem(one_depot)
    optimum = pytest.approx(cost_of(problem, solve_exact(problem)), abs=0.01)
    # A peer's budget is wall time, so a busy machine gets more of it.
    assert any(cost_of(problem, PEERS[name](problem, s, 0)) == optimum for s in (0.1, 1, 10))


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_finds_the_optimum_for_parcels_from_the_depot(name):
    pytest.importorskip(name, reason="the `peers` extra is not installed")
    places = np.random.default_rng(0).uniform(-2, 2, (5, 2)).tolist()
    requests = [
        request(f"r{index}", {"at": [0, 0], "service": 0}, {"at": at}, 1e4) | {"weight": 1}
        for index, at in enumerate(places)
    ]
    van = {"origin": [0, 0], "destination": [0, 0], "capacity": 3}
    problem = from_dict({"requests": requests, "couriers": [van | {"id": c} for c in "abc"]})
    assert is_loaded_at_start(problem) and not is_loaded_at_start(small_problem(True))
    optimum = pytest.approx(cost_of(problem, solve_exact(problem)), abs=0.01)
    assert any(cost_of(problem, PEERS[name](problem, s, 0)) == optimum for s in (0.1, 1, 10))


def test_pyvrp_must_serve_every_request_only_under_a_benchmarks_objective():
    pytest.importorskip("pyvrp", reason="the `peers` extra is not installed")
    problem = replace(small_problem(True), own_backup_cost=np.full(4, 0.01))
    for objective, stops in ("", 0), ("travel", 8), ("vehicles", 8):
        routes = PEERS["pyvrp"](replace(problem, objective=objective), 0.1, 0)
        assert sum(map(len, routes)) == stops


def test_pyvrp_sheds_vehicles_when_they_count_first():
    pytest.importorskip("pyvrp", reason="the `peers` extra is not installed")
    # One van must cross the depot twice to keep the windows, which two vans need not.
    requests = [
        request(f"r{index}", {"at": [x, 0], **window}, {"at": [x, 0], **window}, 1e4)
        for index, x in enumerate([1, -1, 1])
        for window in [{"earliest": 100 * index, "latest": 100 * index + 50}]
    ]
    van = {"origin": [0, 0], "destination": [0, 0], "start": 0, "end": 600}
    problem = from_dict({"requests": requests, "couriers": [van | {"id": c} for c in "abc"]})
    for objective, vans in ("travel", 2), ("vehicles", 1):
        plans = (PEERS["pyvrp"](replace(problem, objective=objective), s, 0) for s in (0.1, 1, 10))
        assert any((sum(map(bool, plan)), sum(map(len, plan))) == (vans, 6) for plan in plans)


def test_a_missing_peer_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvrp", None)
    with pytest.raises(CrowdshipError, match=r"crowdship-jax\[peers\]"):
        PEERS["pyvrp"](small_problem(False), 0.1, 0)


def test_a_mixed_fleet_is_refused():
    pytest.importorskip("pyvrp", reason="the `peers` extra is not installed")
    with pytest.raises(CrowdshipError, match="one speed and one pay rate"):
        PEERS["pyvrp"](random_problem(0, 3, 5), 0.1, 0)
