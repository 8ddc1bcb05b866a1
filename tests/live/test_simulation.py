import json
import random

import jax
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.cli import main
from crowdship_jax.learning.policy import shipped_policy
from crowdship_jax.live import planner
from crowdship_jax.live.measures import measure
from crowdship_jax.solving.events import Compiling
from tests.helpers import random_problem_dict
from tests.live.days import begun_by, judge, live_day

POLICIES = ["myopic", "fixed", None]


def one_request(pickup=None, delivery=None, couriers=None, **request):
    stops = {
        "pickup": {"at": [1, 0], **(pickup or {})},
        "delivery": {"at": [2, 0], **(delivery or {})},
    }
    return cs.from_dict(
        {
            "backup": {"depot": [0, 0]},
            "requests": [{"id": "a", **stops, **request}],
            "couriers": [{"id": "c", "origin": [0, 0]}] if couriers is None else couriers,
        }
    )


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(4))
def test_a_log_keeps_the_rules_and_ends_each_request_once(policy, seed):
    day = cs.from_dict(live_day(seed))
    log = cs.simulate(day, policy=policy, seed=seed, every=[2, 0.7, 5, 2][seed], refusals=seed / 10)
    assert judge(log) < 0.6 * day.backup_cost.sum()


@pytest.mark.parametrize("seed", range(8))
def test_so_does_a_log_on_a_matrix_with_shortcuts_and_missing_roads(seed):
    data = random_problem_dict(seed, 14, 4, "matrix", rules=["placed", "announced", "courier"])
    judge(cs.simulate(cs.from_dict(data), policy="fixed", refusals=0.2))


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("minute", [30, 74])
def test_days_that_agree_up_to_a_minute_are_played_alike_up_to_it(policy, minute):
    """The other day's later requests and couriers differ in number, place and row."""
    data, later, rng = live_day(5), live_day(6, 90, 25), random.Random(0)
    other = {}
    for key, known in ("requests", "placed"), ("couriers", "announced"):
        other[key] = [row for row in data[key] if row.get(known, 0) <= minute]
        for row in later[key]:
            if row.get(known, 0) > minute:
                row.pop("courier", None)
                other[key].insert(rng.randrange(len(other[key])), row | {"id": f"x{row['id']}"})
    for request in data["requests"]:
        request.pop("courier", None)
    logs = [cs.simulate(cs.from_dict(day), policy=policy, refusals=0.1) for day in (data, other)]
    first, second = (begun_by(log, minute + 2) for log in logs)
    assert first == second
    assert first or minute == 30
    assert begun_by(logs[0], minute + 60) != begun_by(logs[1], minute + 60)


def test_one_seed_gives_one_log_and_nothing_is_traced_during_a_day():
    day = cs.from_dict(live_day(1, 60, 16))
    first = cs.simulate(day, policy="myopic", rounds=8, seed=1)
    events = []
    with jax.no_tracing():
        again, other = (
            cs.simulate(day, policy="myopic", rounds=8, seed=seed, on_event=events.append)
            for seed in (1, 2)
        )
    assert begun_by(first, 1e9) == begun_by(again, 1e9) != begun_by(other, 1e9)
    assert Compiling() not in events


def test_every_size_that_a_day_needs_is_compiled_before_it_begins(monkeypatch):
    log = []
    monkeypatch.setattr(planner, "SIZES", ((4, 96), planner.SIZES[0]))
    program, search = planner.Planner._program, planner.Planner._search

    def noting_sizes(self, arguments):
        instance, known = arguments[1].instance, len(self._programs)
        found = program(self, arguments)
        log.extend([(instance.num_requests, instance.num_couriers)] * (len(self._programs) - known))
        return found

    monkeypatch.setattr(planner.Planner, "_program", noting_sizes)
    monkeypatch.setattr(planner.Planner, "_search", lambda *a: log.append("decide") or search(*a))
    judge(cs.simulate(cs.from_dict(live_day(0)), policy="fixed"))
    assert log[:2] == list(planner.SIZES) and set(log[2:]) == {"decide"}


def test_the_shipped_policy_beats_myopic_by_a_tenth_on_parcel_days(own_data):
    days = [cs.read(path) for path in sorted(own_data.glob("days/parcels_*.json"))[:3]]
    learned, myopic = (sum(cs.simulate(d, policy=p).cost for d in days) for p in (None, "myopic"))
    assert learned < 0.9 * myopic


def test_myopic_sets_off_at_the_first_decision_that_knows_the_request():
    log = cs.simulate(one_request(placed=7.5), policy="myopic")
    assert [(v.leave, v.departure) for v in log.itineraries[0].visits] == [(8, 15), (15, 22)]
    assert measure(log)[:5] == (pytest.approx(0.17 * 14), 0, 14.5, 14.5, 1)
    assert measure(log).busy_share == pytest.approx(14 / 22)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_request_with_no_deadline_is_not_put_off_for_ever(policy):
    assert len(cs.simulate(one_request(placed=5), policy=policy).unserved) == 0


def test_the_backup_vehicle_is_called_at_the_last_decision_that_keeps_it_on_time():
    """It takes 6 minutes to the door and 1 to stop."""
    day = one_request(delivery={"latest": 60}, placed=1, couriers=[])
    [left] = cs.simulate(day, policy="fixed").backup
    assert (left.call_at, left.late, left.reason) == (52, False, "unreachable")


def test_a_day_ends_although_nobody_can_take_a_request_with_no_deadline():
    day = one_request(weight=9, couriers=[{"id": "c", "origin": [0, 0], "capacity": 5}])
    assert cs.simulate(day, policy="fixed").unserved.tolist() == [0]


def test_a_shift_ages_after_the_request_is_waited_for_in_few_decisions():
    day = one_request(couriers=[{"id": "c", "origin": [0, 0], "start": 29e6}])
    log = cs.simulate(day, policy="fixed")
    assert log.itineraries[0].visits[0].leave == 29e6 and log.details["decisions"] < 400


def test_a_limit_missed_by_less_than_float32_can_tell_is_not_broken():
    couriers = [
        {"id": "cheap", "origin": [0, 0]},
        {"id": "dear", "origin": [0, 0], "speed": 20, "pay": 0.5},
    ]
    day = one_request(delivery={"at": [100, 0], "latest": 602 - 2e-5}, couriers=couriers)
    assert cs.simulate(day, policy="myopic").routes == ((), (0, 1))


def test_when_every_offer_is_refused_all_goes_to_backup():
    log = cs.simulate(cs.from_dict(live_day(2, 8, 4)), policy="myopic", refusals=1)
    assert len(log.unserved) == 8 and log.details["refused_offers"] > 8


def test_a_policy_that_moves_couriers_pays_for_it():
    policy = shipped_policy("dispatch")
    params = jax.tree.map(np.array, policy.params)
    params["params"]["move_out"]["bias"][:] = 30
    eager = type(policy)(params, policy.network, policy.environment, policy.settings)
    log = cs.simulate(cs.from_dict(live_day(3)), policy=eager)
    assert any(visit.type == "move" for route in log.itineraries for visit in route.visits)
    judge(log)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": 0}, "every must be"),
        ({"rounds": -1}, "rounds must be"),
        ({"seed": 0.5}, "seed must be"),
        ({"refusals": 15}, "share from 0 to 1"),
        ({"policy": "greedy"}, "no policy 'greedy'"),
        ({"policy": shipped_policy("search")}, "trained for search"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(cs.CrowdshipError, match=cause):
        cs.simulate(one_request(), **{"policy": "fixed"} | options)


def test_the_command_compares_writes_logs_that_check_accepts_and_survives_a_bad_day(
    tmp_path, capsys
):
    days = [tmp_path / f"{name}.json" for name in ("mon", "tue", "bad")]
    for path, content in zip(days, (live_day(0, 8, 4), live_day(1, 8, 4), {}), strict=True):
        path.write_text(json.dumps(content))
    out = tmp_path / "logs"
    assert (
        main(["simulate", *map(str, days), "--policy", "fixed", "--compare", "--out", str(out)])
        == 2
    )
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    costs = {row[1]: float(row[2]) for row in rows if row[0] == "mon"}
    assert costs["hindsight"] <= min(costs["fixed"], costs["myopic"])
    assert main(["check", str(days[0]), str(out / "mon.json")]) == 0
    assert f"Cost {costs['fixed']:.2f}" in capsys.readouterr().out
