"""Under a caller's 64-bit types, mesh and strictness, all is as without them."""

import contextlib
from pathlib import Path

import jax
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.solving import program
from crowdship_jax.training.tasks import TASKS
from tests.dqn.corridor import CORRIDOR_TASK
from tests.helpers import random_problem

GENERATE = cs.Generator(requests=4, couriers=2)


@contextlib.contextmanager
def callers_settings():
    jax.config.update("jax_enable_x64", True)  # for all threads, as JAX_ENABLE_X64 does
    try:
        with jax.set_mesh(jax.make_mesh((2,), ("x",))), jax.numpy_rank_promotion("raise"):
            yield
            assert jax.numpy.zeros(1).dtype == np.float64
            assert jax.sharding.get_abstract_mesh().axis_names == ("x",)
    finally:
        jax.config.update("jax_enable_x64", False)


def test_solving_gives_the_same_plans_from_the_same_programs(one_device, monkeypatch):
    problems = [random_problem(seed, 12, 4, "euclidean") for seed in range(3)]
    plain = [plan.routes for plan in cs.solve_batch(problems, rounds=50)]
    monkeypatch.setattr(program, "_programs", {})
    with callers_settings():
        assert cs.solve(problems[0], rounds=50).routes == plain[0]
        assert [plan.routes for plan in cs.solve_batch(problems, rounds=50)] == plain


def episode(env, generate):
    def play(key):
        state, _ = env.reset(generate(key), key)
        return jax.lax.scan(env.step, state, jax.numpy.arange(2))[1].cost

    return play


@pytest.mark.parametrize(
    "function",
    [
        episode(cs.PaperEnv(), GENERATE),
        episode(cs.SearchEnv(), cs.MixedGenerator(3, 4, 2)),
        lambda key: cs.solve_instance(GENERATE(key), key, jax.numpy.asarray(5)).cost,
    ],
    ids=["paper", "search", "solve_instance"],
)
def test_pure_functions_lower_under_the_callers_jit_and_vmap(function):
    with callers_settings():
        keys = jax.device_put(jax.random.split(jax.random.key(0), 2), jax.P("x"))
        assert jax.jit(jax.vmap(jax.jit(function))).lower(keys).out_info.dtype == np.float32


def test_generators_and_stacked_instances_give_the_same_numbers():
    def costs():
        instances = jax.vmap(GENERATE)(jax.random.split(jax.random.key(0), 2))
        return cs.solve_batch(instances, method="simple", seed=1).cost

    plain = jax.jit(costs)()
    with callers_settings():
        np.testing.assert_array_equal(jax.jit(costs)(), plain, strict=True)


def test_training_gives_the_same_policy(monkeypatch):
    monkeypatch.setitem(TASKS, "corridor", CORRIDOR_TASK)
    path = Path(__file__).parents[1] / "training" / "corridor.toml"
    config, one = cs.load_config(path, {"run.steps": 100}), jax.devices()[:1]
    with callers_settings():
        theirs = cs.train(config, devices=one).policy.params
    jax.tree.map(np.testing.assert_array_equal, theirs, cs.train(config, devices=one).policy.params)
