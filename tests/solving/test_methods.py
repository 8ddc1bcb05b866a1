"""The contract of the table: each method solves each rule exactly, or refuses it by name."""

import jax
import pytest

import crowdship_jax as cs
from crowdship_jax.model.fields import OPTIONAL
from crowdship_jax.plan import make_plan
from crowdship_jax.solving import waves
from crowdship_jax.solving.methods import METHODS, CompiledMethod
from crowdship_jax.solving.sizes import Size
from crowdship_jax.solving.start_plans import carried_over
from tests.helpers import ALL_RULES, brute_force, random_problem

pytestmark = pytest.mark.usefixtures("one_device")
RULES = sorted({field.rule for field in OPTIONAL if field.rule})


def problems_with(rule):
    """Tiny ones that all use the same rules, and so share a program."""
    drawn = [random_problem(n, 2 + n % 3, 1 + n % 3, "euclidean", [rule]) for n in range(16)]
    features = next(problem.features for problem in drawn if rule in problem.features)
    return [problem for problem in drawn if problem.features == features]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", METHODS)
def test_a_method_equals_brute_force_or_refuses_by_name(name, rule):
    problems, method = problems_with(rule), METHODS[name]
    if problems[0].features <= method.supports():
        plans = cs.solve_batch(problems, method=name, rounds=2000)
        assert [plan.cost for plan in plans] == pytest.approx(list(map(brute_force, problems)))
        return
    instance, key = cs.to_instance(problems[0]), jax.random.key(0)
    calls = [
        lambda: cs.solve(problems[0], method=name),
        lambda: cs.solve_batch([random_problem(0, 2, 1), *problems], method=name),
    ]
    if isinstance(method, CompiledMethod):
        calls.append(lambda: cs.solve_instance(instance, key, method=name))
        calls.append(lambda: cs.solve_batch(cs.stack([instance]), method=name))
    for call in calls:
        with pytest.raises(cs.CrowdshipError, match=f"method {name} does not support .*'{rule}'"):
            call()


@pytest.mark.parametrize("name", ["search", "exact", "milp"])
def test_what_is_no_rule_needs_no_support(name):
    problems = [random_problem(seed, 3, 2, "euclidean", ["placed"]) for seed in range(4)]
    assert any(problem.rule_values for problem in problems)
    plans = cs.solve_batch(problems, method=name, rounds=2000)
    assert [plan.cost for plan in plans] == pytest.approx(list(map(brute_force, problems)))


def structure_of(problem):
    instance = waves.InstanceKind.of(problem, Size(8, 8, 0)).instance(problem)
    return jax.tree.structure(instance), *(leaf.shape for leaf in jax.tree.leaves(instance))


def test_a_wave_holds_instances_of_one_structure():
    problems = [random_problem(seed, 2, 2, "euclidean", rules=True) for seed in range(60)]
    problems += [random_problem(seed, 4, 3, rules=ALL_RULES) for seed in range(120)]
    runs = [(waves.Attempt(0, problem, (), 0), Size(8, 8, 0)) for problem in problems]
    structures = [
        {structure_of(run.problem) for run in wave.runs}
        for wave in waves.make_waves(runs, tuple(jax.devices()))
    ]
    assert set(map(len, structures)) == {1}
    assert len(set.union(*structures)) > 2


def test_instances_without_rules_have_one_structure():
    """Users stack them with `jax.tree.map`, and beside generated ones."""
    drawn = jax.eval_shape(cs.Generator(3, 2), jax.random.key(0))
    for problem in day(), random_problem(0, 3, 2, "euclidean"):
        assert jax.tree.structure(cs.to_instance(problem)) == jax.tree.structure(drawn)


def day(**carriers):
    """Three parcels and two couriers with room for two each; `carriers` have some on board."""

    def request(name):
        loaded = {"courier": carriers.get(name), "on_board": True}
        where = loaded if name in carriers else {"pickup": {"at": [0, 0]}}
        return {"id": name, "weight": 1, "delivery": {"at": [1, 0]}, **where}

    couriers = [{"id": name, "origin": [0, 0], "capacity": 2} for name in "xy"]
    return cs.from_dict({"requests": list(map(request, "abc")), "couriers": couriers})


@pytest.mark.parametrize(
    ("before", "routes", "after", "expected"),
    [
        ({"a": "x"}, [[1, 3, 4], []], {"a": "x"}, ((1, 3, 4), ())),
        ({}, [[0, 1, 4, 3], [2, 5]], {"a": "x"}, ((1, 4, 3), (2, 5))),
        ({}, [[0, 1, 4, 3], []], {"a": "y"}, ((1, 4), (3,))),
        ({"a": "x"}, [[1, 3, 4], []], {}, ((1, 4), ())),
        ({}, [[1, 4, 0, 3, 2, 5], []], {"a": "x", "c": "x"}, ((3, 5), ())),
    ],
    ids=["unchanged", "picked up", "by another", "handed back", "crowded out"],
)
def test_a_start_plan_carries_over_with_parcels_on_board(before, routes, after, expected):
    assert carried_over(make_plan(day(**before), routes), day(**after)).routes == expected
