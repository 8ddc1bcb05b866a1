"""Against OSRM itself, on central Helsinki: a server on 127.0.0.1, and the map file."""

import bz2
import json
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.roads import map_file
from crowdship_jax.roads.network import Network

PROFILES = "car", "bicycle", "foot"
POINTS = np.random.default_rng(0).uniform((24.937, 60.165), (24.952, 60.178), (130, 2))


@pytest.fixture(scope="module")
def helsinki(request):
    """Where CROWDSHIP_NEEDS_OSRM is set, as in CI, these tests may not be skipped."""
    try:
        map_file._bindings()
        return request.getfixturevalue("data") / "roads" / "helsinki.osm.pbf"
    except (cs.CrowdshipError, pytest.skip.Exception) as lack:
        (pytest.fail if os.environ.get("CROWDSHIP_NEEDS_OSRM") else pytest.skip)(str(lack))


@pytest.fixture(scope="module", params=PROFILES)
def prepared(request, helsinki, tmp_path_factory):
    """By OSRM's manual, and by none of our code."""
    folder, package = tmp_path_factory.mktemp(request.param), map_file._bindings()
    shutil.copy(helsinki, folder)
    profile = package / "share" / "profiles" / f"{request.param}.lua"
    for step, *arguments in ("extract", "-p", profile, helsinki.name), ("contract", "helsinki"):
        program = package / "bin" / f"osrm-{step}"
        command = [program, "--threads", "1", *arguments]  # with more, no two graphs are alike
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return request.param, folder / "helsinki.osrm"


@contextmanager
def routed(base, table_limit):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
    flags = ["--ip", "127.0.0.1", "--port", str(port), "--max-table-size", str(table_limit)]
    program = map_file._bindings() / "bin" / "osrm-routed"
    with subprocess.Popen([program, base, *flags], stdout=subprocess.DEVNULL) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if server.poll() is not None or not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.05)
            yield port
        finally:
            server.kill()


def own_answer(port, service, points, options):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    places = ";".join(f"{lon:.6f},{lat:.6f}" for lon, lat in points)
    connection.request("GET", f"/{service}/v1/driving/{places}?{options}")
    answer = json.load(connection.getresponse())
    connection.close()
    return answer


def own_table(port, points):
    answer = own_answer(port, "table", points, "annotations=duration,distance")
    cells = np.array([answer["durations"], answer["distances"]], float)
    return np.nan_to_num(cells, nan=np.inf), [one["distance"] for one in answer["sources"]]


def test_our_table_is_osrms_own_whole_in_tiles_and_from_the_file(prepared, helsinki):
    profile, base = prepared
    with routed(base, 1000) as port, routed(base, 17) as strict:
        cells, off_road = own_table(port, POINTS)
        assert np.isfinite(cells).mean() > 0.5
        assert own_answer(strict, "table", POINTS[:18], "sources=all")["code"] == "TooBig"
        for source in f"http://127.0.0.1:{port}", f"http://127.0.0.1:{strict}", helsinki:
            found = Network(source, profile, 30).table("", POINTS, POINTS)
            np.testing.assert_allclose([found.seconds, found.metres], cells, rtol=0, atol=1e-6)
            np.testing.assert_allclose(found.off_road, off_road, rtol=0, atol=1e-5)


def test_lines_are_osrms_own_routes(prepared, helsinki):
    (profile, base), points = prepared, POINTS[:12]
    with routed(base, 100) as port:
        served = Network(f"http://127.0.0.1:{port}", profile, 30).lines("", points)
        options = "overview=full&geometries=geojson"
        own = [own_answer(port, "route", points[leg : leg + 2], options) for leg in range(11)]
    local = Network(helsinki, profile, 30).lines("", points)
    assert any(answer["code"] == "Ok" for answer in own)
    for leg, answer in enumerate(own):
        np.testing.assert_allclose(local[leg], served[leg], rtol=0, atol=1e-9)
        assert np.array_equal(served[leg][[0, -1]], points[leg : leg + 2])
        streets = answer["routes"][0]["geometry"]["coordinates"] if "routes" in answer else []
        # OSRM's steps leave out a first or last piece that is shorter than a metre.
        drawn = set(map(tuple, served[leg][1:-1].tolist()))
        assert set(map(tuple, streets[1:-1])) <= drawn <= set(map(tuple, streets))


def test_a_map_is_prepared_once_and_again_if_damaged(helsinki, road_cache, tmp_path, monkeypatch):
    builds, build = [], map_file.MapFile._build
    monkeypatch.setattr(map_file.MapFile, "_build", lambda *given: builds.append(build(*given)))
    copy = shutil.copy(helsinki, tmp_path / "Copy of map.OSM.PBF")

    def seconds(source):
        return Network(source, None, 30).table("", POINTS[:5], POINTS[:5]).seconds.tolist()

    first = seconds(copy)
    assert (seconds(helsinki), len(builds)) == (first, 1)
    graph = next(road_cache.rglob("*.hsgr"))
    content = graph.read_bytes()
    graph.write_bytes(b"cut short")
    assert (seconds(helsinki), len(builds), graph.read_bytes() == content) == (first, 2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["Copy of map.OSM.PBF", "cache"]


def test_a_map_needs_no_cache_and_old_ones_make_room(helsinki, road_cache, monkeypatch):
    monkeypatch.setattr(map_file, "KEPT", 1)
    (road_cache / map_file.FOLDER / "older").mkdir(parents=True)
    os.utime(road_cache / map_file.FOLDER / "older", (0, 0))
    Network(helsinki, None, 30).prepare()
    [kept] = (path for path in (road_cache / map_file.FOLDER).iterdir() if path.is_dir())
    assert "car" in kept.name
    monkeypatch.setattr(map_file, "open_cache", lambda: None)
    assert Network(helsinki, None, 30).table("", POINTS[:1], POINTS[:1]).seconds == 0


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_broken_map_is_refused_and_leaves_nothing(helsinki, road_cache, tmp_path, share):
    content, broken = helsinki.read_bytes(), tmp_path / "broken.osm.pbf"
    broken.write_bytes(content[: int(share * len(content))])
    with pytest.raises(cs.CrowdshipError, match=r"broken\.osm\.pbf: OSRM cannot prepare it"):
        Network(broken, None, 30).prepare()
    assert not any(path.is_dir() for path in (road_cache / map_file.FOLDER).iterdir())


@pytest.mark.parametrize("name", ["street.osm", "street.osm.bz2"])
def test_a_map_may_be_xml(helsinki, tmp_path, name):
    nodes = "".join(f'<node id="{n}" lon="0.00{n}" lat="0"/>' for n in (1, 2, 3))
    parts = "".join(f'<nd ref="{n}"/>' for n in (1, 2, 3))
    way = f'<way id="1">{parts}<tag k="highway" v="residential"/></way>'
    content = f'<osm version="0.6">{nodes}{way}</osm>'.encode()
    (tmp_path / name).write_bytes(bz2.compress(content) if name.endswith("bz2") else content)
    ends = np.array([[0.001, 0], [0.003, 0]])
    metres = Network(tmp_path / name, None, 30).table("", ends, ends).metres
    assert metres[0, 1] == pytest.approx(222.6, abs=0.5)


def test_the_manuals_example_runs(helsinki, tmp_path, monkeypatch):
    """It needs a map, so tests/test_docs.py cannot run it."""
    page = (Path(__file__).parents[2] / "docs" / "roads.md").read_text("utf-8")
    [example] = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    origin, pickup, delivery = POINTS[:3].tolist()
    order = {"id": "a", "pickup": {"at": pickup}, "delivery": {"at": delivery}, "backup_cost": 99}
    data = {"metric": "haversine", "requests": [order], "couriers": [{"id": "c", "origin": origin}]}
    monkeypatch.chdir(tmp_path)
    shutil.copy(helsinki, "city.osm.pbf")
    cs.write_problem(cs.from_dict(data), "day")
    exec(example, names := {})
    seconds = Network(helsinki, "bicycle", 30).table("", POINTS[:3], POINTS[:3]).seconds
    cost = 0.17 * ((seconds[0, 1] + seconds[1, 2]) / 60 + 2)
    assert [names["plan"].cost, names["log"].cost] == pytest.approx([cost, cost])
