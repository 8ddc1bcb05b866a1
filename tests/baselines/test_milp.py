import signal
import sys
import threading
from concurrent.futures import Future
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax import formats
from crowdship_jax.baselines import highs, milp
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


@pytest.fixture
def stuck_highs():
    """The process that the next model goes to, which will never answer."""
    if sys.platform == "win32":
        pytest.skip("needs POSIX signals")
    highs.warm_up()
    process, threads = highs._idle[-1], set(threading.enumerate())
    process.send_signal(signal.SIGSTOP)
    yield process
    outlived = process.poll() is None
    process.kill()
    assert not outlived
    assert set(threading.enumerate()) <= threads  # one inside HiGHS would abort Python's exit


def test_highs_is_ended_when_it_overruns_the_limit(stuck_highs, monkeypatch):
    monkeypatch.setattr(highs, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    monkeypatch.setattr(milp, "time", highs.time)  # so the model is sent, however slow we are
    problem = random_problem(4, requests=9, couriers=4)
    plan = cs.solve(problem, method="milp", time_limit=0.1)
    assert plan.details["bound"] == 0 < plan.cost < problem.backup_cost.sum()


def test_ctrl_c_ends_highs_and_keeps_a_plan(stuck_highs, monkeypatch):
    def interrupted(future, timeout):
        raise KeyboardInterrupt

    monkeypatch.setattr(Future, "result", interrupted)
    problem = random_problem(4, requests=9, couriers=4)
    with pytest.raises(KeyboardInterrupt) as raised:
        cs.solve_batch([problem, problem], method="milp")
    first, second = raised.value.plans
    assert (first.method, second) == ("milp", None)
    assert first.cost < problem.backup_cost.sum()


def test_highs_ends_when_its_parent_goes_and_its_own_death_is_explained():
    highs.warm_up()
    orphan = highs._idle[-1]
    orphan.stdin.close()
    assert orphan.wait(timeout=600) == 0
    with pytest.raises(CrowdshipError, match=r"HiGHS failed \(its process ended"):
        solve_milp(random_problem(0, requests=3, couriers=2))
