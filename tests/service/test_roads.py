"""`serve --roads`, against the stand-in for OSRM."""

import json

import openrouteservice
import pytest
from openrouteservice.optimization import Job, Vehicle

from tests.roads.mock_osrm import seconds, serving
from tests.service.running import Server, upload

HOME, SHOP, DOOR = [25.0, 60.1], [25.02, 60.11], [24.99, 60.12]
BIKE = {"id": "bike", "origin": HOME}
PARCEL = {"id": "a", "pickup": {"at": SHOP}, "delivery": {"at": DOOR, "latest": 18}}
FRAME = {"metric": "haversine", "backup": {"depot": HOME}, "requests": [], "couriers": [BIKE]}
AT_THE_DOOR = (seconds(HOME, SHOP) + seconds(SHOP, DOOR)) / 60 + 1


@pytest.fixture(scope="module")
def town():
    with serving() as town:
        yield town


@pytest.fixture(scope="module")
def served(town, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("roads"), "--roads", town.url) as server:
        yield server


def at_the_door(plan):
    return plan["routes"][0]["stops"][-1]["arrival"]


def test_a_solve_and_the_page_ride_on_streets(served):
    problem = FRAME | {"requests": [PARCEL]}
    assert at_the_door(served.ok("POST", "/solve?rounds=9", problem)) == pytest.approx(
        AT_THE_DOOR, abs=1e-3
    )
    lines = served.ok("POST", "/page/plan?rounds=9", upload({"day.json": json.dumps(problem)}))
    [view] = json.loads(lines.splitlines()[-1])["views"]
    assert view["ground"] == "earth" and len(view["routes"][0]["stops"][1]["line"]) > 2


def test_vrooms_client_may_leave_out_the_matrix(served):
    client = openrouteservice.Client(base_url=served.url, timeout=300, retry_timeout=300)
    jobs, van = [Job(id=1, location=SHOP, amount=[1])], Vehicle(id=1, start=HOME, capacity=[1])
    [route] = client.optimization(jobs=jobs, vehicles=[van], geometry=True)["routes"]
    assert route["duration"] == round(seconds(HOME, SHOP)) and route["geometry"]


def test_a_live_day_rides_on_streets_and_outlasts_their_server(served, town):
    served.ok("PUT", "/days/a", FRAME)
    town.is_down = True
    unmeasured = {"id": "car", "origin": [25.05, 60.3]}
    events = [{"id": 1, "type": "request", "request": PARCEL}]
    served.ok(
        "POST", "/days/a/events", [*events, {"id": 2, "type": "courier", "courier": unmeasured}]
    )
    assert served.call("POST", "/days/a/decide", {"now": 0}).status == 502
    town.is_down = False
    plan = served.ok("POST", "/days/a/decide", {"now": 0})
    ride = at_the_door(plan) - plan["routes"][0]["stops"][0]["leave"]
    assert ride == pytest.approx(AT_THE_DOOR, abs=1e-3)
    assert served.ok("GET", "/days/a")["problem"]["couriers"][0]["origin"] == HOME
