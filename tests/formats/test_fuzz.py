"""Whatever is done to a file, only the product's own error comes out."""

import contextlib
import json
import os
import random
import zipfile

import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import from_dict, read, to_dict
from crowdship_jax.formats.cells.text import dump_json
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.formats.plans.start import starting_plan
from crowdship_jax.formats.problems.writing import write_problem
from crowdship_jax.formats.vroom import plan_to_vroom
from crowdship_jax.plan import Relocation, make_plan
from tests.formats import test_fleet_sheets as fleet_sheets
from tests.formats.sheets import write_folder
from tests.formats.test_benchmark_formats import GRUBHUB, LI_LIM, SARTORI_BURIOL, SOLUTION
from tests.formats.vroom_inputs import KEYS, vroom_input
from tests.helpers import ALL_RULES, greedy_routes, random_problem, random_problem_dict

pytestmark = pytest.mark.filterwarnings("error", "ignore::crowdship_jax.formats.InputWarning")

TRIES = int(os.environ.get("CROWDSHIP_FUZZ_TRIES", 100))
WORDS = [
    *("", " ", ",", ";", "\t", "\n", '"', "'", "-", "0", "-1", "1e999", "NaN", "inf", "1,234", "²"),
    *("9" * 400, "null", "[]", "{}", "true", "\\ud800", "\0", "\ufeff", "é", "=A1", "٣", "Total"),
    *("23:59", "00:00", "12:00 AM", "47:00 -9999d", "2026-03-02T08:00Z", "1/2/26 8:00", "id", "x"),
    *("2999-12-31T23:59+23:59", "0001-01-01T00:00", "9999-12-31T23:59", "matrix", "haversine"),
    *("2026-03-14", "2999-12-31", "8:00-9:00", "1-2 pm", "POINT(1 2)", "1e9 1e9"),
    *("a=1; b=", "5 in 9:00-8:00 or 1-2", "0-5; 9 to 7", "[[0, null]]", '{"a": []}', "[{}]"),
]
VALUES = [*WORDS, None, True, -1, 0, 0.5, 1e-320, 1e308, 10**400, float("nan"), float("inf")]
VALUES += [[], {}, [[]], [None, None], [1, 2, 3], [[1], [2]], {"at": {}}, "\ud800"]
DAY = "2026-03-14"
EXPORT = f"""\
id,pickup,delivery,placed,ready,slot,courier,mass,note,seen at
a,"52.37, 4.88",52.36 4.89,{DAY} 07:00,{DAY} 08:00,09:00-10:00,k,1,,08:00
b,"52.38, 4.87",52.35 4.88,NaN,{DAY},9-11 am,,2,x,09:00
c,"52.38, 4.87",52.35 4.88,-,2026-03-15 08:00,,,3,x,10:00
"""
SHIFTS = f"id,location,date,shift\nk,52.3;4.8,{DAY},08:00-12:00\nk,52.3;4.8,2026-03-15,9am-1pm\n"


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1)
        breaks = [index for index, byte in enumerate(content) if byte in b',\t\n:"<> ']
        if len(breaks) > 1 and rng.random() < 0.7:  # a whole cell or token
            index = rng.randrange(len(breaks) - 1)
            at, end = breaks[index] + 1, breaks[index + 1]
        else:
            end = rng.choice([at, at + 1, at + 30, len(content)])
        insert = rng.choice(WORDS).encode() if rng.random() < 0.9 else rng.randbytes(2)
        content = content[:at] + insert + content[end:]
    return content


def altered(data, rng):
    if not isinstance(data, dict | list) or not data or rng.random() < 0.08:
        return rng.choice(VALUES)
    copy = data.copy()
    key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[key] = altered(copy[key], rng)
    if rng.random() < 0.1:
        del copy[key]
    return copy


def use(problem):
    """What was accepted must hold up later too."""
    dump_json(
        plan_to_dict(make_plan(problem, greedy_routes(problem, range(problem.num_requests)[:1])))
    )


def fuzz_files(files, attempt):
    rng, outcomes = random.Random(0), set()
    for _ in range(TRIES):
        path = rng.choice(files)
        original = path.read_bytes()
        path.write_bytes(damaged(original, rng))
        try:
            attempt(path)
            outcomes.add("read")
        except CrowdshipError:
            outcomes.add("refused")
        path.write_bytes(original)
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("kind", ["clock", "euclidean", "matrix", "grubhub"])
def test_folders(tmp_path, kind):
    if kind == "grubhub":
        for name, text in GRUBHUB.items():
            (tmp_path / name).write_text(text)
    elif kind == "clock":
        write_folder(tmp_path)
    else:
        write_problem(random_problem(1, 3, 2, kind, rules=True), tmp_path)
    fuzz_files(sorted(tmp_path.iterdir()), lambda _: use(read(tmp_path)))


@pytest.mark.parametrize("kind", ["cells", "tables"])
def test_folders_with_fleet_rules(tmp_path, kind):
    if kind == "cells":
        fleet_sheets.folder(tmp_path)
    else:
        data = random_problem_dict(1, 2, 2, "matrix", ALL_RULES) | {"coordinates": [[4, 52]] * 6}
        write_problem(from_dict(data), tmp_path)
    fuzz_files(sorted(tmp_path.iterdir()), lambda _: use(read(tmp_path)))


def test_fleet_rules_with_values_of_any_type():
    rng, refused = random.Random(0), 0
    for seed in range(4 * TRIES):
        data = random_problem_dict(seed, 2, 1, rules=ALL_RULES)
        try:
            use(problem := from_dict(altered(data, rng)))
            dump_json(to_dict(problem))
        except CrowdshipError:
            refused += 1
    assert TRIES < refused < 4 * TRIES


def test_vroom_input_and_output(tmp_path):
    rng, refused = random.Random(0), 0
    for seed in range(4 * TRIES):
        data = vroom_input(seed, [key for key in KEYS if rng.random() < 0.7], 1, 1, 2)
        data["vehicles"][0]["steps"] = [{"type": "job", "id": 0}]
        try:
            problem = from_dict(altered(data | {"options": {"g": True}}, rng))
            starting_plan(problem)
            output = plan_to_vroom(make_plan(problem, greedy_routes(problem)))
        except CrowdshipError:
            refused += 1
            continue
        (tmp_path / "output.json").write_text(
            json.dumps(altered(json.loads(dump_json(output)), rng))
        )
        with contextlib.suppress(CrowdshipError):
            read_plan(problem, tmp_path / "output.json", complete=True)
    assert TRIES < refused < 4 * TRIES


def test_exports_with_every_option(tmp_path):
    write_folder(tmp_path, EXPORT, SHIFTS)
    settings = {"version": 1, "due_after": 45, "fleet": {"k": 2}, "skip_faulty": True}
    settings |= {"ignore": ["note"], "defaults": {"pay": 1}, "columns": {"weight": "mass"}}
    saved = tmp_path / "saved.json"
    saved.write_text(json.dumps(settings, indent=1))
    fuzz_files(sorted(tmp_path.iterdir()), lambda _: use(read(tmp_path, settings=saved, day=DAY)))
    rng = random.Random(0)
    for _ in range(TRIES // 2):
        saved.write_text(json.dumps(altered(settings | {"backup": {"depot": [4, 52]}}, rng)))
        with contextlib.suppress(CrowdshipError):
            use(read(tmp_path, settings=saved, day=DAY))


def test_problem_files(tmp_path):
    write_problem(random_problem(3, 2, 1), tmp_path / "matrix.json")
    write_problem(read(write_folder(tmp_path / "day")), tmp_path / "clock.json")
    (tmp_path / "tasks.txt").write_text(LI_LIM)
    (tmp_path / "streets.txt").write_text(SARTORI_BURIOL)
    (tmp_path / "vroom.json").write_text(json.dumps(vroom_input(0, KEYS, 1, 1, 1)))
    fuzz_files(sorted(tmp_path.glob("*.*")), lambda path: use(read(path)))


def test_the_parts_of_a_workbook(tmp_path):
    workbook = tmp_path / "day.xlsx"
    write_problem(random_problem(3, 2, 1), workbook)
    with zipfile.ZipFile(workbook) as archive:
        archive.extractall(tmp_path / "parts")
        names = archive.namelist()

    def attempt(_):
        with zipfile.ZipFile(workbook, "w") as archive:
            for name in names:
                archive.write(tmp_path / "parts" / name, name)
        use(read(workbook))

    fuzz_files([tmp_path / "parts" / name for name in names if "xl/" in name], attempt)


def test_plan_files(tmp_path):
    (tmp_path / "tasks.txt").write_text(LI_LIM)
    (tmp_path / "plan.sol").write_text(SOLUTION)
    problem = read(tmp_path / "tasks.txt")
    for suffix in ("json", "csv"):
        read_plan(problem, tmp_path / "plan.sol").save(tmp_path / f"plan.{suffix}")
    fuzz_files(
        sorted(tmp_path.glob("plan.*")), lambda path: read_plan(problem, path, complete=True)
    )


@pytest.mark.parametrize("metric", ["haversine", "matrix"])
def test_logs(tmp_path, metric):
    problem, rng = random_problem(3, 4, 2, metric, rules=["on_board"]), random.Random(0)
    routes = greedy_routes(problem)
    log = make_plan(problem, routes, moves=[[Relocation(0, problem.places[8], None)]])
    for suffix in ("json", "csv"):
        log.save(tmp_path / f"log.{suffix}")
    fuzz_files(sorted(tmp_path.iterdir()), lambda path: plan_to_dict(read_plan(problem, path)))
    for _ in range(2 * TRIES):
        (tmp_path / "log.json").write_text(json.dumps(altered(plan_to_dict(log), rng)))
        with contextlib.suppress(CrowdshipError):
            dump_json(plan_to_dict(read_plan(problem, tmp_path / "log.json")))


def test_json_values_of_any_type(tmp_path):
    rng, problem, refused = random.Random(0), random_problem(0, 3, 2), 0
    plan = plan_to_dict(make_plan(problem, greedy_routes(problem, [0, 1])))
    for seed in range(5 * TRIES):
        data = random_problem_dict(seed, 2, 2, rules=seed % 3 == 0) | {"version": 1, "clock": "24h"}
        try:
            use(from_dict(altered(data, rng)))
        except CrowdshipError:
            refused += 1
        (tmp_path / "plan.json").write_text(json.dumps(altered(plan, rng)))
        with contextlib.suppress(CrowdshipError):
            read_plan(problem, tmp_path / "plan.json", complete=True)
    assert TRIES < refused < 5 * TRIES
