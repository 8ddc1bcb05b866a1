"""The rules of real fleets in JSON and in sheets."""

import json
import re

import pytest

from crowdship_jax.cli.generate import EXAMPLES
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import InputWarning, from_dict, from_records, read, to_dict
from crowdship_jax.formats.problems.writing import write_problem
from tests.formats.sheets import content, refusal, write_folder
from tests.helpers import ALL_RULES, random_problem

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:problem, .*it has no limit", "ignore:.*(day|folder).*it has no limit"
)

REQUESTS = """\
id,pickup_x,pickup_y,delivery_x,delivery_y,ready,due,windows,amounts,skills,setup,max_ride
a,1,0,2,0,08:00,,09:00-10:00; 14:00-15:00,litres=2.5; boxes=1,cold; id check,2,45
b,,,2,1,08:30,12:00,,,,,
c,3,3,,,,11:00,,,,,
"""
COURIERS = """\
id,x,y,start,end,skills,capacities,breaks,max_requests
k,0,0,08:00,17:00,cold; id check,litres=40; boxes=3,30 in 12:00-14:00; 15:00-15:10,5
"""
SETTINGS = "setting,value\nversion,2\n"


def folder(path, old="", new="", settings=SETTINGS):
    assert old in REQUESTS + COURIERS
    return write_folder(
        path, REQUESTS.replace(old, new), COURIERS.replace(old, new), settings=settings
    )


@pytest.mark.parametrize("name", ["day.json", "day.xlsx", "folder"])
@pytest.mark.parametrize("seed", range(8))
def test_a_written_problem_reads_back_the_same(tmp_path, name, seed):
    data = to_dict(random_problem(seed, 8, 3, rules=ALL_RULES))
    if "minutes" in data:
        data["coordinates"] = [None, *([4.9, row / 4] for row in range(1, len(data["minutes"])))]
    problem = from_dict(json.loads(json.dumps(data), parse_float=lambda x: round(float(x), 6)))
    write_problem(problem, tmp_path / name)
    assert content(tmp_path / name) == to_dict(problem) | {"version": 2}


def test_cells_hold_lists(tmp_path):
    data = content(folder(tmp_path))
    (a, b, c), [courier] = data["requests"], data["couriers"]
    assert (a["amounts"], a["skills"]) == ({"boxes": 1, "litres": 2.5}, ["cold", "id check"])
    assert a["delivery"]["windows"] == [[540, 600], [840, 900]]
    assert a["pickup"]["setup"] == a["delivery"]["setup"] == 2
    assert ("pickup" in b, b["delivery"]["earliest"], b["delivery"]["latest"]) == (False, 510, 720)
    assert ("delivery" in c, c["pickup"]["latest"]) == (False, 660)
    assert courier["breaks"] == [
        {"duration": 30, "windows": [[720, 840]]},
        {"duration": 10, "windows": [[900, 910]]},
    ]


@pytest.mark.parametrize("day", ["", "2026-03-02T"])
@pytest.mark.parametrize("name", ["again.xlsx", "again"])
def test_clock_times_in_lists_survive_conversion(tmp_path, day, name):
    sheets = (re.sub(r"(?<![-\d])\d\d:\d\d", rf"{day}\g<0>", text) for text in (REQUESTS, COURIERS))
    problem = read(write_folder(tmp_path / "day", *sheets, settings=SETTINGS))
    assert problem.values("windows")[3] == ((540, 600), (840, 900))
    write_problem(problem, tmp_path / name)
    assert content(tmp_path / name) == to_dict(problem)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("09:00-10:00; 14:00-15:00", '"14:00 \u2013 15:00,9:00 to 10:00"'),
        ("09:00-10:00; 14:00-15:00", '"[[""09:00"", ""10:00""], [""14:00"", ""15:00""]]"'),
        ("windows", "Time window"),
        ("litres=2.5; boxes=1", '"Litres: 2,5, BOXES: 1"'),
        ("litres=2.5; boxes=1", "2.5 litres | 1 boxes"),
        ("cold; id check,2", '"Cold, ID check",2'),
        ("cold; id check,2", "\uff43old.; id\u00a0check,2"),
        ("30 in 12:00-14:00", "30 min 12:00-14:00"),
        ("30 in 12:00-14:00", "30@12:00-14:00"),
        ("max_requests", "Max. orders"),
    ],
)
def test_other_spellings(tmp_path, old, new):
    assert content(folder(tmp_path, old, new)) == content(folder(tmp_path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("14:00-15:00", "14:00", "row 2, column windows: '14:00' is no window"),
        ("14:00-15:00", "15:00-14:00", "column windows: the window ends at 14:00, before"),
        ("14:00-15:00", "840-900", "column windows: plain minutes and clock times are mixed"),
        ("14:00-15:00", "; ".join(["14:00-15:00"] * 8), "9 windows are over the limit of 8"),
        ("boxes=1", "1", "column amounts: '1' is no named amount"),
        ("boxes=1", "litres=1", "has a name twice"),
        ("boxes=1", "boxes=-1", "column amounts: amounts -1 is negative"),
        ("litres=40; boxes=3", '"litres=1,200"', "'1,200' is ambiguous"),
        ("30 in 12:00-14:00", "lunch", "column breaks: 'lunch' is no break"),
        ("30 in 12:00-14:00", "30 in 12:00-12:10", "does not fit in any of its windows"),
        ("15:10,5", "15:10,2.5", "column max_requests: 2.5 is no count"),
        ("max_ride", "max_ride (h)", "minute"),
        ("max_requests", "max_distance (km)", "distances are in mi"),
        ("c,3,3", "c,,", "row 4, column delivery_x: missing"),
    ],
)
def test_faults(tmp_path, old, new, message):
    assert message in refusal(folder(tmp_path, old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("litres=40", "liters=40", "no courier's capacities name 'litres'"),
        ("08:00,,09", "08:00,18:00,09", "column due: ignored, since the stop has windows"),
    ],
)
def test_doubts(tmp_path, old, new, message):
    with pytest.warns(InputWarning, match=message):
        read(folder(tmp_path, old, new))


def test_an_empty_place_is_told_unless_the_sheets_are_version_2(tmp_path):
    with pytest.warns(InputWarning) as told:
        read(folder(tmp_path, settings="setting,value\n"))
    assert [str(one.message).partition("csv, ")[2][:27] for one in told] == [
        *("row 3: there is no pickup, ", "row 4: there is no delivery")
    ]


def test_a_sheet_may_lack_the_pickups_unless_some_column_looks_like_them():
    order, fleet = {"id": 1, "delivery_x": 1, "delivery_y": 2}, [{"id": "k", "x": 5, "y": 5}]
    with pytest.warns(InputWarning, match="there is no pickup"):
        problem = from_records([order | {"phone": "0612"}], fleet)
    assert (problem.features, problem.backup.depot.tolist()) == ({"one_stop"}, [5, 5])
    for columns in {"pickup address": "Dam 1"}, {"kitchen x": 1.5, "kitchen y": 2.5}:
        with pytest.raises(CrowdshipError, match="pickup_x: missing column"):
            from_records([order | columns], fleet)


def test_options_with_the_new_columns(tmp_path):
    data = content(
        folder(tmp_path, "08:30,12:00", "08:30,"), defaults={"skills": "x"}, due_after=45
    )
    assert data["requests"][1]["delivery"]["latest"] == 555
    assert "skills" not in data["requests"][1]
    rows = (
        f"{day},0,0,1,1,2026-03-0{day} 09:00-10:00; 2026-03-0{day} 14:00-15:00\n" for day in "12"
    )
    requests = "id,pickup_x,pickup_y,delivery_x,delivery_y,windows\n" + "".join(rows)
    problem = read(write_folder(tmp_path, requests, "id,x,y\nk,0,0\n"), day="2026-03-02")
    assert (problem.request_ids, problem.values("windows")[1]) == (("2",), ((540, 600), (840, 900)))


def test_a_profile_has_its_own_sheets(tmp_path):
    requests = "id,pickup,delivery,backup_cost\n1,shop,home,9\n"
    couriers = "id,origin,profile,max_distance\nk,shop,Bike,5\nv,shop,,\n"
    tables = {
        "matrix": ",shop,home\nshop,0,4\nhome,5,0\n",
        "matrix_bike": ",home,shop\nhome,0,8\nshop,7,0\n",
        "distances_bike": ",shop,home\nshop,0,2\nhome,3,0\n",
        "matrix_old": "anything",
    }
    data = content(write_folder(tmp_path, requests, couriers, **tables))
    assert data["profiles"] == {
        "Bike": {"minutes": [[0, 7], [8, 0]], "distances": [[0, 2], [3, 0]]}
    }
    write_folder(tmp_path, requests, couriers, distances_bike=",shop,home\nshop,0,-2\nhome,3,0\n")
    assert "distances_bike.csv, row 2, column home: -2.0 is negative" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"distances": [[0]]}, "distances: 1 places, but the other tables have 2"),
        ({"distances": [[0, None], [1, 0]]}, r"distances\[0\]\[1\]: missing, but there is a road"),
        ({"profiles": {"van": {"minutes": [[0, 1], [1, 0]]}}}, "'bike' is not among the profiles"),
        ({"coordinates": [[4.9, 52.3]]}, "for each of the 2 rows"),
        ({"metric": "euclidean"}, 'a matrix needs "metric": "matrix"'),
    ],
)
def test_faults_in_tables(change, message):
    minutes = [[0, 1], [1, 0]]
    data = {"metric": "matrix", "minutes": minutes, "profiles": {"bike": {"minutes": minutes}}}
    data |= {"requests": [], "couriers": [{"id": "k", "origin": 0, "profile": "bike"}]}
    with pytest.raises(CrowdshipError, match=message):
        from_dict(data | change)


def test_the_bundled_example_uses_many_rules():
    wanted = {"one_stop", "returns", "skills", "amounts", "windows", "setup", "max_ride", "breaks"}
    assert read(EXAMPLES / "grocer").features >= wanted


def test_records_hold_lists_and_objects_as_they_are():
    order = {"id": 1, "pickup_x": 0, "pickup_y": 0, "delivery_x": 1, "delivery_y": 2}
    order |= {"window": [[0, 5], [9, 20]], "amounts": {"litres": 2}, "skills": [1, "cold"]}
    courier = {"id": "k", "x": 0, "y": 0, "skills": "1, cold", "capacities": {"litres": 3}}
    problem = from_records([order], [courier | {"breaks": [{"duration": 5, "latest": 30}]}])
    assert problem.features == {"windows", "amounts", "skills", "breaks"}
    assert problem.values("skills")[0] == problem.values("courier_skills")[0] == ("1", "cold")
