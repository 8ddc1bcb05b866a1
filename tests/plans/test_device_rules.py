"""What `to_instance` tells the device of the optional rules."""

import numpy as np
import pytest

from crowdship_jax.model.bags import bag_routes
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.solving.padding import link_routes, pad_routes, to_host_routes, to_instance
from tests.helpers import Oracle, greedy_routes, random_problem


@pytest.mark.parametrize(
    ("rule", "features", "keys"),
    [
        ("placed", set(), set()),
        ("courier", {"courier"}, {"may_carry"}),
        ("on_board", {"courier", "on_board"}, {"may_carry", "on_board"}),
        ("target", {"target"}, {"target", "late_cost"}),
    ],
)
def test_only_the_rules_in_use_reach_the_device(rule, features, keys):
    problem = random_problem(0, 9, 3, rules=[rule])
    assert problem.rule_values
    assert (problem.features, to_instance(problem).rules.keys()) == (features, keys)


def device_cost(instance, courier, stops):
    """A route under the device's plain rules, which know nothing of bags."""
    count, rules = instance.num_requests, instance.rules

    def ride(a, b):
        if instance.minutes is not None:
            return instance.minutes[a, b]
        order = 1 if instance.metric == "manhattan" else 2
        return (
            np.linalg.norm(instance.points[a] - instance.points[b], order) * instance.pace[courier]
        )

    at, now, paid, late = 2 * count + courier, instance.start[courier], 0.0, 0.0
    for stop in stops:
        paid += ride(at, stop) + instance.service[stop]
        now = max(now + ride(at, stop), instance.earliest[stop]) + instance.service[stop]
        assert now <= instance.latest[stop] + instance.time_tolerance
        assert "may_carry" not in rules or rules["may_carry"][stop % count, courier]
        if "target" in rules:
            late += rules["late_cost"][stop] * max(now - rules["target"][stop], 0)
        at = stop
    home = 2 * count + instance.num_couriers + courier
    rest = ride(at, home) if instance.has_destination[courier] else 0
    assert now + rest <= instance.end[courier] + instance.time_tolerance
    return instance.fixed_cost[courier] + instance.pay[courier] * (paid + rest) + late


@pytest.mark.parametrize("seed", range(32))
def test_routes_cost_on_the_device_what_they_cost_on_the_host(seed):
    problem = random_problem(seed, 7, 3, rules=True)
    instance, oracle = to_instance(problem, 9, 4), Oracle(problem)
    assert all(np.abs(values).max() <= NEVER for values in instance.rules.values())
    assert to_host_routes(problem, instance, link_routes(problem, instance, ())) == bag_routes(
        problem
    )
    padded = pad_routes(problem, instance, greedy_routes(problem), 18)
    for courier, stops in enumerate(to_host_routes(problem, instance, padded)):
        row, size = padded.stops[courier], len(bag_routes(problem)[courier])
        if size:
            assert instance.rules["on_board"][row[:size]].tolist() == list(range(1, size + 1))
            assert not instance.backup_cost[row[:size]].any()
        if stops:
            expected = pytest.approx(oracle.route_cost(courier, stops), rel=1e-4)
            assert device_cost(instance, courier, row[row >= 0]) == expected
