import openrouteservice
import pytest
from openrouteservice.exceptions import ApiError
from openrouteservice.optimization import Job, Shipment, ShipmentStep, Vehicle

# Four places on a line, ten minutes apart.
SECONDS = [[600 * abs(a - b) for b in range(4)] for a in range(4)]
JOBS = [Job(id=n, location_index=n, service=60, amount=[1]) for n in (3, 1, 2)]
VAN = Vehicle(id=7, start_index=0, capacity=[2])


def client(server):
    return openrouteservice.Client(base_url=server.url, timeout=300, retry_timeout=300)


def test_the_openrouteservice_client_gets_routes(server):
    answer = client(server).optimization(jobs=JOBS, vehicles=[VAN], matrix=SECONDS)
    [route] = answer["routes"]
    steps = [(step["id"], step["arrival"]) for step in route["steps"] if step["type"] == "job"]
    assert (answer["code"], route["vehicle"], steps) == (0, 7, [(1, 600), (2, 1260)])
    assert [job["id"] for job in answer["unassigned"]] == [3]
    assert answer["summary"]["cost"] == 1200


def test_the_openrouteservice_client_gets_routes_for_shipments(server):
    ends = ShipmentStep(id=1, location_index=3), ShipmentStep(id=2, location_index=1)
    parcel = Shipment(*ends, amount=[1], skills=[4], priority=1)
    van = Vehicle(id=7, start_index=0, capacity=[1], skills=[4])
    answer = client(server).optimization(shipments=[parcel], vehicles=[van], matrix=SECONDS)
    steps = [(step["type"], step["arrival"]) for step in answer["routes"][0]["steps"]]
    assert steps[1:3] == [("pickup", 1800), ("delivery", 3000)]


@pytest.mark.parametrize("path", ["/", "/optimization"])
def test_other_clients_get_them_at_their_paths(server, path):
    data = {
        "vehicles": [{"id": 7, "start_index": 0, "capacity": [2]}],
        "jobs": [{"id": 1, "location_index": 2, "delivery": [1], "description": "<b>é</b>"}],
        "matrices": {"car": {"durations": SECONDS}},
    }
    step = server.ok("POST", f"{path}?rounds=50", data)["routes"][0]["steps"][1]
    assert (step["arrival"], step["description"]) == (1200, "<b>é</b>")


def test_errors_have_vrooms_code_and_the_field(server):
    with pytest.raises(ApiError) as refused:
        jobs = [Job(id=1, location_index=1, service=-5)]
        client(server).optimization(jobs=jobs, vehicles=[VAN], matrix=SECONDS)
    content = refused.value.message
    assert (refused.value.status, content["code"], content["field"]) == (422, 2, "jobs[0].service")


def test_straight_lines_in_place_of_roads_are_owned_up_to(server):
    points = {"vehicles": [{"id": 1, "start": [0, 0]}], "jobs": [{"id": 1, "location": [0, 1]}]}
    assert "straight lines" in server.ok("POST", "/", points)["warnings"][0]
