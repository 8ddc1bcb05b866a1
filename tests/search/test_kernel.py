"""The search's compiled parts against plain Python."""

import math
import re
from itertools import combinations_with_replacement

import jax
import numpy as np
import pytest

from crowdship_jax.envs.search.actions import tactic_of
from crowdship_jax.envs.search.env import UNLIMITED, begin
from crowdship_jax.envs.search.observation import survey
from crowdship_jax.routing.linked import link, unlink
from crowdship_jax.search import placement
from crowdship_jax.search import rounds as annealing
from crowdship_jax.search.blocks import NEARBY_BLOCKS
from crowdship_jax.search.kernel import as_one_kernel
from crowdship_jax.solving.padding import link_routes, pad_routes, to_host_routes, to_instance
from tests.compiling import USUAL_PIPELINE
from tests.helpers import Oracle, random_problem

SIZE = 64, 32
start = jax.jit(begin)
run_burst = jax.jit(annealing.run_burst, compiler_options=USUAL_PIPELINE)


def burst(rounds, temperature=1.0):
    numbers = (2.0, temperature, rounds, UNLIMITED)
    return annealing.Burst(tactic_of(0), *map(np.float32, numbers))


def searched(problem, rounds):
    instance = to_instance(problem, *SIZE)
    layout, progress = start(instance, link_routes(problem, instance, []), jax.random.key(0))
    built = run_burst(layout, progress.chain, burst(UNLIMITED))
    return instance, layout, built, run_burst(layout, built, burst(rounds))


def routes_of(problem, instance, layout, chain):
    return to_host_routes(problem, instance, annealing.best_routes(layout, chain))


def oracle_cost(oracle, routes):
    served = {stop for stops in routes for stop in stops}
    backup = sum(oracle.backup_cost(r) for r in range(len(oracle.requests)) if r not in served)
    return backup + sum(oracle.route_cost(*route) for route in enumerate(routes))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("metric", ["euclidean", "matrix"])
def test_the_books_of_a_hot_chain_agree_with_the_oracle(seed, metric):
    problem = random_problem(seed, 40, 9, metric)
    instance, layout, built, chain = searched(problem, 2000)
    oracle = Oracle(problem)
    first, best, current = (
        oracle_cost(oracle, routes_of(problem, instance, layout, each))
        for each in (built, chain, chain._replace(best=chain.table.successor))
    )
    assert best < first < math.inf
    assert chain.tally.rounds == 2000
    assert chain.tally.gain == pytest.approx(first - best, abs=0.01)
    assert chain.excess == pytest.approx(current - best, abs=0.01)
    assert survey(layout, chain).cost == pytest.approx(current, abs=0.01)


def test_undoing_rounds_leaves_the_timetable_as_if_computed_afresh():
    _, layout, _, chain = searched(random_problem(1, 40, 9, "euclidean"), 500)
    fresh = jax.jit(annealing.fill_table)(layout, chain.table)
    in_use = np.asarray(chain.table.successor)[: layout.first_destination] >= 0
    np.testing.assert_array_equal(chain.table.successor[:-1], chain.accepted[:-1])
    for name in "legs", "ahead", "wages":
        kept, computed = (
            np.asarray(getattr(table, name))[..., : layout.first_destination][..., in_use]
            for table in (chain.table, fresh)
        )
        np.testing.assert_allclose(kept, computed, rtol=1e-5, atol=1e-3)


@jax.jit
@as_one_kernel
def cheapest_cost(layout, table, request):
    everywhere = placement.Scope(*map(jax.numpy.asarray, (1e6, NEARBY_BLOCKS + 1, -1, 0.0, 1.0)))
    place = placement.cheapest_placement(
        layout, table, layout.slot[request], everywhere, np.uint32(0)
    )
    return jax.numpy.where(place.pickup_after < 0, math.inf, place.cost)


@pytest.mark.parametrize("seed", range(5))
def test_placement_finds_the_cheapest_of_all_insertions(seed):
    problem = random_problem(seed, 30, 14, "euclidean")
    instance, layout, _, chain = searched(problem, 100)
    oracle, count = Oracle(problem), problem.num_requests
    routes = [
        [stop for stop in stops if stop % count >= 12]
        for stops in routes_of(problem, instance, layout, chain)
    ]
    layout, progress = start(instance, link_routes(problem, instance, routes), jax.random.key(0))
    expected = [
        min(
            oracle.route_cost(courier, [*stops[:a], r, *stops[a:b], r + count, *stops[b:]])
            - oracle.route_cost(courier, stops)
            for courier, stops in enumerate(routes)
            for a, b in combinations_with_replacement(range(len(stops) + 1), 2)
        )
        for r in range(12)
    ]
    assert min(expected) < math.inf
    found = [float(cheapest_cost(layout, progress.chain.table, r)) for r in range(12)]
    assert found == pytest.approx(expected, abs=1e-3)


def test_linked_and_padded_routes_convert_both_ways():
    problem = random_problem(0, 3, 3, "euclidean")
    instance, routes = jax.device_put(to_instance(problem, 4, 4)), [[1, 0, 3, 4], [], [2, 5]]
    padded = pad_routes(problem, instance, routes, 8)
    linked = link(instance, padded)
    np.testing.assert_array_equal(linked.successor, link_routes(problem, instance, routes)[0])
    np.testing.assert_array_equal(unlink(instance, linked).stops, padded.stops)
    assert to_host_routes(problem, instance, linked) == routes


def test_a_round_copies_no_table_of_legs():
    """Such a copy would make a round's time grow with the problem, and XLA adds them silently."""
    _, layout, built, _ = searched(random_problem(0, 5, 2, "euclidean"), 1)
    program = run_burst.lower(layout, built, burst(1)).compile().as_text()
    copy = r"f32\[{},{}\]\S* copy\(".format(*built.table.legs.shape)
    assert 'xla_cpu_small_call="true"' in program.split("\nENTRY")[1]
    assert len(re.findall(copy, program)) == 1  # of the argument, before the first round
