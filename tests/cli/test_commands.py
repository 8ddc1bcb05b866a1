"""The commands as a user runs them. `exact` stands in for the methods that need compiling."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from crowdship_jax.cli import main, progress, solve
from crowdship_jax.formats import InputWarning, read
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.formats.problems.writing import write_problem
from crowdship_jax.model.fields import STOP_TYPES
from crowdship_jax.plan import make_plan
from crowdship_jax.solving import api, events
from tests.formats.sheets import REQUESTS, content, write_folder
from tests.formats.test_benchmark_formats import SARTORI_BURIOL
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
    said = crowdship("solve day --method exact --start-from m.csv")
    assert "no longer fit their routes, and are planned anew (1): '007'" in said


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


def test_a_start_plan_loses_what_no_longer_holds(crowdship, tmp_path):
    case = Path(__file__).parents[1] / "fixtures" / "exports" / "cancelled_order"
    shutil.copytree(case, tmp_path, dirs_exist_ok=True)
    said = crowdship("solve problem.json --method exact --start-from morning.json")
    assert "dropped requests that the problem no longer has (1): 'b'" in said
    assert "The problem has no request 'b'" in crowdship("check problem.json morning.json", 1)
    header = "id,pickup_x,pickup_y,delivery_x,delivery_y,due\n"
    rows = "a,0,0,1,0,\nb,0,0,1,0,1\nc,0,0,1,0,1\nd,0,0,1,0,\n"
    write_folder(tmp_path / "day", header + rows, "id,x,y\nk,0,0\n")
    stops = [
        f"{who},{one},{kind}"
        for who, one in zip("kkkg", "abcd", strict=True)
        for kind in STOP_TYPES
    ]
    (tmp_path / "m.csv").write_text("\n".join(["courier,request,type", *stops]))
    with pytest.warns(InputWarning) as said:
        assert read_plan(read("day"), "m.csv", repair=True).routes == ((0, 4),)
    assert [str(one.message).rpartition(": ")[2] for one in said] == ["'g'.", "'b', 'c'."]


def test_each_day_in_turn_and_the_settings_that_worked(crowdship, tmp_path):
    days = zip("abaaa", (13, 13, 14, 15, 15), strict=True)
    rows = [f"{name},0,0,1,0,2026-03-{day} 08:00" for name, day in days]
    (tmp_path / "march.csv").write_text("\n".join(["id,from_x,from_y,to_x,to_y,klaar", *rows]))
    flags = "--column ready=klaar --due-after 45 --fleet 2"
    assert "There are 3 days here" in crowdship(f"solve march.csv {flags}", status=2)
    said = crowdship(f"solve march.csv {flags} --each-day --method exact --out plans", status=2)
    assert "march-2026-03-15: march.csv, row 6, column id: duplicate" in said
    assert "1 of 3 problems failed" in said
    [printed] = [line for line in said.splitlines() if line.startswith("{")]
    (tmp_path / "printed.json").write_text(printed)
    crowdship(
        "check march.csv plans/march-2026-03-13.json --day 2026-03-13 --settings printed.json"
    )
    crowdship(f"convert march.csv a.json {flags} --day 2026-03-14 --save-settings saved.json")
    assert json.loads((tmp_path / "saved.json").read_text()) == json.loads(printed)
    crowdship("convert march.csv b.json --settings saved.json --day 2026-03-14 --fleet 3")
    first, second = content("a.json"), content("b.json")
    assert first["requests"] == second["requests"]
    assert (first["requests"][0]["delivery"]["latest"], len(second["couriers"])) == (525, 3)
    assert "overwrite an input" in crowdship("convert a.json c.json --save-settings a.json", 2)


def test_the_fleet_example_is_converted_and_checked(crowdship):
    crowdship("generate --example grocer")
    assert "warning" not in crowdship("convert grocer day.xlsx")
    assert content("day.xlsx") == content("grocer")
    problem = read("grocer")
    make_plan(problem, [problem.stops_of(0)]).save("m.csv")
    assert "Feasible" in crowdship("check day.xlsx m.csv")
    Path("m.csv").write_text(Path("m.csv").read_text().replace("van,", "bike,"))
    said = crowdship("check day.xlsx m.csv", status=1)
    assert "without the skill chilled" in said
    assert "at the start: load" in said


def test_a_benchmark_names_its_objective(crowdship):
    Path("tiny.txt").write_text(SARTORI_BURIOL)
    said = crowdship("solve tiny.txt --method exact --vehicles-first --out tiny.sol")
    assert "fewest vehicles, then travel. Vehicles: 1; travel: 17.00" in said
    assert "Objective: least travel" in crowdship("check tiny.txt tiny.sol")


def test_the_quick_exit_keeps_the_status_the_exit_handlers_and_open_files(tmp_path):
    program = (
        "import atexit; from crowdship_jax.cli import main; atexit.register(print, 'goodbye'); "
        "log = open('log', 'w'); log.write('kept'); raise SystemExit(main())"
    )
    command = [sys.executable, "-c", program, "check", "no.json", "plan.json"]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (ended.returncode, ended.stdout) == (2, "goodbye\n")
    assert (tmp_path / "log").read_text() == "kept"
