"""The search under all rules at once, against brute force."""

from itertools import count, islice

import jax
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.plan import make_plan
from crowdship_jax.solving.padding import to_host_routes
from crowdship_jax.solving.rule_arrays import needs_fleet_path, shape_of_rules
from tests.helpers import ALL_RULES, brute_force, random_problem

pytestmark = pytest.mark.usefixtures("one_device")


def mixed_problems(metric):
    drawn = (random_problem(n, 2 + n % 3, 1 + n // 3 % 3, metric, ALL_RULES) for n in count())
    return filter(needs_fleet_path, drawn)


def has_every_table(problem):
    """Those with several profiles that share one program."""
    return shape_of_rules(problem) == (2, 3, 2, 3, 256, "tables", "distances", "leg_costs")


@pytest.mark.parametrize(
    "problems",
    [
        islice(mixed_problems("euclidean"), 220),
        islice(filter(has_every_table, mixed_problems("matrix")), 100),
    ],
    ids=["points", "profiles"],
)
def test_tiny_problems_reach_the_brute_force_optimum(problems):
    problems = list(problems)
    assert len(frozenset().union(*(problem.features for problem in problems))) >= 19
    plans = cs.solve_batch(problems, rounds=2000)
    assert [plan.cost for plan in plans] == pytest.approx(list(map(brute_force, problems)))


def test_instances_with_different_rules_are_solved_side_by_side():
    problems = [*islice(mixed_problems("matrix"), 7), random_problem(0, 3, 2, "matrix")]
    assert len({problem.features for problem in problems}) == len(problems)
    instances = [cs.to_instance(problem, 4, 3) for problem in problems]
    solutions = jax.jit(lambda batch: cs.solve_batch(batch, rounds=2000))(cs.stack(instances))
    optima = list(map(brute_force, problems))
    np.testing.assert_allclose(solutions.cost, optima, atol=0.01)
    for lane, (problem, instance) in enumerate(zip(problems, instances, strict=True)):
        routes = cs.Routes(solutions.routes.stops[lane])
        plan = make_plan(problem, to_host_routes(problem, instance, routes))
        assert plan.cost == pytest.approx(optima[lane])
