"""The methods `paper` and `simple`."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from crowdship_jax.baselines.simple import SimpleSolver
from crowdship_jax.envs.paper import Action, PaperSolver
from crowdship_jax.formats import read
from crowdship_jax.routing.routes import empty_routes
from crowdship_jax.routing.solver import Stretch
from crowdship_jax.solving.api import solve_batch
from crowdship_jax.solving.sizes import route_capacity
from tests.paper.episodes import COURIERS, ENV, REQUESTS, STEPS, episode, player
from tests.paper.oracle import PaperOracle
from tests.routing.oracle import as_lists


def in_stretches(solver):
    """(instance, seed, steps a stretch) -> the outcome, once the solver has finished."""

    def solve(instance, seed, steps):
        stretch = Stretch(steps, 0.0, 1.0, 0.0)
        state = jax.lax.while_loop(
            lambda state: ~solver.outcome(instance, state).finished,
            lambda state: solver.advance(None, instance, state, stretch),
            solver.start(instance, empty_routes(COURIERS, 2 * REQUESTS), jax.random.key(seed)),
        )
        return solver.outcome(instance, state)

    return jax.jit(solve)


def simple_heuristic(instance):
    oracle = PaperOracle(instance, ENV)
    routes, waiting = oracle.routes, sorted(oracle.requests, key=oracle.slack.get)
    while options := [
        (request, courier)
        for request in waiting
        for courier in oracle.by_distance(request, oracle.couriers)
        if oracle.ride(courier, [*routes[courier], request, request + REQUESTS]).feasible
    ]:
        request, courier = options[0]
        routes[courier] += [request, request + REQUESTS]
        waiting.remove(request)
    return routes, oracle.total_cost(routes)


@pytest.mark.parametrize("metric", ["euclidean", "matrix"])
def test_simple_appends_the_most_urgent_request_to_the_nearest_route(metric):
    solve = in_stretches(SimpleSolver())
    for seed in range(40):
        instance = episode(seed, metric)[0]
        outcome, (routes, cost) = solve(instance, seed, 1 + seed % 9), simple_heuristic(instance)
        assert as_lists(outcome.routes.stops) == routes
        assert outcome.cost == pytest.approx(cost, abs=1e-3)


def test_sampled_episodes_differ_include_the_greedy_one_and_ignore_the_stretches():
    solve = in_stretches(PaperSolver(ENV, lambda *_: -jnp.arange(5.0), exploration=0.3))
    instance = episode(1)[0]
    greedy = player(ENV)(instance, 0, np.full(STEPS, Action.INSERT, np.int32))[2].cost[-1]
    costs = np.array([solve(instance, seed, 1000).cost for seed in range(40)])
    assert np.isclose(costs, greedy).any() and costs.min() < greedy - 0.01
    assert [solve(instance, seed, 3).cost for seed in range(10)] == costs[:10].tolist()


def test_routes_start_with_room_for_the_usual_and_for_a_lone_courier():
    assert route_capacity(50, 22) == route_capacity(6, 3) == route_capacity(0, 0) == 16
    assert route_capacity(32, 1) >= 2 * 32 + 2


def test_the_shipped_policy_and_simple_on_the_medium_problems(own_data):
    medium = [read(path) for path in sorted((own_data / "medium").glob("*.json"))]
    simple, paper = (
        np.mean([plan.cost for plan in solve_batch(medium, method=method)])
        for method in ("simple", "paper")
    )
    assert simple == pytest.approx(228.6, rel=0.003)
    assert paper <= 214


def test_the_shipped_policy_on_the_authors_problems(data, own_data):
    optima = json.loads((own_data / "reference.json").read_text())["paper"]
    plans = solve_batch([read(data / "paper" / f"{name}.xlsx") for name in optima], method="paper")
    ratios = np.array([plan.cost for plan in plans]) / list(optima.values())
    assert len(ratios) == 35 and ratios.min() > 1 - 1e-4 and ratios.mean() < 1.3
