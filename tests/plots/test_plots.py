import json
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import from_dict
from crowdship_jax.model.travel import MatrixTravel
from crowdship_jax.plan import Relocation, make_plan
from crowdship_jax.plots import timeline
from crowdship_jax.plots.style import PALETTE, WAITING
from crowdship_jax.plots.training import plot_training
from tests.helpers import greedy_routes, random_problem, random_problem_dict

pytestmark = pytest.mark.filterwarnings("error")


def texts(path):
    return {text.strip() for text in ElementTree.parse(path).getroot().itertext()}


def share(path, colour):
    """Of a picture's pixels."""
    return (np.abs(imread(path)[..., :3] - to_rgb(colour)).max(-1) < 0.01).mean()


def test_ids_are_drawn_as_typed_and_times_on_the_users_clock(tmp_path):
    data = random_problem_dict(0, 2, 1, "haversine") | {"clock": "24h"}
    data["couriers"] = [{"id": "$k_1$", "origin": [4.88, 52.37], "start": 480}]
    for request, name in zip(data["requests"], [r"$\nope$", "[red]<b>"], strict=True):
        request["id"] = name
        for kind in ("pickup", "delivery"):
            request[kind] = {"at": request[kind]["at"]}
    make_plan(from_dict(data), [[0, 2]]).plot(tmp_path / "plan.svg")
    expected = {"$k_1$", r"$\nope$", "[red]<b>", "08:00", "waiting", "backup"}
    assert expected <= texts(tmp_path / "plan.svg")


@pytest.mark.parametrize(
    ("requests", "couriers", "metric"), [(5, 2, "matrix"), (0, 0, "matrix"), (0, 0, "haversine")]
)
def test_any_problem_can_be_drawn(tmp_path, requests, couriers, metric):
    problem = random_problem(1, requests, couriers, metric)
    plan = make_plan(problem, greedy_routes(problem))
    plan.plot(tmp_path / "plan.png")
    assert plan.couriers_used >= min(couriers, 1)
    shown = [share(tmp_path / "plan.png", colour) > 0.002 for colour in PALETTE[:3]]
    assert shown == [row < plan.couriers_used for row in range(3)]


def test_a_log_shows_its_waiting_its_moves_and_what_is_late(tmp_path):
    parcel = {"id": "a", "delivery": {"at": [1, 0], "latest": 2}, "courier": "k", "on_board": True}
    order = {"id": "b", "pickup": {"at": [1, 1]}, "delivery": {"at": [2, 0]}, "placed": 60}
    problem = from_dict({"requests": [parcel, order], "couriers": [{"id": "k", "origin": [0, 0]}]})
    log = make_plan(problem, [[2, 1, 3]], moves=[[Relocation(1, [0, 1], 10)]])
    log.plot(tmp_path / "log.svg")
    assert {"move", "late", "from the bag"} <= texts(tmp_path / "log.svg")
    log.plot(tmp_path / "log.png")
    assert share(tmp_path / "log.png", WAITING) > 0.01  # the legend alone is far less


def test_the_sketch_of_a_matrix_keeps_flat_distances():
    def apart(points):
        return np.linalg.norm(points[:, None] - points, axis=-1)

    minutes = apart(np.random.default_rng(0).uniform(0, 30, (12, 2)))
    assert apart(MatrixTravel(minutes).points(np.arange(12))) == pytest.approx(minutes, abs=1e-6)


def test_curves_of_a_run_that_was_killed_in_the_middle_of_a_line(tmp_path):
    shares = {f"action {index}": 1 / 12 for index in range(12)}
    rows = [{"step": 1, "action_shares": shares}, {"step": 2, "loss": 0.5, "eval_cost": 213.5}]
    metrics = tmp_path / "metrics.jsonl"
    metrics.write_text("".join(json.dumps(row) + "\n" for row in rows) + '{"step": 3, "lo')
    plot_training(metrics, tmp_path / "curves.svg")
    assert {"best: 213.5", "3 others", "not recorded yet"} <= texts(tmp_path / "curves.svg")
    metrics.write_text("[]\n{}\n")
    with pytest.raises(CrowdshipError, match="line 1: not a row of metrics"):
        plot_training(metrics, tmp_path / "curves.svg")


def test_fleet_rules_have_their_own_marks(tmp_path):
    requests = [
        {"id": "drop", "delivery": {"at": [2, 0], "windows": [[0, 5], [30, 50]]}},
        {"id": "collect", "pickup": {"at": [3, 1]}},
    ]
    courier = {
        "id": "k",
        "origin": [0, 0],
        "breaks": [{"duration": 10, "earliest": 4, "latest": 14}],
    }
    plan = make_plan(from_dict({"requests": requests, "couriers": [courier]}), [[2, 1]])
    plan.plot(tmp_path / "plan.svg")
    shown = texts(tmp_path / "plan.svg")
    assert {"delivery only", "pickup only", "break", "a stop's windows"} <= shown
    assert not {"pickup", "delivery"} & shown
    rides = [ride[1:] for ride in timeline._rides(plan, plan.itineraries[0])]
    assert rides[:2] == [(0, 4), (14, 22)]


def test_a_matrix_with_coordinates_is_a_map_without_the_places_that_have_none(tmp_path):
    data = {
        "metric": "matrix",
        "minutes": [[0, 1, 1]] * 3,
        "coordinates": [None, [4.9, 52.3], [4.8, 52.4]],
        "requests": [{"id": "a", "pickup": {"at": 1}, "delivery": {"at": 2}, "backup_cost": 9}],
        "couriers": [{"id": "k", "origin": 0}],
    }
    make_plan(from_dict(data), [[0, 1]]).plot(tmp_path / "plan.svg")
    assert texts(tmp_path / "plan.svg") & {"longitude", "origin"} == {"longitude"}
