"""The commands as a user runs them. `exact` stands in for the methods that need compiling."""

import json
import signal
import subprocess
import sys

import pytest

from crowdship_jax.cli import main, progress, solve
from crowdship_jax.formats import read
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.formats.problems.writing import write_problem
from crowdship_jax.plan import make_plan
from crowdship_jax.solving import api, events
from tests.formats.sheets import REQUESTS, content, write_folder
from tests.helpers import brute_force, random_problem


@pytest.fixture
def crowdship(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(command.split()) == status, capsys.readouterr()
        return "".join(capsys.readouterr())

    return run


def test_sheets_become_a_manifest_and_a_picture_in_one_command(crowdship, tmp_path):
    write_folder(tmp_path / "day", REQUESTS.replace("José", "[b]$x$").replace("2.5,", "25,"))
    said = crowdship("solve day --method exact --unit km --out m.csv --out p.json --plot p.png")
    assert "columns used: id, pickup_lat" in said
    assert "Devices: " in said
    assert "[b]$x$ (too_heavy): It weighs 25" in said
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    optimum = brute_force(read("day", unit="km"))
    for plan in ("m.csv", "p.json"):
        assert f"Cost {optimum:.2f}" in crowdship(f"check day {plan} --unit km")
    crowdship("plot day m.csv --unit km --out again.svg")
    assert "[b]$x$" in (tmp_path / "again.svg").read_text()


def test_check_exits_1_for_a_broken_rule_and_2_for_a_bad_file(crowdship, tmp_path):
    write_folder(tmp_path / "day")
    (tmp_path / "m.csv").write_text(
        "courier,request,type\nZoë,007,pickup\nZoë,007,delivery\n", "utf-8"
    )
    said = crowdship("check day m.csv", status=1)
    assert "min late: it is due at 09:30" in said
    assert "José is missing" in said
    assert "not a plan" in crowdship("check day day/couriers.csv", status=2)
    assert "min late" in crowdship("solve day --method exact --start-from m.csv", status=2)


def test_a_batch_keeps_every_plan_that_it_can(crowdship, tmp_path):
    sizes = {"a/day": 2, "b/day": 3, "day-2": 1, "huge": 40}
    for name, size in sizes.items():
        write_problem(random_problem(size, size, 2), tmp_path / f"{name}.json")
    (tmp_path / "cut.json").write_text('{"requests": [')
    files = "a/day.json cut.json huge.json b/day.json day-2.json"
    said = crowdship(f"solve {files} --method exact --out plans", status=2)
    assert "cut.json, line 1" in said
    assert "error: huge.json: " in said
    assert "2 of 5 problems failed" in said
    for name, plan in {"a/day": "day", "b/day": "day-3", "day-2": "day-2"}.items():
        crowdship(f"check {name}.json plans/{plan}.json")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out day.json", "would overwrite an input"),
        ("--out .", "would overwrite an input"),
        ("sheets --out plan.json", "need a folder"),
        ("--out plan.doc", "cannot be written as .doc"),
        ("--out plan.geojson", "needs latitudes"),
        ("--out day.json/plan.json", "is a file, not a folder"),
        ("--plot plan.doc", "a picture is a .png"),
        ("--default capcity=3", "Did you mean 'capacity'?"),
        ("--backup-speed 0", "is no speed"),
        ("--device tpu", "finds no TPU"),
    ],
)
def test_what_cannot_work_is_refused_before_solving(
    crowdship, tmp_path, monkeypatch, flags, message
):
    monkeypatch.delattr(api, "solve_batch")
    write_problem(random_problem(0, 2, 1), tmp_path / "day.json")
    write_folder(tmp_path / "sheets")
    assert message in crowdship(f"solve day.json {flags}", status=2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_solve_writes_the_best_plan_so_far(crowdship, tmp_path, monkeypatch, number):
    def interrupted(problems, on_event, **_):
        on_event(events.Compiling())
        on_event(events.Progress(0.25, 12.5))
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            raise events.Interrupted([make_plan(problems[0], [[0, 3]]), None]) from None

    monkeypatch.setattr(api, "solve_batch", interrupted)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have it off
    try:
        write_folder(tmp_path / "a"), write_folder(tmp_path / "b")
        said = crowdship("solve a b --out plans", status=130)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert "Compiling" in said
    assert "25%, best cost 12.50" in said
    assert [path.name for path in (tmp_path / "plans").iterdir()] == ["a.json"]
    assert read_plan(read("a"), "plans/a.json").routes[0] == (0, 3)


def test_convert_there_and_back(crowdship, tmp_path):
    write_folder(tmp_path / "day")
    crowdship("convert day --unit km --backup-depot 4.9 52.36 --default service=3 --out day.json")
    crowdship("convert day.json again")
    assert content("again") == content("day.json")
    assert content("again")["backup"]["depot"] == [4.9, 52.36]
    assert "would overwrite an input" in crowdship("convert day day", status=2)


def test_generate_is_seeded_and_takes_settings(crowdship, tmp_path):
    flags = "--requests 4 --couriers 2 --seed 5 --set window=30,30 capacity=7"
    crowdship(f"generate {flags} --count 2 --out many")
    crowdship(f"generate {flags} --out one.json")
    first, second = map(content, sorted((tmp_path / "many").iterdir()))
    assert first == content("one.json") != second
    assert [request["delivery"]["latest"] for request in first["requests"]] == [30] * 4
    assert [courier["capacity"] for courier in first["couriers"]] == [7] * 2
    assert "Did you mean 'window'?" in crowdship("generate --set windo=1,2", status=2)


@pytest.mark.filterwarnings("error")
def test_the_examples_copy_out_and_never_replace_a_users_file(crowdship, tmp_path):
    crowdship("generate --example medium")
    assert [read(path).num_requests for path in (tmp_path / "medium").iterdir()] == [50] * 3
    crowdship("generate --example amsterdam --out day")
    day = read("day")
    assert (day.metric, day.unit, day.clock.form) == ("haversine", "km", "24h")
    write_folder(tmp_path / "day")
    assert "would be lost" in crowdship("generate --example amsterdam --out day", status=2)


def test_the_flags_offer_every_method():
    assert set(solve.METHODS) == set(api.METHODS)


@pytest.mark.parametrize(
    ("command", "unneeded"),
    [("--help", {"numpy"}), ("convert day day.json", {"openpyxl", "scipy", "charset_normalizer"})],
)
def test_slow_libraries_are_loaded_only_when_needed(tmp_path, command, unneeded):
    write_folder(tmp_path / "day")
    script = (
        "import atexit, json, sys; from crowdship_jax.cli import main\n"
        "atexit.register(lambda: print(json.dumps(list(sys.modules)))); sys.exit(main())"
    )
    arguments = [sys.executable, "-c", script, *command.split()]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, check=True)
    assert not {"jax", "matplotlib", *unneeded} & set(json.loads(done.stdout.splitlines()[-1]))
