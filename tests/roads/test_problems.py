"""Problems, commands and live days on the mock's streets."""

import json
import random
from itertools import pairwise

import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.cli import main
from crowdship_jax.formats import InputWarning, limits
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.plan import make_plan
from crowdship_jax.roads.backend import RoadsUnavailable
from tests.live.days import begun_by, event, feed, judge
from tests.roads.mock_osrm import metres, seconds, serving

pytestmark = pytest.mark.filterwarnings("ignore:.*far from the others")
DEPOT, A, B, C = [24.9, 60.1], [24.92, 60.11], [24.95, 60.13], [24.91, 60.15]
BEYOND_RIVER, OFF_MAP = [26.1, 60.1], [24.9, 61.01]


def day(*trips, couriers=({},), **top):
    return {
        "metric": "haversine",
        "unit": "km",
        "backup": {"depot": DEPOT, "pay": 1, "service": 2, "speed": 30},
        "requests": [
            {"id": f"r{n}", "pickup": {"at": a}, "delivery": {"at": b}}
            for n, (a, b) in enumerate(trips)
        ],
        "couriers": [
            {"id": f"c{n}", "origin": C, "pay": 1} | one for n, one in enumerate(couriers)
        ],
    } | top


def along(measure, *points, **options):
    return sum(measure(a, b, **options) for a, b in pairwise(points))


def live_day(seed):
    rng = random.Random(seed)

    def place():
        return [round(rng.uniform(24.9, 24.98), 5), round(rng.uniform(60.1, 60.14), 5)]

    data = day(*((place(), place()) for _ in range(14)), backup={})
    for request in data["requests"]:
        request["placed"] = placed = rng.randrange(1, 50)
        request["delivery"]["latest"] = placed + 60
    data["couriers"] = [{"id": f"c{n}", "origin": place(), "end": 120} for n in range(4)]
    return data


@pytest.mark.parametrize(("unit", "length"), [("km", 1000), ("mi", 1609.344)])
def test_routes_and_the_backup_trip_are_priced_on_roads(town, unit, length):
    data = day((A, B), (B, A), couriers=[{"pay_per_distance": 3, "speed": 1}], unit=unit)
    data["requests"].append(data["requests"][0] | {"id": "own", "backup_cost": 7})
    problem = cs.Roads(town.url).measure(cs.from_dict(data))
    assert len(problem.minutes) == 3
    trips = [along(seconds, DEPOT, *ends, DEPOT) / 60 + 2 for ends in ((A, B), (B, A))]
    assert problem.backup_cost == pytest.approx([*trips, 7])
    ride = along(seconds, C, A, B) / 60 + 2 + 3 * along(metres, C, A, B) / length
    assert make_plan(problem, [[0, 3]]).route_costs[0] == pytest.approx(ride)


def test_each_courier_rides_by_their_profile_and_the_backup_by_car(town):
    fleet = [{}, {"profile": "Bike"}, {"profile": "car"}]
    problem = cs.from_dict(day((A, B), (A, B), (A, B), couriers=fleet))
    with serving(speed=4) as cycleways:
        roads = cs.Roads({"car": town.url, "bicycle": cycleways.url}, profile="bicycle")
        measured = roads.measure(problem)
    costs = make_plan(measured, [[0, 3], [1, 4], [2, 5]]).route_costs
    assert costs == pytest.approx([along(seconds, C, A, B, speed=v) / 60 + 2 for v in (4, 4, 10)])
    assert measured.backup_cost[0] == pytest.approx(along(seconds, DEPOT, A, B, DEPOT) / 60 + 2)
    with pytest.raises(cs.CrowdshipError, match=r"Courier 'c1'.*--roads bicycle=URL"):
        cs.Roads(town.url).measure(problem)


def test_without_roads_for_cars_the_backup_takes_the_fleets_at_its_own_speed(town):
    problem = cs.Roads(town.url, profile="foot").measure(cs.from_dict(day((A, B))))
    assert problem.backup_cost[0] == pytest.approx(along(metres, DEPOT, A, B, DEPOT) / 500 + 2)


def test_no_route_is_no_road_and_a_far_point_is_named(town):
    plain = cs.from_dict(day((A, BEYOND_RIVER), (OFF_MAP, B)))
    with pytest.warns(InputWarning) as caught:
        problem = cs.Roads(town.url).measure(plain)
    no_road, far = (str(one.message) for one in caught)
    assert no_road.startswith("No road for the backup trip of 'r0',")
    assert far.startswith("Far from any street: the pickup of 'r1' (1.1 km).")
    assert make_plan(problem, []).backup[0].reason == "unreachable"
    straight = plain.backup_legs[1:, 0].sum()
    assert problem.backup_cost[0] == pytest.approx(seconds(DEPOT, A) / 60 + straight + 2)


def test_what_cannot_go_on_roads_is_refused_before_the_server_is_asked(town, monkeypatch):
    roads = cs.Roads(town.url)
    with pytest.raises(cs.CrowdshipError, match="need longitudes and latitudes"):
        roads.measure(cs.from_dict(day((A, B), metric="euclidean")))
    with pytest.raises(cs.CrowdshipError, match="no profile 'boat'"):
        roads.measure(cs.from_dict(day((A, B), couriers=[{"profile": "boat"}])))
    monkeypatch.setattr(limits, "MAX_PLACES", 2)
    with pytest.raises(cs.CrowdshipError, match="3 distinct places are over the limit of 2"):
        roads.measure(cs.from_dict(day((A, B))))
    assert roads.measure(cs.from_dict(day(couriers=[]))).num_requests == 0
    assert town.asked == []


def test_the_commands_agree_and_draw_the_streets(town, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.json").write_text(json.dumps(day((A, B), couriers=[{"pay": 0.1}])))
    roads, cost = ["--roads", town.url], 0.1 * (along(seconds, C, A, B) / 60 + 2)
    files = ["--out", "plan.json", "--out", "plan.geojson"]
    assert main(["solve", "day.json", "--method", "exact", *roads, *files]) == 0
    assert json.loads((tmp_path / "plan.json").read_text())["cost"] == pytest.approx(cost)
    line = json.loads((tmp_path / "plan.geojson").read_text())["features"][0]["geometry"]
    assert line["coordinates"] == [C, [A[0], C[1]], A, [B[0], A[1]], B]
    assert main(["check", "day.json", "plan.json", *roads]) == 0
    assert main(["check", "day.json", "plan.json"]) == 1
    assert main(["convert", "day.json", "matrix.json", *roads]) == 0
    assert main(["check", "matrix.json", "plan.json"]) == 0
    town.asked.clear()
    assert main(["plot", "day.json", "plan.json", "--out", "plan.svg", *roads]) == 0
    assert "OpenStreetMap contributors" in (tmp_path / "plan.svg").read_text("utf-8")
    assert len(town.asked) == 1
    capsys.readouterr()
    for flags, words in (
        (["--profile", "foot"], "goes with --roads"),
        ([*roads, *roads], "its own profile"),
        (["--roads", f"boat={town.url}"], "no profile 'boat'"),
    ):
        assert main(["solve", "day.json", *flags]) == 2
        assert words in capsys.readouterr().err


def test_a_live_day_is_the_same_simulated_fed_and_reloaded(town, tmp_path):
    def reloaded(desk):
        desk.save(tmp_path / "day.state")
        return cs.Dispatcher.load(tmp_path / "day.state", roads=roads)

    data, roads = live_day(0), cs.Roads(town.url)
    log = cs.simulate(cs.from_dict(data), policy="fixed", roads=roads)
    assert judge(log) < 0.5 * log.problem.backup_cost.sum()
    made, _ = feed(data, "fixed", reloaded, roads=roads)
    assert made == {r.courier: [v[1:3] for v in r.visits] for r in log.itineraries}
    assert "127.0.0.1" not in (tmp_path / "day.state").read_text()
    with pytest.raises(cs.CrowdshipError, match="this day is on roads"):
        cs.Dispatcher.load(tmp_path / "day.state")
    with pytest.raises(cs.CrowdshipError, match="as it was read, and roads="):
        cs.Dispatcher(log.problem)


def test_later_requests_have_no_say_on_roads_either(town):
    data, roads = live_day(1), cs.Roads(town.url)
    fewer = data | {"requests": [one for one in data["requests"] if one["placed"] <= 30]}
    logs = [cs.simulate(cs.from_dict(one), policy="myopic", roads=roads) for one in (data, fewer)]
    assert begun_by(logs[0], 32) == begun_by(logs[1], 32) != set()


def test_positions_and_moves_are_longitudes_and_latitudes(town):
    problem = cs.from_dict(day((A, B), couriers=[{"pay": 0.1}]))
    desk = cs.Dispatcher(problem, policy="myopic", roads=cs.Roads(town.url))
    desk.decide(0)
    town.asked.clear()
    for time, at in enumerate([[24.912, 60.149], here := [24.915, 60.14]], 1):
        desk.apply(event("position", courier="c0", at=at, time=time))
    assert town.asked == []
    assert desk.decide(2).itineraries[0].visits[0].arrival == pytest.approx(
        2 + seconds(here, A) / 60
    )
    desk.apply(event("cancel", request="r0"))
    assert plan_to_dict(desk.decide(3))["routes"][0]["stops"][0]["at"] == A


def test_a_day_outlasts_its_server_and_a_courier_who_is_cut_off(town):
    problem = cs.from_dict(day((A, B), couriers=[{"pay": 0.1}, {"pay": 0.2}]))
    desk = cs.Dispatcher(problem, policy="myopic", roads=cs.Roads(town.url))
    desk.decide(0)
    desk.apply(event("done", courier="c0", request="r0", stop="pickup", time=5))
    desk.apply(event("position", courier="c0", at=BEYOND_RIVER, time=6))
    new = {"id": "new", "pickup": {"at": B}, "delivery": {"at": A, "latest": 60}}
    desk.apply(event("request", request=new))
    before, town.is_down = desk._dumps(), True
    with pytest.raises(RoadsUnavailable):
        desk.decide(6)
    assert desk._dumps() == before
    town.is_down = False
    plan = desk.decide(6)
    assert [[v.request for v in route.visits] for route in plan.itineraries] == [
        ["r0"],
        ["new"] * 2,
    ]
    assert np.isfinite(plan.cost)


def test_a_parcel_on_board_with_no_road_to_its_door_holds_up_nobody_else(town):
    data = day((A, B), couriers=[{"pay": 0.1}, {"pay": 0.2}])
    desk = cs.Dispatcher(cs.from_dict(data), policy="myopic", roads=cs.Roads(town.url))
    stuck = {"id": "stuck", "courier": "c0", "on_board": True, "delivery": {"at": BEYOND_RIVER}}
    desk.apply(event("request", request=stuck))
    routes = [[v.request for v in route.visits] for route in desk.decide(0).itineraries]
    assert routes == [["stuck"], ["r0", "r0"]]


def test_vrooms_input_is_measured_on_roads_and_answered_in_its_format(town, tmp_path, capsys):
    given, out = tmp_path / "in.json", tmp_path / "out.json"
    trip = {"pickup": {"id": 1, "location": A}, "delivery": {"id": 2, "location": B}}
    given.write_text(json.dumps({"vehicles": [{"id": 7, "start": C}], "shipments": [trip]}))
    assert main(["solve", str(given), "--format", "vroom"]) == 2
    assert "Add --out" in capsys.readouterr().err
    flags = ["--roads", town.url, "--rounds", "20", "--format", "vroom", "--out", str(out)]
    assert main(["solve", str(given), *flags]) == 0
    cost = round(seconds(C, A)) + round(seconds(A, B))
    assert json.loads(out.read_text())["summary"]["cost"] == cost
    printed = capsys.readouterr()
    assert ["in", str(cost), "1", "0"] in [line.split()[:4] for line in printed.out.splitlines()]
    assert "warning" not in printed.err
