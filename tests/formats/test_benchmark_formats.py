"""Other people's formats: on small files of our own, and on their data where it is at hand."""

import csv
import json

import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import read
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.model.checker import BrokenPlan
from tests.formats.sheets import content, refusal, write_workbook
from tests.helpers import brute_force

LI_LIM = """\
2\t50\t1
0\t0\t0\t0\t0\t200\t0\t0\t0
1\t3\t4\t-10\t0\t17\t10\t3\t0
2\t6\t8\t20\t0\t100\t10\t0\t4
3\t3\t0\t10\t0\t100\t10\t0\t1
4\t6\t0\t-20\t0\t100\t10\t2\t0
"""
SOLUTION = "Instance name : small\nSolution\nRoute 1 : 3 1 2 4\n"
SARTORI_BURIOL = """\
NAME: tiny
TYPE: PDPTW
SIZE: 3
CAPACITY: 10
NODES
0 41.37 2.14 0 0 100 0 0 0
1 41.43 2.19 4 10 20 5 0 2
2 41.44 2.22 -4 0 21 5 1 0
EDGES
0 7 9
8 0 6
4 6 0
EOF
"""
GRUBHUB = {
    "orders.txt": "order\tx\ty\tplacement_time\trestaurant\tready_time\no1\t2500\t0\t30\tr2\t45\n",
    "restaurants.txt": "restaurant\tx\ty\nr1\t0\t0\nr2\t1000\t500\n",
    "couriers.txt": "courier\tx\ty\ton_time\toff_time\nc1\t0\t250\t10\t120\n",
    "instance_parameters.txt": "meters_per_minute\tpickup service minutes\t"
    "dropoff service minutes\tmaximum click-to-door\n300\t4\t2\t90\n",
}
AUTHORS = [
    ["Weight_CRS", "TW_node", "ServiceTime", "XCoord", "YCoord", "Availability"],
    [2.5, 5, 1, 1, 0, 0],
    [-2.5, 100, 2, 2, 0, 0],
    [0, 0, 0, 0, 1, 90],
]
PUBLISHED_DISTANCE = {
    **{"lc101": 828.94, "lc104": 860.01, "lc201": 591.56},
    **{"lr101": 1650.80, "lr104": 1013.39, "lr201": 1253.23},
    **{"lrc101": 1708.80, "lrc104": 1128.40, "lrc201": 1406.94},
}


def test_li_lim_costs_distance_and_bounds_the_start_of_service(tmp_path):
    tasks, solution = tmp_path / "small.txt", tmp_path / "small.sol"
    tasks.write_text(LI_LIM)
    solution.write_text(SOLUTION)
    plan = read_plan(read(tasks), solution, complete=True)
    assert plan.cost == pytest.approx(3 + 4 + 5 + 8 + 6)
    plan.save(tmp_path / "again.sol")
    assert (tmp_path / "again.sol").read_text() == SOLUTION
    tasks.write_text(LI_LIM.replace("17", "16"))
    with pytest.raises(BrokenPlan, match=r"1\.00 min late"):
        read_plan(read(tasks), solution)
    tasks.write_text(LI_LIM[: LI_LIM.rindex("4\t6")])
    assert "line 4: its partner, task 4, is missing" in refusal(tasks)


def test_a_grubhub_folder(tmp_path):
    for name, text in GRUBHUB.items():
        (tmp_path / name).write_text(text.replace("2500", "2.500"))
    data = content(tmp_path)
    assert data["requests"][0]["pickup"] == {"at": [1, 0.5], "earliest": 45, "service": 4}
    assert data["requests"][0]["delivery"] == {
        "at": [2.5, 0],
        "earliest": 0,
        "latest": 120,
        "service": 2,
    }
    assert data["requests"][0]["placed"] == 30
    assert data["couriers"][0].items() >= {"start": 10, "end": 120, "speed": 18}.items()
    assert (data["unit"], data["backup"]["depot"], data["backup"]["speed"]) == (
        "km",
        [0.5, 0.25],
        36,
    )


def test_an_authors_workbook(tmp_path):
    data = content(write_workbook(tmp_path / "a.xlsx", Sheet1=AUTHORS))
    assert data["requests"][0]["pickup"] == {"at": [1, 0], "earliest": 5, "service": 1}
    assert data["requests"][0]["delivery"]["latest"] == 100
    assert data["couriers"][0].items() >= {"origin": [0, 1], "end": 90, "capacity": 10}.items()
    lacking = write_workbook(tmp_path / "b.xlsx", Sheet1=AUTHORS[:2] + AUTHORS[3:])
    assert "row 3, column Weight_CRS: expected -2.5" in refusal(lacking)


@pytest.mark.parametrize(("name", "distance"), PUBLISHED_DISTANCE.items())
def test_best_known_li_lim_solutions_have_their_published_distance(data, name, distance):
    problem = read(data / "li_lim" / f"{name}.txt")
    plan = read_plan(problem, data / "li_lim" / f"{name}.sol", complete=True)
    assert plan.cost == pytest.approx(distance, abs=0.005)


@pytest.mark.parametrize("name", ["0o50t100s1p100", "0o100t100s1p100", "7o100t100s1p100"])
def test_a_published_grubhub_day_has_its_orders_times(data, name):
    folder = data / "grubhub" / name
    with (folder / "orders.txt").open() as file:
        orders = list(csv.DictReader(file, delimiter="\t"))
    problem = read(folder)
    assert problem.request_ids == tuple(order["order"] for order in orders)
    assert problem.values("placed").tolist() == [int(order["placement_time"]) for order in orders]
    assert problem.earliest[: len(orders)].tolist() == [int(o["ready_time"]) for o in orders]
    assert (problem.latest[len(orders) :] == problem.values("placed") + 90).all()
    assert not problem.features


def test_an_authors_file_has_its_proven_optimum(data, own_data):
    optimum = json.loads((own_data / "reference.json").read_text())["paper"]["data_6req_3CRS_v1"]
    problem = read(data / "paper" / "data_6req_3CRS_v1.xlsx")
    assert brute_force(problem) == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize(("options", "cost"), [({}, 17), ({"vehicles_first": True}, 10_017)])
def test_sartori_and_buriol_under_either_objective(tmp_path, options, cost):
    (tmp_path / "tiny.txt").write_text(SARTORI_BURIOL)
    (tmp_path / "tiny.sol").write_text("Solution\nRoute 1 : 1 2\n")
    problem = read(tmp_path / "tiny.txt", **options)
    plan = read_plan(problem, tmp_path / "tiny.sol", complete=True)
    first = "vehicles" if options else "travel"
    assert plan.cost == cost < problem.backup_cost[0]
    assert plan_to_dict(plan)["objective"] == {"first": first, "vehicles": 1, "travel": 17}
    assert ("give --vehicles-first" in problem.notes[-1]) == (not options)
    assert problem.coordinates[0].tolist() == [2.14, 41.37]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8 0 6", "8 0", "line 11: expected 3 travel times"),
        ("4 6 0\nEOF\n", "", "2 rows of EDGES for 3 nodes"),
        ("SIZE: 3", "SIZE: 9000", "over the limit of 5,000"),
        ("20 5 0 2", "20 5 0", "line 7: expected nine numbers"),
    ],
)
def test_faults_of_sartori_and_buriol(tmp_path, old, new, message):
    (tmp_path / "tiny.txt").write_text(SARTORI_BURIOL.replace(old, new))
    with pytest.raises(CrowdshipError, match=message):
        read(tmp_path / "tiny.txt")
