"""VROOM's JSON, in and out, with VROOM itself as the judge."""

import copy
import datetime
import json
import re
from itertools import compress, product
from types import SimpleNamespace

import numpy as np
import pytest

from crowdship_jax import solve
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import InputWarning, from_dict, read, to_dict
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.formats.plans.start import starting_plan
from crowdship_jax.formats.plans.writing import write_plan
from crowdship_jax.formats.vroom import from_vroom, plan_to_vroom, vroom_error
from crowdship_jax.formats.vroom.output import polyline
from crowdship_jax.model.checker import BrokenPlan
from crowdship_jax.plan import make_plan
from tests.formats.vroom_inputs import KEYS, vroom_input
from tests.helpers import greedy_routes, random_problem

pytestmark = pytest.mark.filterwarnings("error::crowdship_jax.formats.InputWarning")

MIXED = tuple(key for key in KEYS if key not in ("cost matrix", "deprecated"))
ONE_JOB = {
    "jobs": [{"id": 1, "location_index": 1}],
    "vehicles": [{"id": 7, "start_index": 0}],
    "matrix": [[0, 60], [90, 0]],
}
ON_A_MAP = {
    "jobs": [{"id": 1, "location": [4.9, 52.31]}],
    "vehicles": [{"id": 7, "start": [4.9, 52.3], "profile": "cycling-regular"}],
}


@pytest.fixture
def by_vroom(tmp_path):
    """Given `routes`, its plan mode times and judges them; else it solves, from any steps."""
    vroom = pytest.importorskip("vroom", reason="pyvroom is not installed")

    def answer(data, routes=None, *, is_start=False):
        data, steps = copy.deepcopy(data), {one["vehicle"]: one["steps"] for one in routes or ()}
        for vehicle in (vehicle for vehicle in data["vehicles"] if vehicle["id"] in steps):
            named = (step for step in steps[vehicle["id"]] if "id" in step)
            vehicle["steps"] = [{"type": step["type"], "id": step["id"]} for step in named]
        (tmp_path / "input.json").write_text(json.dumps(data))
        given = vroom.Input.from_json(tmp_path / "input.json")
        if routes is None or is_start:
            solution = given.solve(5, 1, datetime.timedelta(seconds=0.01 if is_start else 1))
        else:
            solution = given.check()
        solution._distances = "distances" in data.get("matrices", {}).get("car", ())
        return solution.to_dict()

    return answer


def answer_to(data):
    problem = from_dict(data)
    return plan_to_vroom(make_plan(problem, greedy_routes(problem)))


def assert_same_keys_and_totals(ours, theirs):
    """Plan mode alone may end a route later than it must, if that saves waiting."""
    ends = ([route["steps"][-1]["arrival"] for route in one["routes"]] for one in (ours, theirs))
    is_put_off = any(mine < other for mine, other in zip(*ends, strict=True))
    apart = ("steps", "computing_times", *["waiting_time"] * is_put_off)

    def totals(entry):
        return {key: value for key, value in entry.items() if key not in apart}

    assert ours.keys() == theirs.keys()
    assert ours["summary"]["computing_times"].keys() == theirs["summary"]["computing_times"].keys()
    assert totals(ours["summary"]) == totals(theirs["summary"])
    assert list(map(totals, ours["routes"])) == list(map(totals, theirs["routes"]))
    assert ours["unassigned"] == sorted(theirs["unassigned"], key=ours["unassigned"].index)
    for mine, other in zip(ours["routes"], theirs["routes"], strict=True):
        assert [step.keys() for step in mine["steps"]] == [step.keys() for step in other["steps"]]


@pytest.mark.parametrize("keys", [(), *((key,) for key in KEYS), MIXED], ids="+".join)
def test_vroom_accepts_our_routes_with_the_same_totals(by_vroom, keys):
    keys = (*keys, "breaks", "amounts") if keys == ("max_load",) else keys
    for seed in range(12 if keys == MIXED else 3):
        data = vroom_input(seed, keys)
        ours = answer_to(data)
        assert ours["routes"]
        theirs = by_vroom(data, ours["routes"])
        assert theirs["summary"]["violations"] == []
        assert_same_keys_and_totals(ours, theirs)
        if "breaks" not in keys:  # with them, its solving mode refuses even routes of its own
            by_vroom(data, ours["routes"], is_start=True)


def with_every_key(seed):
    """All have the same tables, and so share one compiled search."""
    data = vroom_input(seed, MIXED)
    car, bike, _ = data["vehicles"]
    car["profile"], bike["profile"] = "car", "bike"
    data["matrices"]["bike"]["costs"] = data["matrices"]["car"]["durations"]
    for vehicle in (one for one in data["vehicles"] if one.get("profile") == "bike"):
        del vehicle["costs"]["per_hour"], vehicle["costs"]["per_km"]
    job = data["jobs"][0]
    job.pop("pickup", None)
    job["amount"] = job.pop("delivery", [1, 1])
    return data


@pytest.mark.parametrize("seed", range(8))
def test_vroom_accepts_the_routes_of_the_search(by_vroom, seed):
    data = with_every_key(seed)
    for vehicle in data["vehicles"]:
        if seed % 2:
            vehicle.pop("breaks", None)
    ours = plan_to_vroom(solve(from_dict(data), rounds=2000))
    theirs = by_vroom(data, ours["routes"])
    assert ours["routes"] and theirs["summary"]["violations"] == []
    assert_same_keys_and_totals(ours, theirs)
    if seed % 2:
        by_vroom(data, ours["routes"], is_start=True)
        mine, best = ours["summary"], by_vroom(data)["summary"]
        assert (-mine["priority"], mine["unassigned"], mine["cost"] - 2) <= (
            *(-best["priority"], best["unassigned"], best["cost"]),
        )


@pytest.mark.parametrize("seed", range(12))
def test_vrooms_own_routes_are_reported_step_for_step_as_it_does(by_vroom, tmp_path, seed):
    keys = [key for key in MIXED if key != "breaks"] + ["cost matrix"] * (seed % 3 == 0)
    data = vroom_input(seed, keys)
    theirs = by_vroom(data)
    (tmp_path / "theirs.json").write_text(json.dumps(theirs))
    ours = plan_to_vroom(read_plan(from_dict(data), tmp_path / "theirs.json", complete=True))
    assert_same_keys_and_totals(ours, theirs)
    assert ours["routes"] == theirs["routes"]


@pytest.mark.parametrize("seed", range(8))
def test_plans_rank_by_priority_then_tasks_then_cost(seed):
    data = vroom_input(seed, ["priority", "costs"], 3, 1, 1)
    for request in data["jobs"] + data["shipments"]:
        request["priority"] = request.get("priority", 0) // 25
    problem, plans = from_dict(data), []
    for served in product([False, True], repeat=4):
        plan = make_plan(problem, greedy_routes(problem, list(compress(range(4), served))))
        summary = plan_to_vroom(plan)["summary"]
        plans.append((plan.cost, (-summary["priority"], summary["unassigned"], summary["cost"])))
    ranks = [rank for _, rank in sorted(plans)]
    assert ranks == sorted(ranks)


def test_a_window_bounds_the_start_of_the_set_up():
    job = {"id": 1, "location_index": 1, "setup": 500, "service": 500}
    for closes, unassigned in (60, 0), (59, 1):
        data = ONE_JOB | {"jobs": [job | {"time_windows": [[0, closes]]}]}
        assert answer_to(data)["summary"]["unassigned"] == unassigned


def test_a_break_splits_a_ride():
    pause = {"id": 3, "service": 100, "time_windows": [[20, 20]]}
    job = {"id": 1, "location_index": 1, "time_windows": [[0, 160]]}
    data = ONE_JOB | {"jobs": [job], "vehicles": [{"id": 7, "start_index": 0, "breaks": [pause]}]}
    steps = answer_to(data)["routes"][0]["steps"]
    assert [(step["type"], step["arrival"], step["duration"]) for step in steps] == [
        *(("start", 0, 0), ("break", 20, 20), ("job", 160, 60), ("end", 160, 60))
    ]


def test_steps_are_the_starting_plan():
    data = vroom_input(1, MIXED)
    assert starting_plan(from_dict(data)) is None
    ours = answer_to(data)
    for route in ours["routes"]:
        steps = [{key: s[key] for key in ("type", "id") if key in s} for s in route["steps"]]
        data["vehicles"][route["vehicle"]]["steps"] = steps
    assert plan_to_vroom(starting_plan(from_dict(data))) == ours


def test_coordinates_without_a_matrix_go_by_roads_or_else_straight():
    with pytest.warns(InputWarning, match="straight lines at 15 km/h. Give matrices, or --roads"):
        [route] = answer_to(ON_A_MAP)["routes"]
    assert (route["distance"], route["duration"]) == (1112, 267)
    table = SimpleNamespace(seconds=np.array([[0, 9], [300.6, 0]]), metres=np.full((2, 2), 1500.2))
    bend = np.array([[4.9, 52.3], [4.91, 52.305], [4.9, 52.31]])
    roads = SimpleNamespace(table=lambda *_: table, lines=lambda *_: [bend])
    problem = from_dict(ON_A_MAP | {"options": {"g": True}}, roads=roads)
    [route] = plan_to_vroom(make_plan(problem, [[1]]))["routes"]
    assert (route["distance"], route["duration"], route["geometry"]) == (1500, 301, polyline(bend))


def test_a_polyline_is_as_in_its_specification():
    points = np.array([[-120.2, 38.5], [-120.95, 40.7], [-126.453, 43.252]])
    assert polyline(points) == "_p~iF~ps|U_ulLnnqC_mqNvxq`@"


def test_the_old_matrix_serves_any_profile():
    data = ONE_JOB | {"vehicles": [{"id": 7, "start_index": 0, "profile": "driving-car"}]}
    assert answer_to(data)["summary"]["cost"] == 60


def test_files_in_and_out(tmp_path):
    data = vroom_input(2, MIXED)
    (tmp_path / "input.json").write_text(json.dumps(data))
    problem = read(tmp_path / "input.json")
    plan = make_plan(problem, greedy_routes(problem))
    assert make_plan(from_dict(to_dict(problem)), plan.routes).cost == pytest.approx(plan.cost)
    for name in "plan.json", "plan.csv", "plan.geojson":
        plan.save(tmp_path / name)
    write_plan(plan, tmp_path / "output.json", "vroom")
    for name in "plan.json", "plan.csv", "output.json":
        assert read_plan(problem, tmp_path / name, complete=True).routes == plan.routes
    output = json.loads((tmp_path / "output.json").read_text())
    output["routes"][0]["steps"].insert(1, {"type": "job", "id": 99})
    (tmp_path / "output.json").write_text(json.dumps(output))
    with pytest.raises(BrokenPlan, match="no request 'job 99'"):
        read_plan(problem, tmp_path / "output.json")
    with pytest.raises(CrowdshipError, match="VROOM's output needs VROOM's input"):
        write_plan(make_plan(random_problem(0, 1, 1), []), tmp_path / "other.json", "vroom")


@pytest.mark.parametrize(
    ("owner", "change", "message"),
    [
        ("jobs", {"service_per_type": {"van": 5}}, "service_per_type is not supported"),
        ("jobs", {"colour": 1}, "jobs[0] (id 1): unknown key 'colour'"),
        ("jobs", {"service": 1.5}, "jobs[0].service (id 1): 1.5 does not fit here"),
        ("jobs", {"priority": 101}, "whole number from 0 to 100"),
        ("jobs", {"delivery": [1]}, "1 amounts, but the first vehicle's capacity has 0"),
        ("jobs", {"location_index": 2}, "2 is not in the matrix"),
        ("jobs", {"location_index": None}, "jobs[0].location (id 1): missing"),
        ("jobs", {"time_windows": [[9, 5]]}, "ends at 5, before it starts at 9"),
        ("jobs", {"time_windows": [[n, n] for n in range(9)]}, "over the limit of 8"),
        ("vehicles", {"start_index": None}, "Give start, end, start_index or end_index"),
        ("vehicles", {"speed_factor": 6}, "6 is not from 0.01 to 5"),
        ("vehicles", {"max_distance": 5}, "the profile 'car' has no distances"),
        ("vehicles", {"steps": [{"type": "job", "id": 2}]}, "job 2 is not in the input"),
        ("vehicles", {"steps": [{"type": "end", "service_at": 2}]}, "service_at is for plan mode"),
        ("vehicles", {"breaks": [{"id": 1}, {"id": 1}]}, "duplicate break id 1"),
        ("", {"jobs": ONE_JOB["jobs"] * 2}, "duplicate job id 1"),
        ("", {"vehicles": []}, "Give one vehicle at least"),
        ("", {"matrix": [[0, 0.5], [1, 0]]}, "matrix[0][1]: 0.5 is no whole number"),
        ("", {"options": {"c": True}}, "options: unknown key 'c'"),
        ("", {"shipments": [{"pickup": {"id": 1, "location_index": 0}}]}, "delivery: missing"),
    ],
)
def test_faults(owner, change, message):
    data = ONE_JOB | ({owner: [ONE_JOB[owner][0] | change]} if owner else change)
    with pytest.raises(CrowdshipError, match=re.escape(message)) as raised:
        from_vroom(data)
    assert vroom_error(raised.value) == {"code": 2, "error": str(raised.value)}
