import math
import re

import pytest

from crowdship_jax.formats import from_dict
from crowdship_jax.model import reasons
from crowdship_jax.plan import make_plan
from tests.helpers import Oracle, greedy_routes, insertions, random_problem


def true_reason(oracle, routes, request):
    count = len(oracle.requests)
    added = min(
        oracle.route_cost(courier, tried) - oracle.route_cost(courier, stops)
        for courier, stops in enumerate(routes)
        for tried in insertions(stops, request, count)
    )
    if added < math.inf:
        return ("not_placed" if added < oracle.backup_cost(request) else "backup_cheaper"), added

    oracle.bags = dict.fromkeys(oracle.bags, frozenset())  # alone means without the bag too
    oracle.allowed = dict.fromkeys(oracle.bags, 0)

    def anyone_alone():
        costs = [oracle.route_cost(one, [request, request + count]) for one in range(len(routes))]
        return min(costs) < math.inf

    weight = oracle.requests[request]["weight"]
    if all(weight > courier.get("capacity", weight) for courier in oracle.couriers):
        return "too_heavy", added
    only, refused = (oracle.requests[request].get(key) for key in ("courier", "refused_by"))
    allowed = [
        c for c in oracle.couriers if only in (None, c["id"]) and c["id"] not in (refused or ())
    ]
    if not allowed:
        return "not_allowed", added
    if all(weight > courier.get("capacity", weight) for courier in allowed):
        return "too_heavy", added
    if anyone_alone():
        return "couriers_full", added
    oracle.requests[request].pop("placed", None)
    for stop in oracle.stops[request::count]:
        stop.update(earliest=0, latest=math.inf)
    return ("window_too_tight" if anyone_alone() else "unreachable"), added


@pytest.mark.parametrize("rules", [False, True])
def test_reasons_agree_with_trying_every_insertion(rules):
    seen = set()
    for seed in range(120):
        problem = random_problem(seed, 9, 1 + seed // 4 % 3, rules=rules)
        routes = greedy_routes(problem, range(seed % 7))
        for leftover in make_plan(problem, routes).backup:
            reason, added = true_reason(Oracle(problem), routes, leftover.number)
            assert leftover.reason == reason, (seed, leftover)
            if added < math.inf:
                stated = float(leftover.explanation.split("costs ")[1].split()[0])
                assert stated == pytest.approx(added, abs=0.0051)
            seen.add(reason)
    assert len(seen) == 6 + rules


def test_with_too_little_work_reasons_say_less_but_nothing_false(monkeypatch):
    said = set()
    for seed in range(100):
        monkeypatch.setattr(reasons, "WORK_LIMIT", [0, 4_000, 7_000, 10_000, 30_000][seed % 5])
        problem = random_problem(seed, 9, 6 if seed % 3 else 2, rules=["target", "courier"])
        routes = greedy_routes(problem, range(5))
        for leftover in make_plan(problem, routes).backup:
            reason, added = true_reason(Oracle(problem), routes, leftover.number)
            text = leftover.explanation
            said |= set(re.findall("at least|at most|if it fits|too large", text))
            if "in no route" in text:
                assert added == math.inf
            if bound := re.search(r"at (least|most) (-?[\d.]+)", text):
                assert float(bound[2]) <= added if bound[1] == "least" else float(bound[2]) >= added
            if leftover.reason != "not_examined" and "if it fits" not in text:
                assert leftover.reason == reason
    assert len(said) == 4


def test_many_left_over_beside_a_long_route_all_get_their_reason():
    requests = [
        {"id": index, "pickup": {"at": [index / 1000, 1]}, "delivery": {"at": [0, 0]}}
        for index in range(900)
    ]
    data = {"requests": requests, "couriers": [{"id": "k", "origin": [0, 0]}]}
    route = [*range(200), *range(900, 1100)]
    finish = make_plan(from_dict(data), [route]).itineraries[0].finish
    data["couriers"][0]["end"] = finish + 1.5  # time for either stop, but not for both
    backup = make_plan(from_dict(data), [route]).backup
    assert [leftover.reason for leftover in backup] == ["couriers_full"] * 700


def test_with_many_couriers_one_who_could_do_it_alone_is_enough():
    trip = {"pickup": {"at": [0, 0]}, "delivery": {"at": [1, 0]}}
    requests = [{"id": index, **trip} for index in range(400)]
    requests[-1]["delivery"] = {"at": [1, 0], "latest": 7}
    couriers = [{"id": index, "origin": [0, 0], "end": 8 + index / 100} for index in range(100)]
    routes = [[index, 400 + index] for index in range(100)]
    *full, tight = make_plan(from_dict({"requests": requests, "couriers": couriers}), routes).backup
    assert {(one.reason, one.explanation[:12]) for one in full} == {
        ("couriers_full", "Some courier")
    }
    assert tight.reason == "window_too_tight"


def test_a_request_that_only_a_shortcut_makes_possible_is_not_called_hopeless():
    far = 40
    minutes = [[0, 2, far, far], [9, 0, 2, far], [9, 9, 0, 2], [9, 9, 9, 0]]
    near = {"id": "a", "pickup": {"at": 1}, "delivery": {"at": 2}, "backup_cost": 30}
    beyond = {
        "id": "b",
        "pickup": {"at": 3},
        "delivery": {"at": 3, "latest": 15},
        "backup_cost": 0.1,
    }
    problem = from_dict(
        {"metric": "matrix", "minutes": minutes, "requests": [near, beyond]}
        | {"couriers": [{"id": "k", "origin": 0}]}
    )
    assert make_plan(problem, []).backup[1].reason == "window_too_tight"
    assert make_plan(problem, [[0, 2]]).backup[0].reason == "backup_cheaper"


@pytest.mark.parametrize(("due", "late"), [(41, False), (40.5, True)])
def test_the_backup_vehicle_is_flagged_when_it_would_be_late_too(due, late):
    request = {"id": "a", "pickup": {"at": [0, 0], "earliest": 10}}
    request["delivery"] = {"at": [10, 0], "latest": due}  # 30 minutes at 20 mph, and 1 to stop
    (leftover,) = make_plan(from_dict({"requests": [request], "couriers": []}), []).backup
    assert (leftover.reason, leftover.late) == ("unreachable", late)
    assert ("0.5 min late" in leftover.explanation) == late
