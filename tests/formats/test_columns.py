import numpy as np
import pandas as pd
import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import InputWarning, from_records, read, to_dict
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.problems.columns import COLUMN_OF_HEADING, COLUMNS
from tests.formats.sheets import COURIERS, REQUESTS, content, refusal, write_folder


@pytest.mark.parametrize("table", COLUMNS)
def test_no_heading_stands_for_two_columns(table):
    for name, column in COLUMNS[table].items():
        assert {COLUMN_OF_HEADING[table][h] for h in (squash(name), *column.headings)} == {name}


def test_columns_can_be_named_and_the_notes_say_what_was_used(tmp_path):
    clean = content(write_folder(tmp_path))
    renamed = REQUESTS.replace("id,", "order_id,").replace("ready,due", "Klaar om,due,customer")
    write_folder(tmp_path, renamed.replace("0\n", "0,x\n").replace("5\n", "5,x\n"))
    problem = read(tmp_path, columns={"ready": "klaar om"})
    assert to_dict(problem) == clean
    assert "order_id as id" in problem.notes[0]
    assert "Klaar om as ready, due; ignored: customer." in problem.notes[0]
    with pytest.warns(InputWarning, match="no column is read as ready"):
        assert "no heading 'klar'" in refusal(tmp_path, columns={"ready": "klar"})
    assert "Did you mean 'ready'?" in refusal(tmp_path, columns={"redy": "Klaar om"})


def test_a_misspelt_optional_column_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="--column weight=wieght"):
        read(write_folder(tmp_path, REQUESTS.replace("weight", "wieght")))


def test_defaults_fill_only_what_is_missing(tmp_path):
    requests = "id,delivery_x,delivery_y,service,pickup_service\na,1,1,,\nb,2,1,4,7\n"
    write_folder(tmp_path, requests, "id,x,y,capacity\nk,0,0,\nl,1,0,3\n")
    defaults = {"pickup_x": "0.5", "pickup_y": 0, "service": 2, "capacity": "9", "due": "10:30"}
    problem = read(tmp_path, defaults=defaults, unit="km", backup={"depot": [0, 1], "pay": 2})
    assert problem.places[:2].tolist() == [[0.5, 0]] * 2
    assert problem.service.tolist() == [2, 7, 2, 4]
    assert problem.capacity.tolist() == [9, 3]
    assert problem.latest[2:].tolist() == [630, 630]
    assert (problem.unit, problem.backup.pay, problem.backup.depot.tolist()) == ("km", 2, [0, 1])
    assert refusal(tmp_path, defaults=defaults | {"pay": "x"}).startswith("--default pay: 'x'")


def test_units_in_headings_are_heeded(tmp_path):
    write_folder(tmp_path, couriers=COURIERS.replace("speed", "Speed (km/h)"))
    assert read(tmp_path).unit == "km"
    assert "speeds are in mi an hour" in refusal(tmp_path, unit="mi")
    write_folder(tmp_path, couriers=COURIERS.replace("pay", "pay (per hour)"))
    assert "pay per minute" in refusal(tmp_path)


def test_flags_outrank_the_settings_sheet(tmp_path):
    write_folder(tmp_path, settings="Setting;Value\nunit;KM\nBackup pay;0,9\nbackup_speed;30\n")
    problem = read(tmp_path, backup={"speed": 25})
    assert (problem.unit, problem.backup.pay, problem.backup.speed) == ("km", 0.9, 25)


def test_records_and_frames_give_the_same_problem_as_the_files(tmp_path):
    clean = content(write_folder(tmp_path))
    frames = [pd.read_csv(tmp_path / f"{name}.csv", dtype={"id": str}) for name in COLUMNS]
    frames[1]["destination_lat"] = frames[1]["destination_lon"] = np.nan
    assert to_dict(from_records(*frames)) == clean
    assert to_dict(from_records(*(frame.set_index("id") for frame in frames))) == clean
    frames[1] = frames[1].dropna(axis=1)
    for orientation in ("records", "list"):
        assert to_dict(from_records(*(frame.to_dict(orientation) for frame in frames))) == clean
    assert from_records(frames[0], []).num_couriers == 0
    frames[0]["due"] = pd.to_datetime("2026-03-02 " + frames[0]["due"])
    assert to_dict(from_records(*frames))["requests"] == clean["requests"]
    frames[0].loc[1, "pickup_lat"] = np.nan
    with pytest.raises(CrowdshipError, match="requests, row 1, column pickup_lat: missing"):
        from_records(*frames)
