import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.solving import budget, crew
from tests.helpers import ALL_RULES, random_problem, random_problem_dict


@pytest.fixture
def small_regions(one_device, monkeypatch):
    """A timed run becomes so many equal stretches, whatever the machine's speed."""

    def evenly(*_):
        return (budget.stretch(150, at / 40, (at + 1) / 40, 6000, True) for at in range(40))

    monkeypatch.setattr(crew, "LEAST_REQUESTS", 20)
    monkeypatch.setattr(budget, "_timed", evenly)


def with_large_fees():
    data = random_problem_dict(5, 60, 24, "euclidean")
    for courier in data["couriers"]:
        courier["fixed_cost"] = 30
    for request in data["requests"]:
        request["backup_cost"] = 100
    return cs.from_dict(data)


@pytest.mark.parametrize(
    "problem",
    [
        random_problem(5, 60, 24, "euclidean"),
        random_problem(5, 60, 24, "euclidean", ALL_RULES),
        with_large_fees(),
    ],
    ids=["basic", "all rules", "large fees"],
)
def test_cores_that_share_a_problem_do_about_as_well_as_one_search(problem, small_regions):
    """At equal rounds, and over several seeds, since one may be lucky."""
    shared = [cs.solve(problem, time_limit=60, seed=seed) for seed in range(3)]
    assert (shared[0].details["regions"], shared[0].details["chains"]) == (2, 1)
    first, alone = (
        np.mean([cs.solve(problem, rounds=rounds, seed=seed).cost for seed in range(3)])
        for rounds in (0, shared[0].details["rounds"])
    )
    assert np.mean([plan.cost for plan in shared]) - alone < 0.3 * (first - alone)


def test_cores_race_for_samples_and_work_apart_on_a_batch(small_regions):
    problem = random_problem(5, 60, 24, "euclidean")
    plans = [
        cs.solve(problem, time_limit=60, samples=2),
        cs.solve(problem, rounds=10, time_limit=60),
        *cs.solve_batch([problem, problem], time_each=60),
    ]
    assert not any("regions" in plan.details for plan in plans)
