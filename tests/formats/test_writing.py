import csv
import json
import os
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import from_dict, read, to_dict
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.formats.problems.writing import write_problem
from crowdship_jax.model.checker import BrokenPlan
from crowdship_jax.plan import make_plan
from crowdship_jax.runtime.files import write_atomically
from tests.formats.sheets import COURIERS, REQUESTS, content, write_folder
from tests.formats.test_times import NIGHTS, day
from tests.helpers import greedy_routes, random_problem, random_problem_dict

FIXTURES = Path(__file__).parents[1] / "fixtures"
AWKWARD_IDS = ["=1+1", "+31", "-x", "@me", "'=quoted", "007", 'a,"b"', "[red]$x$", "Zoë"]


@pytest.fixture
def plan(tmp_path):
    problem = read(write_folder(tmp_path / "day", REQUESTS.replace("2.5,", "25,")))
    return make_plan(
        problem, [[0, 3], [2, 5]], method="exact", details={"bound": np.float32("inf")}
    )


@pytest.mark.parametrize("name", ["day.json", "day.xlsx", "folder"])
@pytest.mark.parametrize("seed", range(4))
def test_a_written_problem_reads_back_the_same(tmp_path, name, seed):
    data = random_problem_dict(seed, len(AWKWARD_IDS), 3)
    for request, awkward in zip(data["requests"], AWKWARD_IDS, strict=True):
        request["id"] = awkward
    data["requests"][0]["delivery"] |= {"earliest": 0, "latest": 1}
    data["requests"][0]["pickup"] |= {"earliest": 2, "latest": 3}
    data["backup"] = {
        "depot": [4.9, 52.37] if data["metric"] == "haversine" else [0, 1],
        "speed": 9,
    }
    text = json.dumps(to_dict(from_dict(data)))
    problem = from_dict(json.loads(text, parse_float=lambda x: round(float(x), 6)))  # as in .xlsx
    write_problem(problem, tmp_path / name)
    assert content(tmp_path / name) == to_dict(problem)
    routes = greedy_routes(problem)
    for suffix in ("json", "csv", "xlsx"):
        make_plan(problem, routes).save(tmp_path / f"plan.{suffix}")
        again = read_plan(problem, tmp_path / f"plan.{suffix}", complete=True)
        assert list(map(list, again.routes)) == routes


@pytest.mark.parametrize("night", NIGHTS)
def test_clock_times_survive_conversion_to_csv(tmp_path, night):
    problem = day(*NIGHTS[night][:2])
    write_problem(problem, tmp_path)
    if night == "dated orders after midnight":  # minute 0 moves to the first day
        assert read(tmp_path).clock.write(read(tmp_path).start[0]) == "2026-03-02T22:00:00"
    else:
        assert content(tmp_path) == to_dict(problem)


@pytest.mark.parametrize(("requests", "couriers"), [(0, 2), (2, 0), (0, 0)])
@pytest.mark.parametrize("metric", ["haversine", "matrix"])
def test_empty_sheets_read_back(tmp_path, requests, couriers, metric):
    problem = random_problem(1, requests, couriers, metric)
    write_problem(problem, tmp_path)
    assert content(tmp_path) == to_dict(problem)


def test_the_plan_file_answers_in_clock_times(tmp_path, plan):
    plan.save(tmp_path / "plan.json")
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert (saved["version"], saved["method"], saved["details"]) == (1, "exact", {"bound": None})
    assert saved["cost"] == pytest.approx(sum(x["cost"] for x in saved["routes"] + saved["backup"]))
    stop = saved["routes"][0]["stops"][0]
    assert stop.items() >= {"request": "007", "type": "pickup", "departure": "08:31"}.items()
    assert (stop["departure_minutes"], stop["load"]) == (511, 0.75)
    assert saved["backup"][0].items() >= {"request": "José", "reason": "too_heavy"}.items()


def test_the_manifest_has_a_row_for_each_stop_and_each_backup_request(tmp_path, plan):
    plan.save(tmp_path / "plan.csv")
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["courier"], row["request"][:4], row["type"]) for row in rows] == [
        *(("01", "007", "pickup"), ("01", "007", "delivery")),
        *(("Zoë", "Müll", "pickup"), ("Zoë", "Müll", "delivery")),
        ("", "José", "backup"),
    ]
    assert rows[0].items() >= {"lat": "52.3762", "earliest": "08:30", "departure": "08:31"}.items()
    assert "no courier carries more than 12" in rows[-1]["explanation"]


def test_a_formula_stays_text_in_a_spreadsheet(tmp_path):
    problem = read(write_folder(tmp_path, REQUESTS.replace("007", "=1+1"), COURIERS))
    make_plan(problem, [[0, 3]]).save(tmp_path / "plan.xlsx")
    make_plan(problem, [[0, 3]]).save(tmp_path / "plan.csv")
    cell = openpyxl.load_workbook(tmp_path / "plan.xlsx").active["C2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert b",'=1+1," in (tmp_path / "plan.csv").read_bytes()


def test_geojson_is_lon_lat_and_only_for_maps(tmp_path, plan):
    plan.save(tmp_path / "plan.geojson")
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    kinds = [feature["properties"]["type"] for feature in features]
    assert kinds == ["route", "pickup", "delivery"] * 2 + ["backup"]
    assert features[0]["geometry"]["coordinates"][:2] == [[4.9431, 52.363], [4.8818, 52.3762]]
    with pytest.raises(CrowdshipError, match="needs latitudes"):
        make_plan(random_problem(0, 1, 1), []).save(tmp_path / "flat.geojson")


def test_a_plan_edited_by_hand_has_each_fault_named(tmp_path, plan):
    path = tmp_path / "plan.json"
    stops = [{"request": 7, "type": "Pickup"}, {"request": "007", "type": "drop-off"}]
    routes = [{"courier": "01", "stops": stops}, {"courier": "Zoe", "stops": []}]
    path.write_text(json.dumps({"routes": routes, "backup": ["007", "José", "José", "x"]}))
    with pytest.raises(BrokenPlan) as raised:
        read_plan(plan.problem, path, complete=True)
    assert raised.value.violations == [
        "The problem has no courier 'Zoe'.",
        "The problem has no request 'x'.",
        "Request 007 stands both on a route and under backup.",
        "Request José stands 2 times under backup.",
        "Request Müller & Söhne is missing: it is on no route and not under backup.",
    ]
    path.write_text(json.dumps({"routes": routes[:1]}))
    assert read_plan(plan.problem, path).routes == ((0, 3), ())


def test_a_wrong_stated_cost_is_a_broken_rule(tmp_path, plan):
    plan.save(tmp_path / "plan.json")
    edited = json.loads((tmp_path / "plan.json").read_text()) | {"cost": plan.cost - 2}
    (tmp_path / "plan.json").write_text(json.dumps(edited))
    with pytest.raises(BrokenPlan, match=r"off by 2\.00"):
        read_plan(plan.problem, tmp_path / "plan.json", complete=True)


@pytest.mark.parametrize("problem", ["problem_v1.json", "problem_v1"])
@pytest.mark.parametrize("plan", ["plan_v1.json", "manifest_v1.csv"])
def test_files_of_version_1_still_open(problem, plan):
    opened = read_plan(read(FIXTURES / problem), FIXTURES / plan, complete=True)
    assert opened.routes == ((0, 3), (2, 5))
    assert opened.cost == pytest.approx(26.2844, abs=1e-4)


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_behind(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "plan.json", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(CrowdshipError, match="No space left"):
        write_atomically(tmp_path / "plan.json", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
