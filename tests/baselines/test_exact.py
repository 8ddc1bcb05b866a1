import json

import numpy as np
import pytest

from crowdship_jax import formats
from crowdship_jax.baselines import exact
from crowdship_jax.baselines.exact import MAX_REQUESTS, solve_exact
from crowdship_jax.baselines.labels import RouteSearch
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.problems.json_file import from_dict
from tests.baselines.scenarios import SCENARIOS, cost_of
from tests.helpers import brute_force, random_problem, random_problem_dict


@pytest.mark.parametrize("seed", range(48))
def test_agrees_with_brute_force(seed):
    problem = random_problem(
        seed, requests=1 + seed % 5, couriers=1 + seed % (7 if seed % 5 < 4 else 2)
    )
    assert cost_of(problem, solve_exact(problem)) == pytest.approx(brute_force(problem), abs=1e-6)


@pytest.mark.parametrize(("data_dict", "routes"), SCENARIOS.values(), ids=SCENARIOS)
def test_scenarios(data_dict, routes):
    assert solve_exact(from_dict(data_dict)) == routes


@pytest.mark.parametrize("seed", range(8))
def test_bounds_never_change_the_optimum_of_a_large_fleet(seed, monkeypatch):
    problem = random_problem(seed, requests=6, couriers=40)
    lazy = cost_of(problem, solve_exact(problem))

    def true_rows(search, riders):
        return np.array([search.shortest(rider) for rider in riders])

    search = RouteSearch(problem)
    riders = [exact._rider(problem, courier) for courier in range(40)]
    assert (exact._lower_bounds(search, riders) <= true_rows(search, riders) + 1e-9).all()
    monkeypatch.setattr(exact, "_lower_bounds", true_rows)
    assert lazy == pytest.approx(cost_of(problem, solve_exact(problem)), abs=1e-6)


def test_identical_couriers_each_get_a_route():
    data = random_problem_dict(0, requests=4, couriers=1, metric="euclidean")
    for request in data["requests"]:
        request["pickup"] = {"at": [0, 0], "latest": 1}
        request["delivery"] = {"at": [1, 0]}
        request["backup_cost"] = 50
    data["couriers"] = [{"id": f"c{index}", "origin": [0, 0]} for index in range(30)]
    assert sorted(filter(None, solve_exact(from_dict(data)))) == [[0, 4], [1, 5], [2, 6], [3, 7]]


def test_the_largest_size_is_solved_and_the_next_refused():
    problem = random_problem(0, MAX_REQUESTS, 3)
    assert cost_of(problem, solve_exact(problem)) < problem.backup_cost.sum()
    with pytest.raises(CrowdshipError, match=r"up to 10 requests.*has 11"):
        solve_exact(random_problem(0, MAX_REQUESTS + 1, 3))


def test_gives_the_optima_of_the_authors_files(data):
    optima = json.loads((data / "reference.json").read_text())["paper"]
    assert len(optima) == 35
    for name, optimum in optima.items():
        problem = formats.read(data / "paper" / f"{name}.xlsx")
        assert cost_of(problem, solve_exact(problem)) == pytest.approx(optimum, abs=1e-3), name
