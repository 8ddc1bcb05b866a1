"""Tabu search and annealing. All problems share one padded shape, so each solver compiles once."""

from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from crowdship_jax.baselines import moves, neighbourhood
from crowdship_jax.baselines.annealing import AnnealingSolver
from crowdship_jax.baselines.exact import solve_exact
from crowdship_jax.baselines.tabu import TabuSolver
from crowdship_jax.formats.problems.json_file import from_dict
from crowdship_jax.routing.routes import EMPTY, Routes
from crowdship_jax.routing.solver import Stretch
from crowdship_jax.solving.padding import to_instance
from tests.baselines.scenarios import cost_of
from tests.helpers import Oracle, random_problem, random_problem_dict

REQUESTS, COURIERS, POSITIONS = 8, 4, 16
TABU, ANNEALING = TabuSolver(), AnnealingSolver()
both = pytest.mark.parametrize("solver", [TABU, ANNEALING], ids=["tabu", "annealing"])


def matrix_problem(seed, requests=7, couriers=3):
    """Matrices are the hard case: one-way, with gaps, and without the triangle inequality."""
    return random_problem(seed, requests, couriers, "matrix")


@cache
def compiled(solver):
    return jax.jit(solver.start), jax.jit(solver.advance)


def begin(solver, problem, routes=(), seed=0):
    instance = to_instance(problem, REQUESTS, COURIERS)
    stops = np.full((COURIERS, POSITIONS), EMPTY, np.int32)
    for courier, route in enumerate(routes):
        shift = REQUESTS - problem.num_requests
        stops[courier, : len(route)] = [s + shift * (s >= problem.num_requests) for s in route]
    return instance, compiled(solver)[0](instance, Routes(stops), jax.random.key(seed))


def advance(solver, instance, state, steps, total=1.0):
    stretch = Stretch(np.int32(steps), np.float32(0), np.float32(1), np.float32(total))
    return compiled(solver)[1](None, instance, state, stretch)


def stop_lists(problem, stops):
    shift = REQUESTS - problem.num_requests
    rows = np.asarray(stops).tolist()
    assert all(stop == EMPTY for row in rows[problem.num_couriers :] for stop in row)
    rows = rows[: problem.num_couriers]
    return [[s - shift * (s >= REQUESTS) for s in row if s != EMPTY] for row in rows]


def solved(solver, problem, steps):
    instance, state = begin(solver, problem)
    outcome = solver.outcome(instance, advance(solver, instance, state, steps))
    cost = cost_of(problem, stop_lists(problem, outcome.routes.stops))
    assert outcome.cost == pytest.approx(cost, rel=1e-5)
    return cost


@both
@pytest.mark.parametrize("seed", range(8))
def test_plans_are_feasible_and_truly_priced(solver, seed):
    problem = matrix_problem(seed)
    assert solved(solver, problem, 200) <= solved(solver, problem, 1) < problem.backup_cost.sum()


@both
def test_on_sound_roads_it_closes_most_of_the_first_plans_gap_to_the_optimum(solver):
    problems = [matrix_problem(seed) for seed in range(10)]
    problems = [replace(p, minutes=shortest_path(p.minutes + 1)) for p in problems]
    optimum = sum(cost_of(problem, solve_exact(problem)) for problem in problems)
    first, last = (sum(solved(solver, p, steps) for p in problems) for steps in (1, 1500))
    assert last - optimum < 0.25 * (first - optimum)


@both
def test_given_routes_are_never_made_dearer(solver):
    for seed in range(5):
        problem = matrix_problem(seed)
        routes = solve_exact(problem)
        instance, state = begin(solver, problem, routes)
        assert stop_lists(problem, solver.outcome(instance, state).routes.stops) == routes
        outcome = solver.outcome(instance, advance(solver, instance, state, 50))
        assert outcome.cost == pytest.approx(cost_of(problem, routes), rel=1e-5)


@both
def test_the_papers_rule_stops_only_a_run_without_a_budget(solver):
    instance, state = begin(solver, matrix_problem(0))
    stopped = advance(solver, instance, state, 5000, total=0)
    assert stopped.finished
    assert 7 * moves.PATIENCE <= stopped.iteration < 2000
    assert advance(solver, instance, stopped, 10, total=0).iteration == stopped.iteration
    assert not advance(solver, instance, state, 2000).finished


@both
def test_a_run_in_pieces_is_the_same_run_and_another_seed_is_not(solver):
    def trail(seed, pieces):
        instance, state = begin(solver, matrix_problem(1), seed=seed)
        for steps in pieces:
            state = advance(solver, instance, state, steps, total=0)
            yield state.walk.schedules.stops.tolist()

    whole = list(trail(0, [20, 20, 20]))
    assert list(trail(0, [1, 0, 19, 20, 20]))[2:] == whole
    assert list(trail(1, [20, 20, 20])) != whole


@both
@pytest.mark.parametrize("missing", ["requests", "couriers"])
def test_with_nothing_to_route_it_is_finished_at_once(solver, missing):
    problem = from_dict(random_problem_dict(0, 3, 2, "matrix") | {missing: []})
    instance, state = begin(solver, problem)
    outcome = solver.outcome(instance, advance(solver, instance, state, 10))
    assert outcome.finished
    assert outcome.cost == pytest.approx(problem.backup_cost.sum())


@both
def test_it_traces_under_vmap(solver):
    batch = jax.tree.map(lambda leaf: jnp.stack([leaf] * 3), begin(solver, matrix_problem(0)))
    stretch = Stretch(np.int32(1), np.float32(0), np.float32(1), np.float32(1))
    after = jax.eval_shape(jax.vmap(solver.advance, (None, 0, 0, None)), None, *batch, stretch)
    assert after.walk.best.stops.shape == (3, COURIERS, POSITIONS)


def test_the_stopping_rule_is_two_percent_in_ten_sweeps():
    _, state = begin(TABU, matrix_problem(0))
    assert not moves.has_settled(state.walk)
    assert moves.has_settled(state.walk._replace(recent=jnp.linspace(100, 98.1, 11)))
    assert not moves.has_settled(state.walk._replace(recent=jnp.linspace(100, 97.9, 11)))


def test_tabu_reacts_to_repeats_with_a_longer_tenure_and_an_escape():
    instance, state = begin(TABU, matrix_problem(0, requests=3))
    reactions = [(state := advance(TABU, instance, state, 1)).reaction for _ in range(60)]
    assert max(reaction.tenure for reaction in reactions) > TABU.least_tenure
    assert any(reaction.escape == TABU.escape_moves for reaction in reactions)


def plain_move_cost(oracle, routes, request, target, partner):
    """By trying every place; a courier of -1 is the backup vehicle."""
    count = len(oracle.requests)

    def change(courier, leaving, joining):
        if courier < 0:
            backup = {None: 0} | {r: oracle.backup_cost(r) for r in range(count)}
            return backup[joining] - backup[leaving]
        rest = [stop for stop in routes[courier] if stop % count != leaving]
        if oracle.route_cost(courier, rest) == np.inf:
            return np.inf
        places = combinations_with_replacement(range(len(rest) + 1), 2)
        options = [rest]
        if joining is not None:
            options = [
                [*rest[:i], joining, *rest[i:j], joining + count, *rest[j:]] for i, j in places
            ]
        least = min(oracle.route_cost(courier, stops) for stops in options)
        return least - oracle.route_cost(courier, routes[courier])

    source = next((courier for courier, stops in enumerate(routes) if request in stops), -1)
    if partner == request:
        return change(source, request, request)
    if source == target:
        return np.inf
    return change(source, request, partner) + change(target, partner, request)


@pytest.mark.parametrize("seed", range(4))
def test_the_prices_kept_through_many_moves_are_those_of_plain_python(seed):
    problem = matrix_problem(seed)
    instance, state = begin(TABU, problem)
    state = advance(TABU, instance, state, 40)
    costs = np.asarray(current_move_costs(instance, state))
    routes, oracle = stop_lists(problem, state.walk.schedules.stops), Oracle(problem)
    rows = {partner: (int(state.walk.courier[partner]), partner) for partner in range(7)}
    rows |= {REQUESTS + courier: (courier, None) for courier in range(3)} | {-1: (-1, None)}
    for row, move in rows.items():
        expected = [plain_move_cost(oracle, routes, request, *move) for request in range(7)]
        assert costs[row, :7] == pytest.approx(expected, abs=1e-3), row
    assert np.isinf(costs[:, 7]).all() and np.isinf(costs[[7, REQUESTS + 3]]).all()


@jax.jit
def current_move_costs(instance, state):
    prices = neighbourhood.refresh(instance, state.walk, state.prices)
    return neighbourhood.move_costs(instance, state.walk, prices)
