"""The optional rules in every form of a problem."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import InputWarning, from_dict, from_records, read, to_dict
from crowdship_jax.formats.problems.writing import write_problem
from tests.formats.sheets import content, refusal, write_folder
from tests.helpers import random_problem, random_problem_dict

pytestmark = pytest.mark.filterwarnings("error")

REQUESTS = """\
id,pickup_x,pickup_y,delivery_x,delivery_y,placed,ready,due,courier,refused_by,on_board,target,late_cost
a,1,0,2,0,08:10,08:00,09:30,,01; Zoë,no,09:00,0.5
b,,,2,1,,,08:20,01,,yes,,
"""
COURIERS = "id,x,y,start,end,announced\n01,0,0,08:00,12:00,07:30\nZoë,0,1,08:00,12:00,\n"


@pytest.mark.parametrize("name", ["day.json", "day.xlsx", "folder"])
@pytest.mark.parametrize("seed", range(4))
def test_a_written_problem_reads_back_the_same(tmp_path, name, seed):
    data = random_problem_dict(seed, 12, 3, rules=True)
    data["backup"] = {
        "depot": [4.9, 52.37] if data["metric"] == "haversine" else [0, 1],
        "speed": 9,
    }
    text = json.dumps(to_dict(from_dict(data)))
    problem = from_dict(json.loads(text, parse_float=lambda x: round(float(x), 6)))  # as in .xlsx
    problem = replace(problem, courier_ids=("a;b", "007", "c, d")) if seed % 2 else problem
    assert problem.features == {"courier", "on_board", "target"}
    write_problem(problem, tmp_path / name)
    assert content(tmp_path / name) == to_dict(problem) | {"version": 2}


def test_a_rule_that_nothing_uses_leaves_version_1():
    data = random_problem_dict(0, 2, 1)
    data["requests"][0] |= {"placed": 0, "on_board": False, "refused_by": []}
    assert to_dict(from_dict(data)) == to_dict(random_problem(0, 2, 1))
    assert to_dict(from_dict(data))["version"] == 1


def test_the_rules_in_sheets_with_clock_times(tmp_path):
    problem = read(write_folder(tmp_path, REQUESTS, COURIERS))
    first, second = to_dict(problem)["requests"]
    assert first.items() >= {"placed": 490, "refused_by": ["01", "Zoë"]}.items()
    assert first["delivery"].items() >= {"target": 540, "late_cost": 0.5}.items()
    assert (first["pickup"]["earliest"], problem.earliest[[0, 2]].tolist()) == (480, [490, 490])
    assert (second["courier"], second["on_board"], "pickup" in second) == ("01", True, False)
    assert problem.values("announced").tolist() == [450, 0]
    assert to_dict(replace(problem, name="again")) == to_dict(problem)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("01; Zoë", "1|ZOË"),
        ("01; Zoë", '"[""01"", ""Zoë""]"'),
        (",01,,yes", ",1,,TRUE"),
        ("b,,,2,1,,,", "b,5,5,2,1,,07:00,"),
        ("placed", "Placement time"),
        ("refused_by,on_board", "Refused by,On-Board"),
    ],
)
def test_other_spellings(tmp_path, old, new):
    clean = content(write_folder(tmp_path, REQUESTS, COURIERS))
    assert content(write_folder(tmp_path, REQUESTS.replace(old, new), COURIERS)) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",01,,yes", ",,,yes", "row 3, column courier: missing. Say in whose bag"),
        (",01,,yes", ",Zoe,,yes", "row 3, column courier: 'Zoe' is not among the couriers"),
        (",no,", ",perhaps,", "row 2, column on_board: 'perhaps' is neither yes nor no"),
        ("a,1,0", "a,,0", "row 2, column pickup_x: missing"),
        ("08:10", "490", "row 2, column placed: plain minutes and clock times are mixed"),
        ("0.5", "-1", "row 2, column late_cost: late_cost -1 is negative"),
    ],
)
def test_faults(tmp_path, old, new, message):
    assert message in refusal(write_folder(tmp_path, REQUESTS.replace(old, new), COURIERS))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5", "", "column target: target has no effect without late_cost"),
        (",yes", ",no", "row 3: there is no pickup, so it is loaded where its courier starts"),
        ("01; Zoë", "01; Bob", "'Bob' is not among the couriers"),
        ("07:30", "18:00", "column announced: this is after the shift"),
    ],
)
def test_doubts(tmp_path, old, new, message):
    write_folder(tmp_path, REQUESTS.replace(old, new), COURIERS.replace(old, new))
    with pytest.warns(InputWarning, match=message):
        read(tmp_path)


def test_a_request_needs_a_stop_that_is_still_to_be_made():
    stop, fleet = {"at": [0, 0]}, [{"id": "k", "origin": [0, 0]}]
    for request, message in (
        ({}, "delivery.*A request needs one stop at least"),
        ({"pickup": stop, "on_board": True}, "delivery.*missing"),
        ({"pickup": stop, "delivery": stop, "on_board": True}, "on board has no pickup"),
    ):
        with pytest.raises(CrowdshipError, match=message):
            from_dict({"requests": [{"id": "a", "courier": "k", **request}], "couriers": fleet})


def test_records_hold_lists_and_flags_and_need_no_pickup_columns_for_a_bag():
    parcel = {"id": "a", "delivery_x": 1, "delivery_y": 1, "courier": 7, "on_board": True}
    fleet = [{"id": number, "x": 0, "y": 0} for number in (7, 8)]
    [request] = to_dict(from_records([parcel | {"refused_by": [8]}], fleet))["requests"]
    assert request.items() >= {"courier": "7", "on_board": True, "refused_by": ["8"]}.items()


def test_an_order_placed_before_midnight_is_due_after_it(tmp_path):
    header = "id,pickup_x,pickup_y,delivery_x,delivery_y,placed,ready,due\n"
    rows = "a,0,0,1,1,08:00,08:10,09:00\nb,0,0,1,1,16:00,16:10,17:00\nc,0,0,1,1,23:50,00:05,00:50\n"
    problem = read(write_folder(tmp_path, header + rows, "id,x,y\nk,0,0\n"))
    assert (problem.values("placed")[2], problem.earliest[2], problem.latest[5]) == (
        1430,
        1445,
        1490,
    )


def test_dates_in_the_new_fields_survive_conversion(tmp_path):
    requests = REQUESTS.replace(",08:", ",2026-03-02 08:").replace(",09:", ",2026-03-02 09:")
    couriers = "id,x,y,announced\n01,0,0,2026-03-01 18:00\nZoë,0,1,\n"
    problem = read(write_folder(tmp_path / "day", requests, couriers))
    assert (problem.values("announced")[0], problem.values("placed")[0]) == (1080, 1440 + 490)
    write_problem(problem, tmp_path / "again")
    assert content(tmp_path / "again") == to_dict(problem)


def test_the_headings_of_a_meal_delivery_export_need_no_flag(tmp_path):
    requests = (
        "order_id,pick_up_lat,pick_up_lng,drop_off_lat,drop_off_lng,placement_time,"
        "preparation_time,ready_time,expected_drop_off_time\n"
        "7,4.61,-74.07,4.62,-74.08,12:00:00,12:02:00,12:10:00,12:45:00\n"
    )
    couriers = (
        "courier_id,vehicle,on_lat,on_lng,on_time,off_time\n3,bicycle,4.6,-74.1,11:00,15:00\n"
    )
    problem = read(write_folder(tmp_path, requests, couriers))
    assert (problem.values("placed")[0], problem.earliest[0], problem.latest[1]) == (720, 730, 765)
    assert (problem.courier_ids, problem.start[0], problem.end[0]) == (("3",), 660, 900)
    assert problem.places[2].tolist() == [-74.1, 4.6]


ONE_ROW_EACH = """
import sys
from math import inf
from crowdship_jax.model import fields
fields.OPTIONAL += (
    fields.Field("bonus", "courier", "number", 0, 0, "tip", "bonus"),
    fields.Field("expires", "request", "time", inf, fields.NEVER, rule="expiry"),
    fields.Field("stairs", "stop", "flag", False, 0, rule="stairs"),
)
fields.FIELDS |= {field.name: field for field in fields.OPTIONAL}
import crowdship_jax as cs
from crowdship_jax.formats import to_dict
order = dict(id="a", pickup_x=0, pickup_y=0, delivery_x=1, delivery_y=0, expires="09:00")
courier = dict(id="k", x=0, y=0, start="08:00", tip="2,5")
problem = cs.from_records([order | {"Delivery stairs": "yes"}], [courier])
assert problem.features == {"bonus", "expiry", "stairs"}
for path in sys.argv[1:]:
    cs.write_problem(problem, path)
    assert to_dict(cs.read(path)) == to_dict(problem)
rules = {name: values.tolist() for name, values in cs.to_instance(problem, 2, 2).rules.items()}
assert rules == {"bonus": [2.5, 0], "expires": [60, 1e9], "stairs": [False, False, True, False]}
"""


def test_a_new_field_is_one_row_of_the_table(tmp_path):
    paths = tmp_path / "day.json", tmp_path / "sheets"
    subprocess.run([sys.executable, "-c", ONE_ROW_EACH, *paths], check=True)
