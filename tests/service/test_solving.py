import json
import os
import re
import signal
import socket
import sys

import pytest
from jsonschema import validate

import crowdship_jax as cs
from crowdship_jax import cli
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.runtime.devices import cpu_cores
from tests.service.running import Server, reply_on, wait_for, without_seconds

LONG_SOLVE = "/solve?time_limit=300"  # longer than any test waits


def test_a_plan_is_the_one_that_python_gives(server, problem):
    plan = server.ok("POST", "/solve?rounds=300&seed=7", problem)
    expected = plan_to_dict(cs.solve(cs.from_dict(problem), rounds=300, seed=7))
    assert without_seconds(plan) == without_seconds(expected)


def test_a_timed_plan_passes_the_checker(server, problem, tmp_path):
    for request in problem["requests"]:
        request["backup_cost"] = 5000
    problem["metric"] = "haversine"
    plan = server.ok("POST", "/solve?time_limit=0.05", problem)
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    assert cs.read_plan(cs.from_dict(problem), tmp_path / "plan.json").cost == pytest.approx(
        plan["cost"]
    )


def test_a_body_as_windows_saves_it_gives_the_same_plan_and_doubts_are_passed_on(server, problem):
    problem["requests"][3]["delivery"]["at"] = [4000, 0]
    plans = [
        without_seconds(server.ok("POST", "/solve?rounds=20", json.dumps(problem).encode(encoding)))
        for encoding in ("ascii", "utf-8-sig", "utf-16")
    ]
    assert plans[0] == plans[1] == plans[2]
    assert "requests[3]" in plans[0]["details"]["warnings"][0]


def with_request(problem, **changes):
    return problem | {"requests": [problem["requests"][0] | changes]}


@pytest.mark.parametrize(
    ("query", "spoil", "field"),
    [
        ("time_limit=301", None, "time_limit"),
        ("time_limit=0", None, "time_limit"),
        ("time_limit=nan", None, "time_limit"),
        ("rounds=30000001", None, "rounds"),
        ("seed=-1", None, "seed"),
        ("policy=policy.safetensors", None, "policy"),
        ("roads=map.osm.pbf", None, "roads"),
        ("", lambda p: p | {"matrix": "matrix.csv"}, "body"),
        ("", lambda p: p | {"metric": "matrix", "minutes": "matrix.csv"}, "minutes"),
        ("", lambda p: with_request(p, weight=-1), "requests[0].weight"),
        ("", lambda p: with_request(p, id="a, b: c", pickup={}), "requests[0].pickup.at"),
        ("", lambda p: with_request(p, id="\ud800"), "requests[0].id"),
        ("", lambda p: {"requests": []}, "couriers"),
        (
            "",
            lambda p: p | {"requests": [p["requests"][0] | {"id": n} for n in range(301)]},
            "requests",
        ),
        ("", lambda p: b"", "body"),
        ("", lambda p: b'"problem.json"', "body"),
        ("", lambda p: json.dumps(p)[:-40], "body"),
        ("", lambda p: b"[" * 5000, "body"),
    ],
)
def test_bad_input_is_refused_with_its_field(server, problem, query, spoil, field):
    reply = server.call("POST", f"/solve?{query}", spoil(problem) if spoil else problem)
    assert (reply.status, reply.content["field"]) == (422, field)
    assert field in reply.content["error"]


def test_every_fault_of_a_problem_is_listed(server, problem):
    for request in problem["requests"][:5]:
        request["weight"] = "heavy"
    faults = server.call("POST", "/solve", problem).content["faults"]
    assert [fault["field"] for fault in faults] == [f"requests[{n}].weight" for n in range(5)]


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_large_body_gets_413_although_its_sender_goes_on_sending(server, is_chunked):
    parts = [b" " * 2**20] * 20
    body = iter(parts) if is_chunked else b"".join(parts)
    reply = server.call("POST", "/solve", body, Connection="close")
    assert (reply.status, reply.content["field"]) == (413, "body")


def test_a_large_body_is_refused_before_it_is_sent(server):
    assert server.call("POST", "/solve", Content_Length=str(10**12)).status == 413


def test_unknown_routes_and_methods_are_answered_in_json(server):
    assert "error" in server.call("GET", "/solved").content
    reply = server.call("GET", "/solve")
    assert (reply.status, reply.headers["allow"]) == (405, "POST")


def test_a_long_solve_holds_up_only_solves_and_ends_when_its_client_hangs_up(server, problem):
    running = server.send("POST", LONG_SOLVE, problem)
    wait_for(lambda: server.load() == (1, 0))
    assert server.call("POST", "/solve", {"requests": []}).status == 422
    waiting = server.send("POST", LONG_SOLVE, problem)
    wait_for(lambda: server.load() == (1, 1))
    refused = server.call("POST", "/solve", problem)
    assert (refused.status, refused.headers["retry-after"]) == (429, "1")

    server.ok("PUT", "/days/beside-a-solve", problem)
    assert server.ok("POST", "/days/beside-a-solve/decide", {"now": 0})["method"] == "dispatch"
    assert server.load() == (1, 1)

    waiting.close()
    wait_for(lambda: server.load() == (1, 0))
    waiting = server.send("POST", "/solve?rounds=10", problem)
    running.close()
    assert reply_on(waiting).status == 200
    assert server.load() == (0, 0)


def test_sigterm_finishes_what_was_taken_on(problem, tmp_path):
    with Server(tmp_path, "--workers", 1) as server:
        calls = [server.send("POST", "/solve?time_limit=0.7", problem) for _ in range(2)]
        wait_for(lambda: server.load() == (1, 1))
        server.process.terminate()
        assert [reply_on(call).status for call in calls] == [200, 200]
        server.process.join()
        assert server.process.exitcode == 0 and not server.is_listening()
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


@pytest.mark.skipif(cpu_cores() < 2, reason="One core cannot be shared out.")
def test_the_workers_share_the_cores(server, problem, tmp_path):
    with Server(tmp_path) as one_a_core:
        plans = [one.ok("POST", "/solve?time_limit=0.01", problem) for one in (one_a_core, server)]
    assert [plan["details"]["chains"] for plan in plans] == [1, cpu_cores()]


def test_a_second_ctrl_c_does_not_wait(problem, tmp_path):
    with Server(tmp_path) as server:
        running = server.send("POST", LONG_SOLVE, problem)
        wait_for(lambda: server.load() == (1, 0))
        os.kill(server.process.pid, signal.SIGINT)
        wait_for(lambda: not server.is_listening())
        os.kill(server.process.pid, signal.SIGINT)
        server.process.join()
        assert server.process.exitcode == 130
        running.close()


@pytest.mark.parametrize(
    ("headers", "field"),
    [
        ({"Host": "shop.example"}, "Host"),
        ({"Host": "127.0.0.1.shop.example:8000"}, "Host"),
        ({"Origin": "https://shop.example"}, "Origin"),
        ({"Origin": "http://127.0.0.1:1"}, "Origin"),
        ({"Origin": "null"}, "Origin"),
        ({"Sec_Fetch_Site": "cross-site"}, "Origin"),
    ],
)
def test_other_sites_cannot_use_it(server, problem, headers, field):
    for method, path in ("POST", "/solve"), ("PUT", "/days/foreign"), ("GET", "/days"):
        reply = server.call(method, path, problem, **headers)
        assert (reply.status, reply.content["field"]) == (403, field)
    assert "foreign" not in server.ok("GET", "/days")["days"]


def test_its_own_page_can_and_a_link_may_lead_there(server):
    host = f"localhost:{server.port}"
    server.ok("GET", "/days", Host=host, Origin=f"http://{host}", Sec_Fetch_Site="same-origin")
    assert server.call("GET", "/", Sec_Fetch_Site="cross-site").headers["x-frame-options"] == "DENY"


def test_with_a_token_all_but_the_page_and_health_need_it(tmp_path):
    (tmp_path / "token").write_bytes("open-sesame\r\n".encode("utf-8-sig"))
    with Server(tmp_path, "--token-file", "token") as server:
        for path in "/solve", "/", "/optimization", "/page/read", "/days/a/events":
            for headers in {}, {"Authorization": "Bearer open"}, {"Authorization": "é"}:
                assert server.call("POST", path, {}, **headers).status == 401
        assert server.call("GET", "/days").status == 401
        for given in "Bearer open-sesame", "open-sesame":
            server.ok("GET", "/days", Authorization=given, Host="dispatch.example")
        server.ok("GET", "/")
        server.ok("GET", "/health")


def refusal(capsys, *flags):
    assert cli.main(["serve", *map(str, flags)]) == 2
    return capsys.readouterr().err


def test_it_does_not_start_on_another_address_without_a_token(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(cli.serve, "_listen", lambda *_: pytest.fail("It would have listened."))
    for host in "0.0.0.0", "::", "":
        assert "--token-file" in refusal(capsys, "--host", host)
    (tmp_path / "token").write_text("\n")
    assert "one word" in refusal(capsys, "--host", "0.0.0.0", "--token-file", tmp_path / "token")


def test_a_port_in_use_and_a_missing_extra_are_explained(capsys, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in refusal(capsys, "--port", taken.getsockname()[1])
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "needs uvicorn. Install the project's `serve` extra" in refusal(capsys)


def test_the_description_is_valid_and_fits_what_is_sent(server, problem):
    description = server.ok("GET", "/openapi.json")
    assert {"/", "/solve", "/optimization", "/days/{name}/decide"} <= set(description["paths"])
    named = set(re.findall(r'schemas/(\w+)"', json.dumps(description)))
    assert named == set(description["components"]["schemas"])
    events = [
        {"id": "e1", "type": "request", "request": problem["requests"][0]},
        {"id": "e2", "type": "position", "courier": "c0", "at": [0, 0], "time": 3},
    ]
    contents = [
        ("Problem", problem),
        ("Plan", server.ok("POST", "/solve?rounds=0", problem)),
        ("DayBegun", server.ok("PUT", "/days/described", problem)),
        ("Events", events),
        ("EventsStored", server.ok("POST", "/days/described/events", events)),
        ("Plan", server.ok("POST", "/days/described/decide", {"now": 4})),
        ("Day", server.ok("GET", "/days/described")),
        ("Health", server.ok("GET", "/health")),
        ("ErrorAnswer", server.call("POST", "/solve", {}).content),
    ]
    for name, content in contents:
        validate(content, description | {"$ref": f"#/components/schemas/{name}"})
