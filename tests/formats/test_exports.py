"""What real exports hold, and what they lack."""

import json
import re
import warnings
import zipfile
from datetime import date, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import InputWarning, from_dict, from_records, limits, read, to_dict
from tests.formats.sheets import cells, content, refusal, write_folder, write_workbook
from tests.helpers import random_problem_dict

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parents[1] / "fixtures" / "exports"
FLEET = "id,x,y\nk,0,0\n"
ANY = np.inf


def orders(header, *rows):
    lines = (f"r{number},0,0,1,1,{row}\n" for number, row in enumerate(rows))
    return f"id,pickup_x,pickup_y,delivery_x,delivery_y,{header}\n{''.join(lines)}"


def heard(path, **options):
    """The problem, and its warnings."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as found:
        return read(path, **options), [str(warning.message) for warning in found]


def due(problem):
    return problem.latest[problem.num_requests :].tolist()


def test_a_deadline_under_a_longer_heading():
    assert due(read(FILES / "unknown_deadline_heading")) == [510, 690]


@pytest.mark.parametrize(
    ("requests", "couriers", "flags"),
    [
        (orders("ready,SLA", "5,50"), FLEET, ["due=SLA"]),
        (orders("ready,Bezorgen voor", "08:00,09:00"), FLEET, ["due='Bezorgen voor'"]),
        (orders("a,b", "08:00,09:00"), FLEET, ["due=b", "ready=a"]),
        (orders("due,KitchenDone", "09:00,08:30"), FLEET, ["ready=KitchenDone"]),
        (orders("parcel_weight,zip", "3,1011"), FLEET, ["weight=parcel_weight"]),
        (orders("Inhalt", "3 kg"), FLEET, ["weight=Inhalt"]),
        (
            orders("note", "x"),
            "id,x,y,login,logout,max_payload\nk,0,0,08:00,12:00,9\n",
            ["start=login", "end=logout", "capacity=max_payload"],
        ),
        (orders("ready,created,delivery_fee,due_to", "08:00,07:50,3,rain"), FLEET, []),
    ],
)
def test_an_ignored_column_that_looks_like_an_absent_field(tmp_path, requests, couriers, flags):
    _, said = heard(write_folder(tmp_path, requests, couriers))
    assert [re.search("--column (.*);", line)[1] for line in said] == flags
    read(tmp_path, ignore=[flag.partition("=")[2].strip("'") for flag in flags])


def test_merged_cells_hold_for_every_row():
    problem = read(FILES / "merged_cells.xlsx")
    assert due(problem) == [540] * 3
    assert (problem.end.tolist(), problem.capacity.tolist()) == ([720] * 2, [10] * 2)


def test_a_merge_ends_with_its_range_and_makes_no_rows(tmp_path):
    requests = [["Monday"], *cells(orders("due", "50", "", "", "70"))]
    path = write_workbook(tmp_path / "day.xlsx", requests=requests, couriers=cells(FLEET))
    workbook = openpyxl.load_workbook(path)
    for merged in "A1:F1", "F3:F4", "F6:F9":
        workbook["requests"].merge_cells(merged)
    workbook.save(path)
    assert due(read(path)) == [50, 50, ANY, 70]


def test_a_formula_that_was_never_calculated(tmp_path):
    said = refusal(FILES / "uncalculated_formula.xlsx")
    assert re.search(r"column weight: the formula '=2\*6' in F2 .* Open the file .* save", said)
    requests = cells(orders("due", "50").replace("r0", "=1+1"))
    path = write_workbook(tmp_path / "day.xlsx", requests=requests, couriers=cells(FLEET))
    assert "column id: the formula '=1+1' in A2" in refusal(path)


def test_a_formula_that_was_calculated_may_be_zero(tmp_path):
    with (
        zipfile.ZipFile(FILES / "uncalculated_formula.xlsx") as old,
        zipfile.ZipFile(tmp_path / "day.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'fullCalcOnLoad="1"', b""))
    assert read(tmp_path / "day.xlsx").weight.tolist() == [0]


def test_a_date_without_a_time_is_the_whole_day(tmp_path):
    dated = "id,x,y,start\nk,0,0,2026-03-14T08:00+01:00\n"
    for path in (
        FILES / "date_without_time.xlsx",
        write_folder(tmp_path / "zoned", orders("due", "14.03.2026"), dated),
        write_folder(tmp_path / "clock", orders("due", "2026-03-14"), "id,x,y,start\nk,0,0,8:00\n"),
    ):
        problem = read(path)
        assert (due(problem), problem.start[0]) == ([1440], 480)
        assert problem.clock.zero.date() == date(2026, 3, 14)
        assert "read as the end of that day" in problem.notes[-1]
    rows = cells(orders("ready,due", ","))
    rows[1][5:] = date(2026, 3, 14), datetime(2026, 3, 15)
    problem = read(write_workbook(tmp_path / "day.xlsx", requests=rows, couriers=cells(FLEET)))
    assert (problem.earliest[0], due(problem)) == (0, [1440])


def test_a_night_in_the_1904_date_system():
    problem = read(FILES / "night_1904.xlsx")
    assert (problem.earliest[0], due(problem), problem.end[0]) == (1380, [1470], 1560)


def test_a_failed_geocode_leaves_the_depot_alone():
    problem, [said] = heard(FILES / "failed_geocode")
    assert problem.backup_cost[2] == pytest.approx(12.59, abs=0.005)
    assert "row 5, column pickup_lon: this point is far" in said


@pytest.mark.parametrize("seed", range(20))
def test_without_far_points_the_depot_is_exactly_the_mean(seed):
    data = random_problem_dict(seed, 1 + seed % 5, 1, "euclidean") | {"backup": {}}
    pickups = [request["pickup"]["at"] for request in data["requests"]]
    assert from_dict(data).backup.depot.tolist() == np.mean(pickups, 0).tolist()


def test_a_busy_depot_is_not_far():
    assert read(FILES / "busy_depot.json").backup.depot.tolist() == [0, 0]


def test_overdue_orders_get_one_warning_unless_most_are(tmp_path):
    problem, [said] = heard(FILES / "overdue_order")
    assert (due(problem), "go to backup: 1 of 2" in said) == ([510, 545], True)
    write_folder(tmp_path, orders("ready,due", "9,5", "9,5", "1,5"), FLEET)
    assert "before it starts" in refusal(tmp_path)
    rows = "23:20,00:05,23:58", "12:00,12:10,12:50"
    problem, [said] = heard(write_folder(tmp_path, orders("placed,ready,due", *rows), FLEET))
    assert (problem.earliest[0], due(problem)[0], "1 of 2" in said) == (1445, 1438, True)


def test_null_words_are_empty_in_optional_columns_only(tmp_path):
    problem, [said] = heard(FILES / "nan_time")
    assert problem.earliest[:2].tolist() == [480, 0]
    write_folder(tmp_path, orders("due", "NA", "NULL", "-", "nan", "7"), FLEET)
    problem, [said] = heard(tmp_path)
    assert (due(problem), "(4 such rows)" in said) == ([ANY] * 4 + [7], True)
    write_folder(tmp_path, orders("courier", "NA").replace("r0", "NULL"), FLEET + "NA,0,0\n")
    assert (read(tmp_path).request_ids, read(tmp_path).values("courier")[0]) == (("NULL",), 1)
    assert "'NaN' is not a number" in refusal(
        write_folder(tmp_path, couriers="id,lat,lon\nk,NaN,0\n")
    )


def test_long_headings_are_read_and_hints_go_by_content(tmp_path):
    assert read(FILES / "long_headings").places[:2].tolist() == [[4.88, 52.37], [4.89, 52.36]]
    requests, couriers = (
        (FILES / "long_headings" / f"{n}.csv").read_text() for n in ("requests", "couriers")
    )
    said = refusal(write_folder(tmp_path, requests.replace("_location_", "_spot_"), couriers))
    assert "delivery_lon=Delivery_spot_longitude" in said
    assert "delivery_lat=Delivery_spot_latitude" in said
    assert "person" not in said


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("pickup", '"52.37,4.88"'),
        ("Pickup coordinates", '"(52.37, 4.88)"'),
        ("pickup_location", '"52,37; 4,88"'),
        ('"pickup (lng, lat)"', "4.88 52.37"),
        ("pickup", "POINT (4.88 52.37)"),
    ],
)
def test_a_point_in_one_cell(tmp_path, heading, cell):
    clean = content(FILES / "point_in_one_cell")
    assert (clean["metric"], clean["requests"][0]["pickup"]["at"]) == ("haversine", [4.88, 52.37])
    requests = f"id,{heading},delivery_lat,delivery_lon\na,{cell},52.36,4.89\n"
    assert content(write_folder(tmp_path, requests, "id,location\nc,52.37 4.87\n")) == clean
    said = refusal(write_folder(tmp_path, requests + "b,Dam 1,52,4\n", "id,lat,lon\nc,52,4\n"))
    assert "row 3" in said and "'Dam 1' is not a point" in said and "faults" not in said


@pytest.mark.parametrize(
    ("heading", "cell", "window"),
    [
        ("due", "09:00-10:00", (540, 600)),
        ("Time slot", "9:00 – 10:00", (540, 600)),
        ("delivery_window", "11-1 PM", (660, 780)),
        ("slot", "2026-03-14 09:00-10:00", (540, 600)),
        ("slot", "2026-03-14T09:00 to 2026-03-14T10:00", (540, 600)),
        ("due", "2026-03-14 09:00-10:00", (0, 540)),  # a zone
    ],
)
def test_a_slot_in_one_cell(tmp_path, heading, cell, window):
    problem = read(write_folder(tmp_path, orders(heading, cell), "id,x,y,shift\nk,0,0,8am-5pm\n"))
    assert (problem.earliest[1], *due(problem)) == window
    assert (problem.earliest[0], problem.start[0], problem.end[0]) == (0, 480, 1020)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("courier", ("DHL", "UPS")),
        ("target", ("shop", "home")),
        ("target", ("5", "7")),
        ("placed", ("yes", "no")),
        ("placed", ("2026-03-01 10:00", "2026-03-09 10:00")),
        ("placed", ("2026-03-13 18:00", "2026-03-13 19:00")),
        ("on_board", ("yes", "no")),
        ("late_cost", ("high", "low")),
        ("placed,placed", ("07:00,07:00", "07:00,07:00")),
    ],
)
def test_a_column_that_the_release_ignored_never_refuses_a_sheet(tmp_path, heading, values):
    clean = content(write_folder(tmp_path, orders("ready,due", *["08:00,09:00"] * 2), FLEET))
    rows = (f"08:00,09:00,{value}" for value in values)
    problem, [said] = heard(write_folder(tmp_path, orders(f"ready,due,{heading}", *rows), FLEET))
    name = heading.partition(",")[0]
    assert (to_dict(problem), f"the column '{name}' is ignored" in said) == (clean, True)
    assert content(tmp_path, ignore=[name]) == clean


def test_only_the_columns_that_clash_are_ignored(tmp_path):
    requests = orders("ready,slot,courier", "30,09:00-10:00,k")
    problem, said = heard(write_folder(tmp_path, requests, "id,x,y,shift\nk,0,0,08:00-12:00\n"))
    assert [line.split("'")[1] for line in said] == ["shift", "slot"]
    assert (problem.earliest.tolist(), due(problem), problem.features) == (
        [30, 0],
        [ANY],
        {"courier"},
    )


def test_one_bad_cell_does_not_cost_such_a_column_unless_it_was_chosen(tmp_path):
    problem, [said] = heard(write_folder(tmp_path, orders("courier", "k", "kk", "k"), FLEET))
    assert problem.values("courier").tolist() == [0, -1, 0]
    assert "row 3, column courier: 'kk' is not among" in said
    assert "'kk' is not among" in refusal(tmp_path, columns={"courier": "courier"})


def test_due_after_ready(tmp_path):
    rows = "08:00,,", "08:00,08:10,", ",,09:00", "08:00,,09:00", ",,"
    write_folder(tmp_path, orders("ready,due,placed", *rows), FLEET)
    problem, [said] = heard(tmp_path, due_after=45)
    assert (due(problem), "row 6: no ready time" in said) == ([525, 490, 585, 585, ANY], True)
    assert "minutes above 0" in refusal(tmp_path, due_after=-1)


def test_couriers_like_this_one(tmp_path):
    couriers = "id,x,y,capacity,announced\nbike,0,1,5,3\nbike-2,2,0,9,0\n"
    write_folder(tmp_path, orders("courier", "bike-2"), couriers)
    data = content(tmp_path, fleet={"bike": 3})
    bike, _, *copies = data["couriers"]
    assert copies == [bike | {"id": "bike-3"}, bike | {"id": "bike-4"}]
    assert data["requests"][0]["courier"] == "bike-2"
    assert "Say which to copy" in refusal(tmp_path, fleet=3)
    assert "over the limit" in refusal(tmp_path, fleet={"bike": 2000})


def test_orders_alone(tmp_path):
    (tmp_path / "march.csv").write_text(orders("due", "50").replace("r0,0,0", "r0,2,3"))
    book = write_workbook(tmp_path / "m.xlsx", Sheet=cells((tmp_path / "march.csv").read_text()))
    for path in tmp_path / "march.csv", book:
        assert "--fleet 20" in refusal(path)
        problem = read(path, fleet=2, defaults={"capacity": 4})
        assert (problem.courier_ids, problem.capacity[1]) == (("courier-1", "courier-2"), 4)
        assert problem.places[2:4].tolist() == [[2, 3]] * 2
    order = {"id": "a", "pickup": (52.3, 4.8), "delivery": (52.4, 4.9)}
    problem = from_records([order], [], fleet=1, defaults={"origin_lat": 52.2, "origin_lon": 4.7})
    assert problem.places[:3].tolist() == [[4.8, 52.3], [4.9, 52.4], [4.7, 52.2]]


def test_one_day_of_several(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REQUESTS", 2)
    rows = "13/03/26 08:00,13/03/26 09:00", *["13/03/26 23:50,14/03/26 00:10"] * 2
    couriers = "id,x,y,start,end\nall,0,0,08:00,12:00\nold,0,0,13/03/26 08:00,14/03/26 00:00\n"
    couriers += "n,0,0,13/03/26 22:00,14/03/26 02:00\nn,0,0,14/03/26 22:00,15/03/26 02:00\n"
    write_folder(tmp_path, orders("placed,ready", *rows), couriers)
    problem = read(tmp_path, day="2026-03-14")
    assert (problem.request_ids, problem.courier_ids) == (("r1", "r2"), ("all", "n -1d", "n"))
    assert (problem.earliest[0], problem.start.tolist()) == (10, [480, -120, 1320])
    assert "Its days are 2026-03-13, 2026-03-14" in refusal(tmp_path, day="2026-03-15")


def test_days_by_a_column_of_dates(tmp_path):
    write_folder(tmp_path, orders("Order date,due", "02/03/2026,9:00", "03/03/2026,9:30"), FLEET)
    assert "--each-day" in heard(tmp_path)[1][0]
    assert "--date-order" in refusal(tmp_path, day="2026-03-02")
    assert due(read(tmp_path, day=date(2026, 3, 2), date_order="dmy")) == [540]
    (tmp_path / "couriers.csv").write_text("id,x,y,day\nk,0,0,Tuesday\n")
    assert "work on every day" in heard(tmp_path, day="2026-03-02", date_order="dmy")[1][0]
    with pytest.raises(CrowdshipError, match="only from sheets"):
        from_dict({"requests": [], "couriers": []}, day="2026-03-02")


def test_faults_of_a_kind_are_one_message_and_their_rows_can_be_skipped(tmp_path):
    rows = "1", *(f"{number} stone" for number in range(5)), "-1", "2,2", "3"
    write_folder(tmp_path, orders("weight", *rows), FLEET + "l,,0\n")
    said = refusal(tmp_path)
    assert said.count("is not a number") == 1
    assert "5 such faults; also at row 4, row 5, row 6, row 7." in said
    assert said.startswith("8 faults") and said.endswith("--skip-faulty.")
    problem, [said] = heard(tmp_path, skip_faulty=True)
    assert (problem.request_ids, problem.courier_ids) == (("r0", "r8"), ("k",))
    assert re.findall(r"row (\d+)", said) == ["3", *"3456789"]
    assert "(id 'r6'): weight -1 is negative" in said
    assert "negative" in refusal(
        write_folder(tmp_path, orders("weight", "-1"), FLEET), skip_faulty=True
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"version": 2}, "not a known version"),
        ({"colums": {}}, "Did you mean 'columns'?"),
        ({"fleet": 0}, "fleet: 0 does not fit"),
        ({"defaults": {"capcity": 1}}, "Did you mean 'capacity'?"),
    ],
)
def test_faulty_settings(tmp_path, settings, message):
    (tmp_path / "saved.json").write_text(json.dumps(settings))
    said = refusal(FILES / "long_headings", settings=tmp_path / "saved.json")
    assert "saved.json" in said and message in said
