import gc
import json
import zipfile

import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import InputWarning, from_dict, limits, read
from crowdship_jax.formats.cells.sheets import csv_sheet
from crowdship_jax.formats.cells.text import read_toml
from crowdship_jax.formats.cells.workbooks import workbook_sheets
from tests.formats.sheets import (
    COURIERS,
    REQUESTS,
    cells,
    content,
    refusal,
    write_folder,
    write_workbook,
)
from tests.helpers import random_problem_dict


def test_all_faults_of_both_sheets_are_listed_at_once(tmp_path):
    requests = REQUESTS.replace("José", "007").replace("0.75", "heavy").replace("2.5,", "-2.5,")
    requests = requests.replace("52.3588,4.9265", "139.7,35.6").replace("20:35", "noon")
    write_folder(tmp_path, requests, COURIERS.replace("origin_lon", "olon").replace("15.5", "0"))
    first, *lines = refusal(tmp_path).replace(f"{tmp_path}/", "").split("\n  ")
    faults = dict(line.split(": ", 1) for line in lines)
    expected = {
        "couriers.csv, row 1, column origin_lon": "--column origin_lon=olon",
        "couriers.csv, row 2, column speed": "Give a positive number",
        "requests.csv, row 2, column weight": "'heavy' is not a number",
        "requests.csv, row 3, column id": "duplicate id '007', as at requests.csv, row 2",
        "requests.csv, row 3, column weight": "negative",
        "requests.csv, row 4, column pickup_lat": "look swapped",
        "requests.csv, row 4, column due": "'noon' is not a time",
    }
    assert (first, faults.keys()) == ("7 faults:", expected.keys())
    for where, words in expected.items():
        assert words in faults[where]


@pytest.mark.parametrize(
    ("requests", "message"),
    [
        ("", "it is empty"),
        (REQUESTS[:-20], "row 4: the file ends in the middle of this row"),
        (REQUESTS.replace("José", '"José'), "row 3: a quote is never closed"),
        (REQUESTS.replace("0.75", "0,75"), "row 2: 9 cells under 8 headings"),
        (REQUESTS.replace("ready", "weight"), "two columns have this heading"),
        (REQUESTS.replace("José", "\x1b[2J"), r"'\x1b[2J' is no usable id"),
        (REQUESTS + "A-9\n", "row 5, column pickup_lat: missing"),
        (REQUESTS.encode("utf-16")[:-3], "truncated"),
        (REQUESTS.encode().partition(b"\xbcller")[0], "truncated"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
    ],
)
@pytest.mark.filterwarnings("ignore::crowdship_jax.formats.InputWarning")
def test_a_damaged_sheet(tmp_path, requests, message):
    assert message in refusal(write_folder(tmp_path, requests))


def test_missing_and_foreign_files(tmp_path):
    assert "No such file" in refusal(tmp_path / "day.json")
    assert "no requests.csv and no couriers.csv" in refusal(tmp_path)
    (tmp_path / "notes.txt").write_text("Call the baker")
    assert "format is not recognised" in refusal(tmp_path / "notes.txt")
    path = write_workbook(tmp_path / "day.xlsx", requests=cells(REQUESTS))
    assert "no sheet named couriers" in refusal(path)
    path.write_bytes(path.read_bytes()[:-200])
    assert "truncated" in refusal(path)


def test_a_far_point_gets_a_warning_and_is_kept(tmp_path):
    write_folder(tmp_path, REQUESTS.replace("52.3396,4.8818", "4.8818,52.3396"))
    with pytest.warns(InputWarning, match="row 3, column delivery_l.*far from the others.*swapped"):
        assert read(tmp_path).num_requests == 3


@pytest.fixture
def day():
    data = random_problem_dict(0, 2, 1)
    data["requests"][0]["id"] = "Zoë, // ]"
    return data


EDITED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "western code page": lambda text: text.encode("cp1252"),
    "comments": lambda text: f"// Monday\n{text[:-1]} /* [ */ }}".encode(),
    "trailing commas": lambda text: text.replace("\n ]", ",\n ]").encode(),
    "letter case": lambda text: (
        text.replace("pickup", "Pickup").replace("euclid", "EUCLID").encode()
    ),
}


@pytest.mark.filterwarnings("ignore:.*cp1252")
@pytest.mark.parametrize("edit", EDITED.values(), ids=EDITED)
def test_json_as_editors_save_it(tmp_path, day, edit):
    (tmp_path / "clean.json").write_text(json.dumps(day))
    (tmp_path / "day.json").write_bytes(edit(json.dumps(day, indent=1, ensure_ascii=False)))
    assert content(tmp_path / "day.json") == content(tmp_path / "clean.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "run.toml").write_bytes("# Zoë's\r\n[run]\r\nsteps = 3\r\n".encode(encoding))
    assert read_toml(tmp_path / "run.toml") == {"run": {"steps": 3}}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"requests"', '"requets"', "unknown key 'requets'. Did you mean 'requests'?"),
        (
            '"origin"',
            '"orgin"',
            "couriers[0] (id 'c0'): unknown key 'orgin'. Did you mean 'origin'?",
        ),
        ('"id": "r1"', '"id": "r1", "id": "r2"', "the key 'id' of id 'r2' stands twice"),
        ('"id": "c0"', '"id": true', "couriers[0].id: True is no usable id"),
        ('"start": ', '"start": NaN, "_": ', "couriers[0].start (id 'c0'): NaN is not a number"),
        ('"metric"', '"version": 99, "new": 1, "metric"', "99 is not a known format version"),
        ('"metric"', '"minutes": [[0]], "metric"', 'a matrix needs "metric": "matrix"'),
        ('"requests"', '"routes"', "this is a plan"),
        ("}}$", "", "truncated"),
    ],
)
def test_a_faulty_json_file_gets_one_message(tmp_path, day, old, new, message):
    text = (json.dumps(day | {"backup": {}}) + "$").replace(old, new).removesuffix("$")
    (tmp_path / "day.json").write_text(text)
    refused = refusal(tmp_path / "day.json")
    assert refused.startswith(str(tmp_path / "day.json"))
    assert message in refused
    assert "\n" not in refused


def test_a_delivery_due_before_its_pickup_is_ready_is_hopeless_but_valid(day):
    day["requests"][0] |= {"pickup": {"at": [0, 0], "earliest": 50}}
    day["requests"][0] |= {"delivery": {"at": [0, 1], "latest": 40}}
    assert from_dict(day).num_requests == 2
    day["requests"][0]["pickup"]["latest"] = 40
    with pytest.raises(CrowdshipError, match="before it starts"):
        from_dict(day)


def test_the_stated_problem_size_is_read_and_more_is_refused(tmp_path):
    header = "id,pickup_x,pickup_y,delivery_x,delivery_y\n"
    requests = header + "".join(f"{n},0,0,1,1\n" for n in range(limits.MAX_REQUESTS))
    couriers = "id,x,y\n" + "".join(f"{n},0,0\n" for n in range(limits.MAX_COURIERS))
    problem = read(write_folder(tmp_path, requests, couriers))
    assert (problem.num_requests, problem.num_couriers) == (10_000, 2_000)
    assert "limit of 10,000" in refusal(write_folder(tmp_path, requests + "x,0,0,1,1\n"))
    with pytest.raises(CrowdshipError, match="limit of 2,000"):
        from_dict({"requests": [], "couriers": [{}] * 2001})


def test_a_glance_refuses_only_what_is_over_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PLACES", 2)
    text = '{"metric": "matrix", "requests": [], "couriers": [], "minutes": [[0, 1,], [1, 0]]}'
    (tmp_path / "day.json").write_text(text)
    assert read(tmp_path / "day.json").minutes.shape == (2, 2)
    (tmp_path / "day.json").write_text(text.replace("1,]", "1, 2]")[:-5])
    assert "limit of 2 places" in refusal(tmp_path / "day.json")
    assert "limit of 2 places" in refusal(write_folder(tmp_path, matrix="0,1,2\n"))
    path = write_workbook(tmp_path / "day.xlsx", requests=[[" ", 1]] * 5 + [[" "]] * 5)
    sheet = workbook_sheets(path.read_bytes(), "day")["requests"]
    assert 5 <= sheet.least_rows(9) <= 6  # blank text counts once at most
    path = write_workbook(tmp_path / "day.xlsx", requests=[["id"], ["a"], ["id"], ["b"]])
    assert workbook_sheets(path.read_bytes(), "day")["requests"].least_rows(9) == 3
    for row in "a,1\n,\n", '"1\n2",1\n"",\n':
        assert csv_sheet(row * 5, "day").least_rows(9) == 5


def test_files_beyond_the_limits_are_refused_unread(tmp_path, monkeypatch):
    path = tmp_path / "day.json"
    path.write_text("[" * 100_000)
    assert "nesting" in refusal(path)
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "limit of 200 MB" in refusal(path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "day.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 1_000_001)
    assert "unpacked, it is over the limit" in refusal(tmp_path / "day.xlsx")


def test_a_refused_file_leaves_the_garbage_collector_on(tmp_path):
    with pytest.raises(CrowdshipError):
        read(tmp_path / "missing.json")
    assert gc.isenabled()
