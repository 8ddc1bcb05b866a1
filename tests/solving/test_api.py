import json

import jax
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.formats import to_dict
from crowdship_jax.solving import events, program
from tests.helpers import Oracle, random_problem

PROBLEMS = [random_problem(seed, 10 + 4 * seed, 3 + seed, "euclidean") for seed in range(7)]
PROBLEM = PROBLEMS[-1]


def routes(plans):
    return [plan.routes for plan in plans]


def test_every_public_name_exists():
    assert all(callable(getattr(cs, name)) for name in cs.__all__)


def test_a_seed_and_rounds_fix_the_plan(tmp_path):
    first, again, other = (cs.solve(PROBLEM, rounds=30, seed=seed) for seed in (1, 1, 2))
    assert first.routes == again.routes != other.routes
    first.save(tmp_path / "plan.json")
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert (saved["method"], saved["seed"], first.details["rounds"]) == ("search", 1, 30)


def test_sharded_threaded_and_lone_solves_give_the_same_plans(request):
    assert len(jax.devices()) == 4
    sharded = cs.solve_batch(PROBLEMS, rounds=300, seed=3)
    request.getfixturevalue("one_device")
    threaded = cs.solve_batch(PROBLEMS, rounds=300, seed=3)
    lone = [cs.solve(problem, rounds=300, seed=3) for problem in PROBLEMS]
    assert routes(sharded) == routes(threaded) == routes(lone)


@pytest.mark.usefixtures("one_device")
class TestOnOneDevice:
    def test_new_budgets_seeds_policies_and_problems_of_a_bucket_compile_nothing(self):
        cs.solve(PROBLEM, rounds=1)
        compiled = len(program._programs)
        with jax.no_tracing():
            cs.solve(PROBLEMS[0], time_limit=0.01, seed=5)
            cs.solve(PROBLEMS[1], rounds=77, policy="fixed")
            cs.solve_batch(PROBLEMS, time_each=0.01, policy="random")
        assert len(program._programs) == compiled

    def test_a_time_limit_uses_every_core(self):
        assert cs.solve(PROBLEM, time_limit=0.01).details["chains"] == 2

    def test_more_samples_are_never_worse(self):
        one, many = (cs.solve_batch(PROBLEMS, rounds=5, samples=n) for n in (1, 6))
        gains = [a.cost - b.cost for a, b in zip(one, many, strict=True)]
        assert min(gains) >= 0 < max(gains)

    def test_a_start_plan_is_never_made_dearer(self):
        good = cs.solve(PROBLEM, rounds=20_000)
        assert cs.solve(PROBLEM, rounds=3).cost > good.cost
        assert cs.solve(PROBLEM, rounds=3, start_from=good).cost <= good.cost

    def test_a_start_plan_gets_the_requests_that_it_lacks(self):
        data = to_dict(PROBLEM)
        earlier = cs.solve(cs.from_dict(data | {"requests": data["requests"][20:]}), rounds=500)
        plan = cs.solve(PROBLEM, rounds=0, start_from=earlier)
        for old, new in zip(earlier.routes, plan.routes, strict=True):
            kept = [PROBLEM.request_id(s) for s in new if s % PROBLEM.num_requests >= 20]
            assert set(map(earlier.problem.request_id, old)) <= set(kept)
        assert any(stop < 20 for stops in plan.routes for stop in stops)

    def test_no_request_is_left_that_would_pay_to_insert(self):
        plans = cs.solve_batch(PROBLEMS, rounds=40)
        reasons = [entry.reason for plan in plans for entry in plan.backup]
        assert reasons and "not_placed" not in reasons

    def test_ctrl_c_gives_the_best_plan_so_far(self):
        def interrupt(event):
            if isinstance(event, events.Progress) and event.cost is not None:
                raise KeyboardInterrupt

        with pytest.raises(events.Interrupted) as raised:
            cs.solve(PROBLEM, rounds=10**9, on_event=interrupt)
        [plan] = raised.value.plans
        assert plan.cost < PROBLEM.backup_cost.sum()

    def test_the_paper_method_names_the_command_for_a_larger_policy(self):
        with pytest.raises(cs.CrowdshipError, match=r"crowdship train .*generator.requests=60"):
            cs.solve(random_problem(0, 60, 5, "euclidean"), method="paper")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "genetic"}, "no method 'genetic'"),
        ({"time_limit": 0}, "time_limit must be a positive"),
        ({"time_limit": float("nan")}, "time_limit must be a positive"),
        ({"rounds": -1}, "rounds must be a whole number"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"method": "tabu", "policy": "random"}, "takes no policy"),
        ({"method": "paper", "policy": "fixed"}, "is for the method search"),
        ({"policy": "absent.safetensors"}, "does not exist"),
        ({"start_from": "plan.json"}, "must be a Plan"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(cs.CrowdshipError, match=cause):
        cs.solve(PROBLEM, **options)


def test_solve_batch_works_under_the_callers_jit_and_vmap():
    problems = PROBLEMS[:3]
    instances = [cs.to_instance(problem, 20, 6) for problem in problems]

    def solve_all(seed):
        return cs.solve_batch(cs.stack(instances), rounds=200, seed=seed)

    solutions = jax.jit(jax.vmap(solve_all))(np.arange(2))
    assert solutions.cost.shape == (2, 3)
    for problem, stops, cost in zip(
        problems, solutions.routes.stops[1], solutions.cost[1], strict=True
    ):
        oracle, count = Oracle(problem), problem.num_requests
        found = [[s % 20 + count * (s >= 20) for s in row.tolist() if s >= 0] for row in stops]
        left = set(range(count)) - {stop for route in found for stop in route}
        riding = sum(
            oracle.route_cost(*route) for route in enumerate(found[: len(oracle.couriers)])
        )
        assert cost == pytest.approx(riding + sum(map(oracle.backup_cost, left)), rel=1e-5)
        assert cost < problem.backup_cost.sum()
