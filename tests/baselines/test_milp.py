from dataclasses import replace

import numpy as np
import pytest

from crowdship_jax import formats
from crowdship_jax.baselines import milp
from crowdship_jax.baselines.exact import solve_exact
from crowdship_jax.baselines.milp import solve_milp
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.problems.json_file import from_dict
from tests.baselines.scenarios import SCENARIOS, cost_of
from tests.helpers import random_problem


def assert_optimal(problem):
    routes, bound = solve_milp(problem)
    optimum = cost_of(problem, solve_exact(problem))
    assert cost_of(problem, routes) == pytest.approx(optimum, abs=1e-4)
    assert bound == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_agrees_with_exact(seed):
    assert_optimal(random_problem(seed, requests=2 + seed // 4 % 3, couriers=1 + seed % 3))


def test_agrees_with_exact_where_service_is_unpaid():
    assert_optimal(replace(random_problem(0, requests=3, couriers=2), pays_service=False))


@pytest.mark.parametrize("number", [7, 13, 18])
def test_agrees_with_exact_on_the_authors_files(data, number):
    assert_optimal(formats.read(data / "paper" / f"data_6req_3CRS_v{number}.xlsx"))


@pytest.mark.parametrize(("data_dict", "routes"), SCENARIOS.values(), ids=SCENARIOS)
def test_scenarios(data_dict, routes):
    assert solve_milp(from_dict(data_dict))[0] == routes


@pytest.mark.parametrize("seconds", [1e-6, 0.5])
def test_out_of_time_it_still_gives_a_plan_and_a_true_bound(seconds):
    problem = random_problem(4, requests=9, couriers=4)
    routes, bound = solve_milp(problem, seconds)
    optimum = cost_of(problem, solve_exact(problem))
    assert 0 <= bound <= optimum + 1e-6
    assert optimum - 1e-6 <= cost_of(problem, routes) < problem.backup_cost.sum()


def test_a_route_that_fails_the_float64_check_is_cut_off(monkeypatch):
    problem = random_problem(0, requests=3, couriers=2)
    best, _ = solve_milp(problem)
    banned, true_costs = max(best, key=len), milp.route_costs

    def strict_costs(problem, routes, couriers=None):
        costs = true_costs(problem, routes, couriers)
        return np.where([stops == banned for stops in routes], np.inf, costs)

    monkeypatch.setattr(milp, "route_costs", strict_costs)
    routes, bound = solve_milp(problem)
    assert banned not in routes
    assert cost_of(problem, best) < bound == pytest.approx(cost_of(problem, routes), abs=1e-3)


def test_a_hopeless_size_is_refused():
    with pytest.raises(CrowdshipError, match="50 requests and 22 couriers, is too large"):
        solve_milp(random_problem(0, 50, 22), 10)
