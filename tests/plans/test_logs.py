"""Logs of a live day, and what plans say of lateness."""

import csv
import json

import pytest

from crowdship_jax.checker import BrokenPlan
from crowdship_jax.cli import main
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import from_dict
from crowdship_jax.formats.plans.reading import read_plan
from crowdship_jax.formats.problems.writing import write_problem
from crowdship_jax.model.reasons import with_call
from crowdship_jax.plan import Leftover, Relocation, make_plan

pytestmark = pytest.mark.filterwarnings("error")


def day(metric="euclidean", **top):
    """Six minutes from each of 0, 1, 2 and 3 to the next. Both orders go from 2 to 3."""

    def at(x):
        return x if metric == "matrix" else [x, 0]

    order = {"placed": 30, "backup_cost": 9, "pickup": {"at": at(2)}}
    order["delivery"] = {"at": at(3), "latest": 60, "target": 44, "late_cost": 0.5}
    couriers = [{"id": name, "origin": at(0), "announced": 4, "fixed_cost": 1} for name in "kl"]
    if metric == "matrix":
        top["minutes"] = [[6 * abs(a - b) for a in range(4)] for b in range(4)]
    requests = [order | {"id": name} for name in "ab"]
    return from_dict({"metric": metric, "requests": requests, "couriers": couriers, **top})


def played(problem, leaves=(31, None), move=5):
    back, ahead = (x if problem.metric == "matrix" else [x, 0] for x in (0, 1))
    moves = [[Relocation(0, ahead, move), Relocation(2, back, None)], [Relocation(0, ahead, 9)]]
    entry = with_call(Leftover(1, "b", 0, "too_late", "Nobody was near.", False), 41.5)
    return make_plan(problem, [[0, 2]], leaves=[leaves], moves=moves, backup=[entry])


def test_moves_are_paid_waiting_is_not_and_leaving_late_misses_the_target():
    log = played(day())
    first, second = log.itineraries
    assert [(v.type, v.leave, v.arrival, v.departure) for v in first.visits] == [
        ("move", 5, 11, 11),
        ("pickup", 31, 37, 38),
        ("delivery", 38, 44, 45),
        ("move", 45, 63, 63),
    ]
    assert first.cost == pytest.approx(1 + 0.17 * (36 + 2) + 0.5)
    assert (second.cost, log.couriers_used) == (pytest.approx(1 + 0.17 * 6), 2)
    assert log.cost == pytest.approx(first.cost + second.cost + 9)
    assert log.places[log.path(0), 0].tolist() == [0, 1, 2, 3, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"leaves": (29, None)}, "pickup of request a 1.00 min before the request is placed"),
        ({"leaves": (31, 37.5)}, "delivery of request a 0.50 min before the last visit is done"),
        ({"leaves": (31, 54)}, "delivery of request a 1.00 min late"),
        ({"move": 3}, "a move, 1.00 min before the request is placed or the shift announced"),
    ],
)
def test_what_only_a_log_can_break(change, message):
    with pytest.raises(BrokenPlan, match=f"breaks 1 rule:\n.*{message}"):
        played(day(), **change)


def test_arguments_that_do_not_fit_the_routes_are_refused():
    for live, message in (
        ({"leaves": [[31]]}, "2 stops, but 1 leaves"),
        ({"moves": [[Relocation(3, [0, 0], 5)]]}, "no position 3"),
        ({"moves": [[Relocation(0, 1, 5)]]}, "no place in this problem"),
        ({"backup": [Leftover(0, "a", 9, "", "", False)]}, "is on a route"),
    ):
        with pytest.raises(CrowdshipError, match=message):
            make_plan(day(), [[0, 2]], **live)


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
@pytest.mark.parametrize(
    ("metric", "clock"), [("euclidean", None), ("matrix", "12h"), ("euclidean", "2026-03-02")]
)
def test_a_log_reads_back_the_same(tmp_path, suffix, metric, clock):
    log = played(day(metric, clock=clock), leaves=(31 + 1 / 128, None))
    log.save(tmp_path / f"log.{suffix}")
    again = read_plan(log.problem, tmp_path / f"log.{suffix}", complete=True)
    assert again.itineraries == log.itineraries
    if suffix == "json":
        assert again.backup == log.backup
    else:
        assert again.backup[0].reason == "not_dispatched"


@pytest.mark.parametrize("clock", ["24h", "2026-03-02T00:00+01:00"])
def test_the_log_file_and_its_edits(tmp_path, clock):
    log, path = played(day(clock=clock), leaves=(31 + 1 / 3, None)), tmp_path / "log.json"
    log.save(path)
    saved = json.loads(path.read_text())
    move, pickup, delivery, _ = saved["routes"][0]["stops"]
    assert (saved["version"], saved["backup"][0]["call_at_minutes"]) == (2, 41.5)
    assert (move["type"], move["at"], pickup["leave_minutes"]) == ("move", [1, 0], 31 + 1 / 3)
    assert delivery["minutes_past_target"] == pytest.approx(4 / 3)

    def reread():
        path.write_text(json.dumps(saved))
        return read_plan(log.problem, path).itineraries[0].visits[0].leave

    move["leave"] = log.problem.clock.write(8)
    with pytest.warns(UserWarning, match="leave_minutes, which is what counts"):
        assert reread() == 5
    del move["leave_minutes"]
    assert reread() == 8
    del move["leave"]
    with pytest.raises(CrowdshipError, match=r"stops\[0\].leave: missing"):
        reread()


def test_every_form_of_a_plan_says_how_late_a_bag_is(tmp_path, capsys):
    parcel = {"id": "a", "courier": "k", "on_board": True, "delivery": {"at": [1, 0], "latest": 4}}
    problem = from_dict(
        {"requests": [parcel], "couriers": [{"id": "k", "origin": [0, 0], "end": 5}]}
    )
    write_problem(problem, tmp_path / "day.json")
    for suffix in ("json", "csv"):
        make_plan(problem, []).save(tmp_path / f"plan.{suffix}")
    [route] = json.loads((tmp_path / "plan.json").read_text())["routes"]
    assert (route["stops"][0]["minutes_late"], route["minutes_past_shift"]) == (3, 2)
    [row] = csv.DictReader((tmp_path / "plan.csv").read_text().splitlines())
    assert (row["late"], row["minutes_late"], row["minutes_past_shift"]) == ("yes", "3.0", "2.0")
    check = ["check", str(tmp_path / "day.json"), str(tmp_path / "plan.json")]
    assert main(check) == 0
    assert "k delivers a 3.00 min late.\n  k works 2.00 min past" in capsys.readouterr().out

    (tmp_path / "plan.json").write_text('{"routes": [], "backup": ["a"]}')
    assert main(check) == 1
    assert "Request a is on board, and cannot go to backup." in capsys.readouterr().out
    assert read_plan(problem, tmp_path / "plan.json").routes == ((1,),)  # as a plan to start from
