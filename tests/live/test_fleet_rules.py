"""Live days under the fleet rules. `simulate` has the checker judge each log that it returns."""

import random
from itertools import product

import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.live import planner, simulation, vetting
from crowdship_jax.model import checker
from tests.live.days import begun_by, done, event, feed, fleet_day

pytestmark = pytest.mark.filterwarnings("ignore::crowdship_jax.formats.InputWarning")


def erratic_search(self, board, ahead, routes, now):
    """In place of the device: removals that may break a route, any insertion, and long holds."""
    problem, rng = ahead.problem, random.Random(f"{self.seed} {now}")
    count, on_board = problem.num_requests, problem.values("on_board")
    loose = [one for one in range(count) if not on_board[one] and rng.random() < 0.15]
    found = [[stop for stop in stops if stop % count not in loose] for stops in routes]
    waiting, tries = set(range(count)) - {stop % count for stops in found for stop in stops}, []
    for request, courier in product(sorted(waiting), range(problem.num_couriers)):
        stops, at = list(found[courier]), -1
        for stop in problem.stops_of(request):
            stops.insert(at := rng.randint(at + 1, len(stops)), stop)
        tries.append((request, courier, stops))
    rng.shuffle(tries)
    costs = checker.route_costs(problem, [one[2] for one in tries], [one[1] for one in tries])
    free = set(range(problem.num_couriers))
    for (request, courier, stops), cost in zip(tries, costs, strict=True):
        if cost < np.inf and request in waiting and courier in free:
            found[courier], waiting, free = stops, waiting - {request}, free - {courier}
    changed = {at: stops for at, stops in enumerate(found) if stops != routes[at]}
    found = vetting.restored(ahead, routes, found, vetting.broken_among(ahead, changed))
    may_wait = vetting.needs_fleet_path(problem)  # or else the device alone answers for a hold
    orders = [
        (rng.random() < 0.3 or not may_wait, rng.choice([-1] * 5 + [0]), rng.uniform(0, 40))
        for _ in routes
    ]
    is_due = np.minimum(problem.latest[count:], problem.earliest[:count] + 120) < now
    return found, planner.Answer(None, np.reshape(orders, (-1, 3)), np.stack([is_due] * 2, 1))


@pytest.mark.parametrize("seed", range(15))
def test_whatever_is_proposed_the_log_keeps_the_rules_and_the_times_told(seed, monkeypatch):
    monkeypatch.setattr(planner.Planner, "_search", erratic_search)
    monkeypatch.setattr(planner, "drop_until_feasible", None)  # nothing here needs mending
    day = cs.from_dict(fleet_day(seed, matrix=seed % 3 == 2))
    replay = simulation.Replay(day, planner.Planner((), 3, None, seed), 0.15 * (seed % 2))
    while replay.advance():
        pass
    log = replay.log()
    assert len(log.unserved) < 18
    for route in log.itineraries:
        told = [ride.departure for ride in replay.rides[route.number]]
        assert told == pytest.approx([visit.departure for visit in route.visits])


@pytest.mark.parametrize("policy", ["myopic", "fixed"])  # which share a compiled program
@pytest.mark.parametrize("seed", range(3))
def test_the_search_serves_a_day_that_mixes_all_rules(policy, seed):
    day = cs.from_dict(fleet_day(seed, 24, 10))
    log = cs.simulate(day, policy=policy, seed=seed, refusals=0.1 * seed)
    assert log.cost < 0.6 * day.backup_cost.sum()


def test_a_day_fed_as_events_and_reloaded_goes_as_simulate_plays_it():
    data = fleet_day(3, 14, 5)
    for request in data["requests"]:
        request.pop("courier", None)
        last = request.get("delivery") or request["pickup"]
        if "windows" not in last:
            last.setdefault("latest", request["placed"] + 90)
    made, _ = feed(data, "fixed", lambda desk: cs.Dispatcher._loads(desk._dumps(), "state"))
    log = cs.simulate(cs.from_dict(data), policy="fixed")
    assert made == {r.courier: [visit[1:3] for visit in r.visits] for r in log.itineraries}


def test_a_rule_that_only_later_requests_use_changes_nothing_before_them():
    def order(number, **more):
        stops = {"pickup": {"at": [number % 3, 1]}, "delivery": {"at": [1, number % 4]}}
        return {"id": f"r{number}", "placed": 1 + 3 * number, **stops, **more}

    couriers = [{"id": f"c{number}", "origin": [number, 0]} for number in range(3)]
    early = list(map(order, range(10)))
    days = (
        early,
        [*early, order(11, max_ride=30), {"id": "x", "placed": 35, "pickup": {"at": [0, 0]}}],
    )
    logs = [
        cs.simulate(cs.from_dict({"requests": one, "couriers": couriers}), policy="myopic")
        for one in days
    ]
    assert begun_by(logs[0], 34) == begun_by(logs[1], 34) != set()


def line(*requests, **courier):
    """Along one street, where a mile takes 6 minutes. A request is its ends' miles and its keys."""

    def request(number, pickup, delivery, more=None):
        ends = {"pickup": pickup, "delivery": delivery}
        stops = {kind: {"at": [mile, 0]} for kind, mile in ends.items() if mile is not None}
        return {"id": "abcd"[number], "backup_cost": 100, **stops, **(more or {})}

    return cs.from_dict(
        {
            "backup": {"depot": [0, 0]},
            "requests": [request(number, *one) for number, one in enumerate(requests)],
            "couriers": [{"id": "c", "origin": [0, 0], **courier}],
        }
    )


FIRST, LATER = (
    (1, 2, {"weight": 4, "amounts": {"l": 4}}),
    {"placed": 30, "weight": 4, "amounts": {"l": 4}},
)


@pytest.mark.parametrize(
    ("first", "limit", "enough", "too_little"),
    [
        (FIRST, "max_requests", 2, 1),
        (FIRST, "max_stops", 4, 3),
        (FIRST, "max_riding", 24, 23.9),
        (FIRST, "max_distance", 4, 3.99),
        ((1, None, FIRST[2]), "capacity", 8, 7.9),
        ((1, None, FIRST[2]), "capacities", {"l": 8}, {"l": 7.9}),
        ((1, 2, {"return_weight": 4}), "capacity", 8, 7.9),
    ],
)
def test_what_an_earlier_request_used_up_stays_used(first, limit, enough, too_little):
    for value, left in (enough, []), (too_little, [1]):
        day = line(first, (3, 4, LATER), **{limit: value})
        assert cs.simulate(day, policy="myopic").unserved.tolist() == left


def test_a_request_with_no_pickup_is_loaded_only_before_the_courier_sets_off():
    late = {"placed": 3, "delivery": {"at": [2, 0], "latest": 90}}
    log = cs.simulate(line((None, 1), (None, 3), (None, 2, late)), policy="myopic")
    assert log.routes == ((3, 4),)
    assert "all who could take it have set off" in log.backup[0].explanation


@pytest.mark.parametrize(("max_ride", "order"), [(14, "abab"), (13, "aabb")])
def test_the_ride_of_a_parcel_on_board_counts_from_its_pickup(max_ride, order):
    day = line((1, 3, {"max_ride": max_ride}), (2, 4, {"placed": 5}))
    [route] = cs.simulate(day, policy="myopic").itineraries
    assert "".join(visit.request for visit in route.visits) == order


@pytest.mark.parametrize(("waiting_pay", "left"), [(1, []), (1.2, [1])])
def test_calling_a_courier_back_costs_the_waiting_since_the_last_stop(waiting_pay, left):
    """That is 86 minutes, against a backup cost of 100."""
    urgent = {"placed": 100, "delivery": {"at": [3, 0], "latest": 109}}
    log = cs.simulate(line((1, 2), (2, 3, urgent), waiting_pay=waiting_pay), policy="myopic")
    assert log.unserved.tolist() == left


def test_a_courier_whose_waiting_is_paid_is_held_only_before_the_first_stop():
    day = line((1, 2), (2, 3), waiting_pay=0.1)
    visits = cs.simulate(day, policy="fixed").itineraries[0].visits
    assert visits[0].leave > 0
    assert [visit.leave for visit in visits[1:]] == [visit.departure for visit in visits[:-1]]


LUNCH = [{"duration": 20, "earliest": 20, "latest": 45}]


def test_an_idle_courier_takes_the_break_and_is_left_to_finish_it():
    log = cs.simulate(line((1, 2), (2, 3, {"placed": 30}), breaks=LUNCH), policy="myopic")
    [route] = log.itineraries
    assert [(pause.begin, pause.end) for pause in route.breaks] == [(20, 40)]
    assert route.visits[2].leave == 40


def test_positions_neither_restart_a_break_nor_add_to_the_distance():
    day = line((1, 2), (2, 3, {"placed": 30}), breaks=LUNCH, max_distance=3)
    desk = cs.Dispatcher(day, policy="myopic")
    desk.decide(0)
    desk.apply(event("position", courier="c", at=[0.5, 0.3], time=3))
    desk.apply([done("c", "a", "pickup", 8), done("c", "a", "delivery", 16)])
    desk.apply([event("position", courier="c", at=[2, 0], time=time) for time in (22, 26, 29)])
    [route] = desk.decide(30).itineraries
    assert (route.visits[0].leave, route.finish, route.breaks) == (40, 48, ())


def test_a_bag_is_delivered_although_its_couriers_limits_no_longer_allow_it():
    parcel = {"courier": "c", "on_board": True, "skills": ["cold"], "amounts": {"l": 5}}
    desk = cs.Dispatcher(line((None, 5, parcel), (1, 2), skills=["cold"]), policy="myopic")
    limits = {"max_distance": 1, "capacities": {"l": 1}, "capacity": 0}
    desk.apply(event("courier", courier={"id": "c", "origin": [0, 0], **limits}))
    desk.apply(event("request", request={"id": "z", "delivery": {"at": [6, 0]}, **parcel}))
    plan = cs.Dispatcher._loads(desk._dumps(), "state").decide(0)
    assert [visit.request for visit in plan.itineraries[0].visits] == ["a", "z"]


def test_a_request_with_one_stop_ends_there():
    desk = cs.Dispatcher(line((1, None), (None, 2)), policy="myopic")
    desk.decide(0)
    with pytest.raises(cs.CrowdshipError, match="'a' has no delivery"):
        desk.apply(done("c", "a", "delivery", 9))
    desk.apply(done("c", "a", "pickup", 9))
    with pytest.raises(cs.CrowdshipError, match="'b' is on board"):
        desk.apply(event("cancel", request="b"))
    assert desk.decide(10).problem.request_ids == ("b",)


@pytest.mark.parametrize("seed", range(4))
def test_any_stream_of_events_leaves_each_open_request_once(seed):
    rng, data, other = random.Random(seed), fleet_day(seed, 12, 4), fleet_day(seed + 9, 12, 4)
    desk, holders, ended = cs.Dispatcher(cs.from_dict(data), policy="fixed"), {}, set()
    for now in range(0, 120, 4):
        for _ in range(rng.randrange(4)):
            who, what = rng.choice(other["couriers"]), rng.choice(other["requests"])
            time, stop = now - rng.uniform(-2, 9), rng.choice(["pickup", "delivery"])
            new = rng.choice(
                [
                    *[done(holders.get(what["id"], who["id"]), what["id"], stop, time)] * 2,
                    event("position", courier=who["id"], at=[rng.uniform(-3, 3), 0], time=time),
                    event("refuse", courier=who["id"], request=what["id"]),
                    event("cancel", request=what["id"]),
                    event("offline", courier=who["id"]),
                    event("courier", courier=who),
                    event("request", request=what),
                ]
            )
            try:
                desk.apply(new)
            except cs.CrowdshipError:
                continue
            if new["type"] == "done":
                holders[new["request"]] = new["courier"]
                ended |= {new["request"]} if stop == "delivery" else set()
        desk = cs.Dispatcher._loads(desk._dumps(), "state")
        plan = desk.decide(now)
        routes = {(v.request, r.courier) for r in plan.itineraries for v in r.visits if v.request}
        listed = [name for name, _ in routes] + [left.request for left in plan.backup]
        assert sorted(listed) == sorted(plan.problem.request_ids) and not ended & set(listed)
        assert {pair for pair in holders.items() if pair[0] in listed} <= routes
        assert np.isfinite(plan.cost)


def test_the_training_environment_refuses_fleet_rules_by_name():
    with pytest.raises(cs.CrowdshipError, match="does not support the rule 'max_requests'"):
        cs.to_day(line((1, 2), max_requests=1))
