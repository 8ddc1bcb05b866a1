"""The client of an OSRM server, against a mock."""

import base64
import pickle
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from crowdship_jax import CrowdshipError
from crowdship_jax.formats import InputWarning
from crowdship_jax.roads import answers, transport
from crowdship_jax.roads.backend import RoadsUnavailable
from crowdship_jax.roads.known_legs import KnownLegs
from crowdship_jax.roads.network import Network
from crowdship_jax.solving.cache import Cache
from tests.roads.mock_osrm import metres, seconds, serving


def scattered(count, seed=0):
    """Every seventh lies beyond the river."""
    points = np.random.default_rng(seed).uniform((24.9, 60.1), (25, 60.2), (count, 2))
    points[3::7, 0] += 2
    return points.round(6)


def expected(measure, sources, targets, **options):
    cells = np.array([[measure(a, b, **options) for b in targets] for a in sources], float)
    return np.nan_to_num(cells, nan=np.inf)


def table(url, points, timeout=5):
    return Network(url, None, timeout).table("", points, points)


@pytest.mark.parametrize(("limit", "count"), [(100, 1), (100, 130), (7, 23), (3, 8)])
def test_tiles_make_the_servers_own_table(limit, count):
    points = scattered(count)
    with serving(limit=limit) as town:
        found = table(town.url, points)
    assert np.array_equal(found.seconds, expected(seconds, points.tolist(), points.tolist()))
    assert np.array_equal(found.metres, expected(metres, points.tolist(), points.tolist()))
    assert max(map(len, town.asked)) < 8000


def test_a_proxy_that_wants_shorter_urls_gets_them(town):
    points, town.script = scattered(12), [None, (414, b"too long")]
    assert np.array_equal(table(town.url, points).metres, expected(metres, points, points))


def test_a_second_run_asks_only_whether_the_map_is_the_same():
    points = scattered(23)
    with serving(limit=7) as town:
        first = table(town.url, points)
        town.asked.clear()
        assert np.array_equal(table(town.url, points).seconds, first.seconds)
        assert len(town.asked) == 1
        town.speed = 5
        slower = expected(seconds, points.tolist(), points.tolist(), speed=5)
        assert np.array_equal(table(town.url, points).seconds, slower)


def test_the_cache_stands_in_for_a_server_that_is_down_but_only_for_a_day(town, monkeypatch):
    points = scattered(5)
    first, town.is_down = table(town.url, points), True
    with pytest.warns(InputWarning, match="last 24 hours"):
        assert np.array_equal(table(town.url, points).seconds, first.seconds)
    monkeypatch.setattr(answers, "LIFETIME", 0)
    with pytest.raises(RoadsUnavailable, match="HTTP status 503, after 3 tries"):
        table(town.url, points)


def test_the_cache_keeps_to_its_size_and_the_newest(tmp_path, monkeypatch):
    monkeypatch.setattr(answers, "open_cache", lambda: Cache(tmp_path, 800_000))
    cache, rng = answers.AnswerCache("server"), np.random.default_rng(0)
    for number in range(60):
        cache.put(str(number), last := rng.bytes(10_000))
    assert (tmp_path / answers.FILE).stat().st_size <= 200_000
    assert (cache.get("0"), cache.get("59")) == (None, last)


def test_a_damaged_cache_is_replaced(town, road_cache):
    points = scattered(5)
    first = table(town.url, points)
    (road_cache / answers.FILE).write_bytes(b"not a database" * 100)
    assert np.array_equal(table(town.url, points).seconds, first.seconds)
    town.asked.clear()
    table(town.url, points)
    assert len(town.asked) == 1


def test_passing_faults_are_tried_again(town):
    def break_off(handler):
        handler.reply(200, b'{"code"', {"Content-Length": 100})
        handler.close_connection = True

    points, town.script = scattered(5), [(429, b""), (502, b""), None, break_off]
    assert np.array_equal(table(town.url, points).metres, expected(metres, points, points))


def test_a_server_is_given_the_pause_that_it_asks_for_within_reason(town, monkeypatch):
    pauses = []
    monkeypatch.setattr(transport.time, "sleep", pauses.append)
    town.script = [(429, b"", {"Retry-After": 3}), (429, b"", {"Retry-After": 9999})]
    table(town.url, scattered(2))
    assert pauses == [3, transport.LONGEST_PAUSE]


def silent(handler):
    time.sleep(0.3)


def dripping(handler):
    handler.reply(200, b"", {"Content-Length": 40})
    for _ in range(40):
        handler.wfile.write(b" ")
        time.sleep(0.02)


@pytest.mark.parametrize("slow", [silent, dripping])
def test_a_slow_server_times_out(town, slow):
    town.script = [slow] * 3
    with pytest.raises(RoadsUnavailable, match=r"no answer in 0\.1 s, after 3 tries"):
        table(town.url, scattered(2), timeout=0.1)


def test_a_closed_port_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(RoadsUnavailable, match=f"{url}: Connection refused"):
            table(url, scattered(2))


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ((200, b"<html>Welcome</html>"), "is not OSRM's"),
        ((404, b"[]"), "HTTP 404"),
        ((403, b""), "access is denied"),
        ((400, b'{"code": "NoSegment", "message": "\\u001b[2J"}'), r"NoSegment: \\x1b"),
        ((200, b'{"code": "Ok", "durations": [[0, 1], [1, 0]]}'), "5.18 or later"),
        ((200, b'{"code":"Ok","durations":[[0]],"distances":[[0]],"sources":[]}'), "not OSRM's"),
    ],
)
def test_a_wrong_answer_is_refused_and_not_kept(town, reply, words):
    points, town.script = scattered(3), [None, reply]
    with pytest.raises(RoadsUnavailable, match=words):
        table(town.url, points)
    assert np.array_equal(table(town.url, points).metres, expected(metres, points, points))


def test_no_other_host_is_contacted(town, monkeypatch):
    with serving() as other:
        for name in "http_proxy", "HTTP_PROXY", "all_proxy":
            monkeypatch.setenv(name, other.url)
        for name in "no_proxy", "NO_PROXY":
            monkeypatch.delenv(name, raising=False)
        town.script = [None, (302, b"", {"Location": f"{other.url}/table/v1/car/0,0;1,1"})]
        with pytest.raises(RoadsUnavailable, match="redirects"):
            table(town.url, scattered(3))
    assert (len(town.asked), other.asked) == (2, [])


def test_a_path_a_key_and_a_login_are_sent_but_never_shown(town):
    url = town.url.replace("//", "//me:pa%40ss@") + "/osrm/?key=secret"
    table(url, scattered(2))
    assert town.asked[0].startswith("/osrm/table/v1/car/") and town.asked[0].endswith("&key=secret")
    assert town.login == f"Basic {base64.b64encode(b'me:pa@ss').decode()}"
    town.is_down = True
    with pytest.raises(RoadsUnavailable) as error, pytest.warns(InputWarning):
        table(url, scattered(3))
    assert str(error.value).startswith(f"{town.url}/osrm: HTTP")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("ftp://127.0.0.1/map", "not valid"),
        ("http://", "not valid"),
        ("http://127.0.0.1:port", "not valid"),
        ("localhost:5000", "no such file.*http://localhost:5000"),
        (__file__, "a map is a .osm.pbf"),
        ({"boat": "http://127.0.0.1"}, "no profile 'boat'"),
        ({}, "a URL or a file"),
        (5000, "a URL or a file"),
    ],
)
def test_a_bad_source_is_refused_at_once(source, words):
    with pytest.raises(CrowdshipError, match=words):
        Network(source, None, 5)


def test_lines_follow_the_streets_where_there_are_any(town):
    points = scattered(120)
    points[9] = points[8]
    lines = Network(town.url, None, 5).lines("", points)
    assert len(lines) == 119
    for a, b, line in zip(points.tolist(), points[1:].tolist(), lines, strict=False):
        assert line.tolist() == ([a, [b[0], a[1]], b] if metres(a, b) else [a, b])


def test_lines_are_straight_and_asked_for_once_if_the_server_is_down(town):
    network, points, town.is_down = Network(town.url, None, 5), scattered(3), True
    with pytest.warns(InputWarning, match="straight lines") as caught:
        for _ in range(5):
            assert np.array_equal(network.lines("", points), [points[:2], points[1:]])
    assert (len(caught), len(town.asked)) == (1, 3)


def test_threads_and_processes_can_share_it(town):
    network = pickle.loads(pickle.dumps(Network(town.url, "bike", 5)))
    sets = [scattered(9, seed) for seed in range(12)]
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda points: network.table("bicycle", points, points).metres, sets)
    for points, cells in zip(sets, found, strict=True):
        assert np.array_equal(cells, expected(metres, points, points))


def test_known_legs_ask_only_for_news_and_stay_right(town):
    known, pool = KnownLegs(Network(town.url, None, 5), "car"), scattered(400)
    known.table(pool[:30])
    town.cells = 0
    known.table(pool[:31])
    assert town.cells == 31 + 30
    rng = np.random.default_rng(1)
    for _ in range(40):
        points = pool[rng.choice(400, rng.integers(1, 20), replace=False)]
        assert np.array_equal(known.table(points)[1], expected(metres, points, points))
        others = pool[rng.choice(400, len(points))]
        assert np.array_equal(
            known.pairs(points, others)[1], expected(metres, points, others).diagonal()
        )
