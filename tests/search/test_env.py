from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from crowdship_jax.envs.search import MixedGenerator, SearchEnv
from crowdship_jax.routing.schedule import schedule_routes, total_cost
from tests.compiling import USUAL_PIPELINE

ENV = SearchEnv(steps=4, min_effort=10, max_effort=20)
GENERATOR = MixedGenerator(min_requests=10, requests=24, couriers=8)
KEYS = jax.random.split(jax.random.key(0), 6)


def play(key):
    instance = GENERATOR(key)
    state, first = ENV.reset(instance, key)
    actions = jax.random.randint(key, (ENV.steps + 2,), 0, len(ENV.action_names))
    state, steps = jax.lax.scan(ENV.step, state, actions)
    schedules = schedule_routes(instance, ENV.best_routes(state))
    return first, steps, total_cost(instance, schedules), schedules.feasible.all()


@pytest.fixture(scope="module")
def episodes():
    return jax.device_get(jax.jit(jax.vmap(play))(KEYS))


def test_rewards_add_up_to_the_fall_in_the_best_cost(episodes):
    first, steps, cost, is_feasible = episodes
    assert is_feasible.all()
    assert (steps.reward >= 0).all() and steps.reward.sum() > 0
    np.testing.assert_allclose(steps.cost[:, -1], cost, rtol=1e-4)
    np.testing.assert_allclose(steps.reward.sum(1), 100 * (1 - cost / first.cost), atol=0.01)


def test_stepping_a_finished_episode_changes_nothing(episodes):
    steps = episodes[1]
    assert steps.done.tolist() == [[False] * (ENV.steps - 1) + [True] * 3] * len(KEYS)
    assert not steps.reward[:, ENV.steps :].any()
    np.testing.assert_array_equal(steps.observation[:, -1], steps.observation[:, ENV.steps - 1])


def test_vmap_equals_a_loop_that_compiles_once(episodes):
    one = jax.jit(chex.assert_max_traces(play, n=1))
    np.testing.assert_allclose([one(key)[2] for key in KEYS], episodes[2], rtol=1e-5)


def test_the_observation_is_bounded_and_the_same_length_at_any_size(episodes):
    observations = episodes[1].observation
    large = MixedGenerator(requests=1000, couriers=300)
    _, first = jax.eval_shape(lambda key: ENV.reset(large(key), key), KEYS[0])
    assert first.observation.shape == observations.shape[2:]
    assert np.abs(observations).max() < 5


def test_the_generator_mixes_sizes_and_kinds():
    drawn = jax.jit(jax.vmap(MixedGenerator()))(jax.random.split(KEYS[0], 60))
    sizes = drawn.request_mask.sum(1)
    assert sizes.min() < 40 and sizes.max() > 150
    for kind in drawn.earliest.max(1) > 0, drawn.has_destination[:, 0], drawn.fixed_cost[:, 0] > 0:
        assert 0 < kind.sum() < len(sizes)
    assert not jnp.where(drawn.request_mask, 0, drawn.backup_cost).any()


def test_an_episode_of_nothing_but_constants_compiles():
    """XLA moves constants into the kernel, which once left it with parameters that it aborts on."""
    instance = jax.device_get(jax.jit(GENERATOR)(KEYS[0]))

    @partial(jax.jit, compiler_options=USUAL_PIPELINE)
    def first_step():
        state, first = ENV.reset(instance, jax.random.key(0))
        return first.cost, ENV.step(state, 0)[1].cost

    before, after = first_step()
    assert after <= before < instance.backup_cost.sum()
