"""Every move and both rules, step by step over random episodes."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from crowdship_jax.envs.paper import Action
from crowdship_jax.envs.paper.guidance import Dice
from tests.paper.episodes import ENV, episode, player
from tests.paper.oracle import PaperOracle
from tests.routing.oracle import as_lists


def follow(env, metric, seeds):
    """Check each step of each episode, and count the cases that they met."""
    events = Counter()
    for seed in range(seeds):
        instance, _, actions = arguments = episode(seed, metric)
        first, states, time_steps, dice = player(env)(*arguments)
        oracle = PaperOracle(instance, env)
        np.testing.assert_allclose(first.observation, oracle.observe(), atol=1e-4)
        for step, action in enumerate(actions):
            observation, reward, penalty = oracle.step(action, Dice(*(die[step] for die in dice)))
            where = f"seed {seed}, step {step}, {Action(action).name}"
            assert as_lists(states.schedules.stops[step]) == oracle.routes, where
            assert as_lists(states.best_routes.stops[step]) == oracle.best_routes, where
            found = time_steps.reward[step], time_steps.penalty[step], time_steps.cost[step]
            assert found == pytest.approx((reward, penalty, oracle.best_cost), abs=1e-3), where
            assert np.abs(time_steps.observation[step] - observation).max() < 1e-4, where
        events += oracle.events
    for action in list(Action)[:4]:
        assert events["made", action] and events["not made", action], action.name
    return events


def test_the_papers_settings():
    events = follow(ENV, "euclidean", 90)
    for case in ("later request", "farther route", "tabu obeyed", "tabu overridden"):
        assert events[case], case


def test_a_matrix_with_shortcuts_and_missing_roads():
    assert follow(ENV, "matrix", 60)["removal spoils the route"]


@pytest.mark.parametrize(
    "switches",
    [
        {"guided": False},
        {"priority_lists": False, "tabu_tenure": 0, "courier_times": False},
        {"request_times": False, "tabu_tenure": 12},
    ],
    ids=lambda switches: "-".join(switches),
)
def test_the_ablations(switches):
    follow(replace(ENV, **switches), "euclidean", 30)
