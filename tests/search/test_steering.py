import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.envs.search import ShapeGenerator, SteeringEnv
from crowdship_jax.envs.search.features import FEATURES
from crowdship_jax.envs.search.levers import Levers
from crowdship_jax.envs.search.observation import Survey
from crowdship_jax.envs.search.schedule import no_easing, tactic_for
from crowdship_jax.envs.search.shapes import SHAPES
from crowdship_jax.learning.policy import save_policy, shipped_policy
from crowdship_jax.solving.padding import to_problem
from crowdship_jax.training.steering import steering_objective

TINY = {
    "generator": {"min_requests": 10, "requests": 24, "couriers": 8},
    "env": {"steps": 4, "min_effort": 5, "max_effort": 10},
    "evolution.pairs": 2,
    "run.steps": 2,
}


def test_each_shape_has_its_mark():
    draw = jax.jit(ShapeGenerator(100, 100, 50).of_shape)
    drawn = {
        name: [to_problem(jax.device_get(draw(at, jax.random.key(seed)))) for seed in range(4)]
        for at, name in enumerate(SHAPES)
    }

    def pickups(problem):
        return len(np.unique(problem.places[:100], axis=0))

    marks = {
        "scattered": lambda p: pickups(p) == 100 and not p.earliest.any(),
        "day": lambda p: p.earliest[:100].any() and not p.earliest[100:].any(),
        "windows": lambda p: np.isfinite(p.latest).all(),
        "kitchens": lambda p: 4 < pickups(p) <= 50,
        "shops": lambda p: pickups(p) <= 4,
        "van_or_bikes": lambda p: p.fixed_cost[0] > 0 == p.fixed_cost[-1],
        "long_routes": lambda p: p.num_couriers <= 4 and np.isinf(p.end).all(),
        "scarce": lambda p: p.num_couriers < 35,
        "tight": lambda p: p.earliest.any() and len(set(p.end)) == 1 and p.num_couriers < 30,
        "vehicles_first": lambda p: p.fixed_cost.min() >= 100,
    }
    assert {name for name in SHAPES if not all(map(marks[name], drawn[name]))} == set()


@pytest.mark.parametrize("lever", Levers._fields[: Levers._fields.index("floor")])
def test_a_lever_moves_its_own_field_of_the_tactic(lever):
    plan = Survey(*[jnp.float32(1)] * len(Survey._fields))
    usual, moved = (
        tactic_for(plan, no_easing(), Levers(**{lever: value}).as_array(), 0.5)._asdict()
        for value in (0.0, 0.3)
    )
    assert [name for name in usual if moved[name] != usual[name]] == [lever]
    assert moved[lever] > usual[lever]


def test_a_policy_fades_out_beyond_the_efforts_of_its_training():
    env, outputs = SteeringEnv(max_effort=100), np.float32([1, -2])
    shares = [env.greedy(outputs, effort) / outputs for effort in (0, 100, 200)]
    np.testing.assert_allclose(shares, [[1, 1], [1, 1], [0.25, 0.25]], rtol=1e-5)


def test_noise_on_a_lever_is_credited_to_its_weights_by_what_was_seen():
    objective = steering_objective(cs.load_config("search_steering", TINY))
    params, noise = objective.baseline(), objective.baseline()
    noise["params"]["actions"]["bias"][2] = 0.5
    env, key = objective.env, jax.random.key(0)
    assert type(env) is SteeringEnv
    change = jax.jit(lambda: objective.play(params, key).credit(noise))()["params"]["actions"]
    np.testing.assert_allclose(change["bias"], noise["params"]["actions"]["bias"])
    assert not np.delete(change["kernel"], 2, 1).any()
    mean, deviation = FEATURES["progress"]
    seen = (np.arange(env.steps).mean() / env.steps - mean) / deviation
    assert change["kernel"][0, 2] == pytest.approx(0.5 * objective.input_reach * seen, rel=1e-4)


def test_a_trained_policy_is_saved_and_solves(tmp_path):
    config = cs.load_config("search_steering", TINY | {"start_from": "shipped"})
    policy = cs.train(config, devices=jax.devices()[:1]).policy
    tuned, shipped = (p.params["params"]["actions"] for p in (policy, shipped_policy("search")))
    assert 0 < np.abs(tuned["kernel"] - shipped["kernel"]).max() < 0.2
    save_policy(policy, tmp_path / "policy.safetensors")
    problem = to_problem(jax.device_get(ShapeGenerator(20, 20, 8)(jax.random.key(1))))
    plan = cs.solve(problem, policy=tmp_path / "policy.safetensors", rounds=200)
    assert plan.cost < cs.solve(problem, rounds=0).cost
    with pytest.raises(cs.CrowdshipError, match="Add --method search,"):
        cs.solve(problem, method="paper", policy=policy)
