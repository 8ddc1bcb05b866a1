"""What must hold in every episode, whatever the actions."""

from dataclasses import replace

import chex
import jax
import numpy as np
import pytest

from crowdship_jax.envs.paper import Action, PaperEnv
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.routing.generator import Generator
from crowdship_jax.routing.instance import stack
from crowdship_jax.solving.padding import to_instance
from tests.helpers import random_problem
from tests.paper.episodes import COURIERS, ENV, REQUESTS, STEPS, episode, player
from tests.routing.oracle import Model, as_lists


@pytest.mark.parametrize("metric", ["euclidean", "matrix"])
def test_each_request_stands_once_with_its_pickup_first(metric):
    for seed in range(200, 230):
        _, states, _, _ = player(ENV)(*episode(seed, metric))
        assert (states.schedules.stops >= 0).any()
        for routes in map(as_lists, states.schedules.stops):
            stops = [stop for route in routes for stop in route]
            assert len(stops) == len(set(stops))
            for route in routes:
                pickups = [stop for stop in route if stop < REQUESTS]
                assert len(route) == 2 * len(pickups)
                assert all(route.index(stop) < route.index(stop + REQUESTS) for stop in pickups)


def test_rewards_add_up_to_the_fall_in_cost_but_for_the_penalty_left():
    ends_feasible = set()
    for seed in range(200, 240):
        instance, *_ = arguments = episode(seed)
        first, states, time_steps, _ = player(ENV)(*arguments)
        model = Model(instance)
        for step in range(0, STEPS, 7):
            fall = first.cost - model.total_cost(as_lists(states.schedules.stops[step]))
            earned = time_steps.reward[: step + 1].sum()
            is_feasible = states.schedules.feasible[step].all()
            assert earned == pytest.approx(fall, abs=2e-3) if is_feasible else earned < fall + 2e-3
            ends_feasible.add(is_feasible)
    assert ends_feasible == {True, False}


def test_padding_changes_nothing():
    for seed in range(10):
        problem, (_, _, actions) = random_problem(seed, 6, 3, "euclidean"), episode(seed)
        _, bare, bare_steps, _ = player(ENV)(to_instance(problem), seed, actions)
        _, wide, wide_steps, _ = player(ENV)(
            to_instance(problem, REQUESTS, COURIERS), seed, actions
        )
        stops = wide.schedules.stops
        assert (stops[:, 3:] == -1).all()
        stops = np.where(stops >= REQUESTS, stops - REQUESTS + 6, stops)
        np.testing.assert_array_equal(stops[:, :3], bare.schedules.stops)
        np.testing.assert_allclose(wide_steps.reward, bare_steps.reward, atol=1e-4)
        for seen, expected in zip(wide_steps.observation, bare_steps.observation, strict=True):
            np.testing.assert_allclose(
                seen[abs(seen) > 1e-4], expected[abs(expected) > 1e-4], atol=1e-5
            )


def test_vmap_equals_a_loop_and_nothing_recompiles():
    chex.clear_trace_counter()
    reset = jax.jit(jax.vmap(chex.assert_max_traces(ENV.reset, n=1)))
    step = jax.jit(jax.vmap(chex.assert_max_traces(ENV.step, n=1)))
    for seeds in (range(6), range(6, 12)):
        episodes = [episode(seed) for seed in seeds]
        instances, _, actions = zip(*episodes, strict=True)
        states, _ = reset(stack(instances), jax.vmap(jax.random.key)(np.array(seeds)))
        rewards = []
        for column in np.transpose(actions):
            states, last = step(states, column)
            rewards.append(last.reward)
        for lane, arguments in enumerate(episodes):
            _, alone, time_steps, _ = player(ENV)(*arguments)
            np.testing.assert_array_equal(states.routes.stops[lane], alone.schedules.stops[-1])
            np.testing.assert_allclose(np.array(rewards)[:, lane], time_steps.reward, atol=1e-4)
            assert time_steps.done.tolist() == [False] * (STEPS - 1) + [True]

    for action in Action:
        after, idle = step(states, np.full(6, action, np.int32))
        chex.assert_trees_all_equal(after._replace(key=None), states._replace(key=None))
        assert idle.done.all() and not idle.reward.any() and not idle.penalty.any()


def test_the_observation_is_the_same_in_any_unit_and_place():
    instance, seed, actions = episode(3)
    minutes = ("earliest", "latest", "service", "start", "end", "backup_approach", "backup_ride")
    slow = {name: np.minimum(getattr(instance, name) * 8, 1e9) for name in minutes}
    far = instance.replace(points=instance.points * 32 + 50, pace=instance.pace / 4, **slow)
    here, there = (player(ENV)(each, seed, actions)[2].observation for each in (instance, far))
    np.testing.assert_allclose(here, there, atol=1e-4)


def test_a_huge_backup_cost_does_not_hide_small_savings():
    for seed in range(0, 30, 3):
        instance, _, actions = episode(seed)
        instance = instance.replace(weight=np.float32([99, *instance.weight[1:]]))
        dear = instance.replace(backup_cost=np.float32([1e8, *instance.backup_cost[1:]]))
        plain, huge = (player(ENV)(each, seed, actions)[1].best_routes for each in (instance, dear))
        np.testing.assert_array_equal(plain.stops, huge.stops)


@pytest.mark.parametrize(
    ("request_times", "courier_times", "size"),
    [(True, True, 726), (False, True, 576), (True, False, 660), (False, False, 510)],
)
def test_the_size_of_the_state(request_times, courier_times, size):
    env = PaperEnv(request_times=request_times, courier_times=courier_times)
    _, first = jax.eval_shape(lambda key: env.reset(Generator()(key), key), jax.random.key(0))
    assert first.observation.shape == (size,)


@pytest.mark.parametrize("name", ["max_steps", "max_stops", "tabu_tenure", "overtime_penalty"])
def test_a_negative_setting_is_refused(name):
    with pytest.raises(CrowdshipError, match=name):
        replace(ENV, **{name: -1})
