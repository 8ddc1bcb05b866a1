import json
from pathlib import Path

import pytest

import crowdship_jax as cs
from crowdship_jax.formats import to_dict
from crowdship_jax.formats.cells.sheets import workbook_bytes
from crowdship_jax.service.uploads import Upload, UploadReader
from tests.service.running import upload, wait_for

EXAMPLE = Path(cs.__file__).parent / "examples" / "amsterdam"
REQUESTS, COURIERS, SETTINGS = (
    (EXAMPLE / f"{name}.csv").read_text() for name in ("requests", "couriers", "settings")
)
FILES = {"requests.csv": REQUESTS, "couriers.csv": COURIERS, "settings.csv": SETTINGS}


def cells(text):
    return [line.split(",")[:11] for line in text.replace('"', "").replace(", ", " ").splitlines()]


def problem_of(files, **more):
    return UploadReader(Upload.model_validate(upload(files, **more))).problem()


@pytest.mark.parametrize(
    "files",
    [
        FILES,
        {"Drivers (2).csv": COURIERS, "todays orders.CSV": REQUESTS, "settings.csv": SETTINGS},
        {"b.txt": COURIERS, "a.txt": REQUESTS.encode("utf-16"), "settings.csv": SETTINGS},
        {
            "day.xlsx": workbook_bytes(
                {"Notes": [["Call Monday"]], "Blad1": cells(COURIERS), "Blad2": cells(REQUESTS)}
            ),
            "settings.csv": SETTINGS,
        },
        {
            "x.xlsx": workbook_bytes({"Sheet": cells(REQUESTS)}),
            "y.xlsx": workbook_bytes({"couriers": cells(COURIERS), "settings": cells(SETTINGS)}),
        },
    ],
)
def test_files_of_any_name_give_the_problem_that_their_folder_gives(files):
    assert to_dict(problem_of(files)) == to_dict(cs.read(EXAMPLE))


def test_a_wrong_guess_can_be_put_right():
    files = {"couriers.csv": REQUESTS, "requests.csv": COURIERS}
    roles = {"couriers.csv": "requests", "requests.csv": "couriers"}
    assert problem_of(files, roles=roles).request_ids == cs.read(EXAMPLE).request_ids


def test_a_files_name_opens_nothing(server, tmp_path):
    (tmp_path / "couriers.csv").write_text(COURIERS)
    (tmp_path / "requests.csv").write_text(REQUESTS)
    own = "\n".join(REQUESTS.splitlines()[:3])
    review = server.ok("POST", "/page/read", upload({str(tmp_path / "requests.csv"): own}))
    assert review["sheets"]["requests"]["count"] == 2 and "couriers" not in review["sheets"]
    assert (tmp_path / "requests.csv").read_text() == REQUESTS


@pytest.mark.parametrize("key", ["matrix", "settings", "roads", "policy", "encoding"])
def test_no_setting_can_name_a_file(server, key):
    body = upload(FILES, settings={key: str(EXAMPLE / "settings.csv")})
    for path in "/page/read", "/page/plan":
        reply = server.call("POST", path, body)
        assert (reply.status, reply.content["field"]) == (422, f"settings.{key}")
    files = FILES | {"settings.csv": f"setting,value\n{key},{EXAMPLE / 'settings.csv'}\n"}
    [fault] = server.ok("POST", "/page/read", upload(files))["faults"]
    assert f"'{key}' is not known" in fault["text"]


def test_only_the_bundled_examples_are_served(server):
    assert server.call("GET", "/page/examples/..").status == 422


def test_no_remedy_speaks_of_a_flag(server):
    def dated(line, number):
        return line.replace(",0", f",2026-03-1{number % 2} 0").replace(",1", ",2026-03-11 1")

    header, *rows = REQUESTS.splitlines()
    spoilt = [
        {"requests.csv": REQUESTS},
        FILES | {"requests.csv": REQUESTS.replace("pickup_lat", "breedte")},
        FILES | {"requests.csv": REQUESTS.replace("due", "deliver before")},
        FILES | {"requests.csv": REQUESTS.replace("0.7", "light")},
        FILES | {"requests.csv": REQUESTS.replace("Florist", "Café").encode("cp1252")},
        FILES | {"requests.csv": "\n".join([header, *map(dated, rows, range(99))])},
    ]
    for files in spoilt:
        review = server.ok("POST", "/page/read", upload(files))
        notes = [note["text"] for note in review["faults"] + review["warnings"]]
        assert notes and "--" not in " ".join(notes)


def test_a_plan_is_streamed_with_its_progress_and_stops_with_the_page(server):
    connection = server.send("POST", "/page/plan?time_limit=300", upload(FILES))
    response = connection.getresponse()
    line = wait_for(lambda: (line := json.loads(response.readline())).get("cost") and line)
    assert line["stage"] == "Planning" and 0 <= line["done"] < 1
    response.close()
    connection.close()
    wait_for(lambda: server.load() == (0, 0))
