import math
from dataclasses import replace

import numpy as np
import pytest

from crowdship_jax.checker import BrokenPlan
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import from_dict
from crowdship_jax.model import checker
from crowdship_jax.model.bags import bag_routes, bags_of
from crowdship_jax.plan import make_plan
from crowdship_jax.solving.repair import drop_until_feasible
from tests.helpers import Oracle, random_problem


def on_a_line(*parcels, **courier):
    """Courier k at 0 rides a mile a minute with parcels (x, due). Request n goes from 1 to 2."""
    bag = {"courier": "k", "on_board": True, "weight": 2}
    requests = [
        {"id": f"b{index}", "delivery": {"at": [x, 0], "latest": due, "service": 0}, **bag}
        for index, (x, due) in enumerate(parcels)
    ]
    requests.append({"id": "n", "pickup": {"at": [1, 0]}, "delivery": {"at": [2, 0]}, "weight": 2})
    fleet = [{"id": "k", "origin": [0, 0], "speed": 60} | courier, {"id": "l", "origin": [0, 0]}]
    return from_dict({"requests": requests, "couriers": fleet})


def broken(problem, routes):
    with pytest.raises(BrokenPlan) as raised:
        make_plan(problem, routes)
    return raised.value.violations


def test_the_order_of_a_small_bag_is_the_least_late_of_all():
    late = 0
    for seed in range(40):
        problem = random_problem(seed, 10, 2, rules=["on_board", "placed"])
        expected = list(Oracle(problem).allowed.values())
        assert bags_of(problem).lateness == pytest.approx(expected, abs=2e-6)
        late += sum(minutes > 0 for minutes in expected)
    assert late > 20


def test_a_large_bag_gets_out_of_its_deadlines_order():
    """By deadline it would zigzag; going left first and then right is on time."""
    parcels = [((-1) ** n * (1 + n), 60 + n) for n in range(20)]
    assert bags_of(on_a_line(*parcels)).lateness[0] == 0


def test_a_bag_takes_room_from_the_start_and_never_goes_to_backup():
    problem = on_a_line((5, 50), capacity=3)
    plan = make_plan(problem, [])
    assert (plan.routes, plan.unserved.tolist()) == (((2,), ()), [1])
    assert problem.backup.depot.tolist() == [1, 0]
    assert "overloaded by 1.00" in broken(problem, [[1, 3, 2]])[0]
    assert broken(problem, [[], [2]]) == [
        "Courier k does not deliver all that is on board: request b0.",
        "Courier l carries request b0, which is in the bag of courier k.",
    ]
    assert "Courier k picks up request b0, which is on board already." in broken(problem, [[0, 2]])


def test_a_late_bag_may_be_no_later_than_it_must():
    problem = on_a_line((5, 4), (-2, 30), end=10)
    assert bag_routes(problem)[0] == [3, 4]  # 1 minute late, and 2 past the shift
    assert broken(problem, [[4, 3]]) == [
        "Courier k is 2.00 min later than needed with the parcels on board and the end of the "
        "shift: 3.00 min in all would do."
    ]
    assert make_plan(problem, []).backup[0].reason == "not_placed"  # courier l is idle
    assert make_plan(on_a_line((5, 4), start=20, end=10), []).itineraries[0].finish == 25


def test_a_bag_that_cannot_be_delivered_is_a_fault():
    with pytest.raises(CrowdshipError, match=r"couriers\[0\].*weigh 4, over the capacity of 3"):
        on_a_line((1, 9), (2, 9), capacity=3)
    with pytest.raises(CrowdshipError, match="Courier k: the parcels on board weigh 2"):
        make_plan(replace(on_a_line((1, 9)), capacity=np.ones(2)), [])
    parcel = {"id": "b", "delivery": {"at": 1}, "courier": "k", "on_board": True}
    data = {"metric": "matrix", "minutes": [[0, None], [1, 0]], "requests": [parcel]}
    with pytest.raises(CrowdshipError, match="a road for every leg"):
        from_dict(data | {"couriers": [{"id": "k", "origin": 0}]})


def test_older_routes_are_given_their_bags():
    problem = on_a_line((5, 50))
    assert checker.with_bags(problem, [[1, 3], [0, 2]]) == [[2, 1, 3], []]
    assert checker.with_bags(on_a_line((5, 50), end=7), [[1, 3]]) == [[1, 3, 2], []]
    assert checker.with_bags(on_a_line((5, 5), end=6), [[1, 3]]) == [[2], []]


def test_repair_keeps_the_bag():
    problem = on_a_line((5, 5), (-2, 30))
    assert math.isinf(checker.route_cost(problem, 0, [2, 5, 4, 3]))
    assert drop_until_feasible(problem, [[2, 5, 4, 3]]) == [[3, 4], []]
