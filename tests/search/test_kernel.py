"""The search's compiled parts against plain Python."""

import math
import re
from itertools import combinations_with_replacement

import jax
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.envs.search.env import UNLIMITED, begin
from crowdship_jax.envs.search.observation import survey
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.routing.linked import link, unlink
from crowdship_jax.search import chains, placement
from crowdship_jax.search import rounds as annealing
from crowdship_jax.search.blocks import NEARBY_BLOCKS
from crowdship_jax.search.easing import Easing
from crowdship_jax.search.kernel import as_one_kernel
from crowdship_jax.search.tactic import Tactic
from crowdship_jax.solving.padding import (
    link_routes,
    pad_problem,
    pad_routes,
    to_host_routes,
    to_instance,
)
from crowdship_jax.solving.rule_arrays import needs_fleet_path
from tests.compiling import USUAL_PIPELINE
from tests.fleets import FLEET_RULES
from tests.helpers import Oracle, random_problem, random_problem_dict

SIZE = 64, 32
TACTIC = Tactic._make(map(np.float32, Tactic()))
start = jax.jit(begin)
run_burst = jax.jit(annealing.run_burst, compiler_options=USUAL_PIPELINE)


def easing(floor=NEVER, spread=0.0, squeezes=False, discount=1.0):
    return Easing(*map(np.float32, (floor, 0.05, spread)), np.bool_(squeezes), np.float32(discount))


def burst(rounds, **eased):
    numbers = (2.0, 1.0, rounds, UNLIMITED)
    return annealing.Burst(TACTIC, *map(np.float32, numbers), easing=easing(**eased))


def searched(problem, rounds, **eased):
    """All problems are searched for crowds, so that they share a program."""
    instance = pad_problem(problem, *SIZE, every_rule=needs_fleet_path(problem))[0]
    instance.rules["shared_places"] = np.array(True)
    layout, progress = start(instance, link_routes(problem, instance, []), jax.random.key(0))
    built = run_burst(layout, progress.chain, burst(UNLIMITED))
    return instance, layout, built, run_burst(layout, built, burst(rounds, **eased))


def from_one_shop(seed, requests, couriers, limits=True):
    data = random_problem_dict(seed, requests, couriers, "euclidean")
    for request in data["requests"]:
        request["pickup"] = {"at": [0.5, 0.5]}
        request["delivery"] = {"at": request["delivery"]["at"], "latest": 200 if limits else None}
        request["backup_cost"] = 40
    limit = {"end": 150, "capacity": 40, "fixed_cost": 3} if limits else {}
    data["couriers"] = [{"id": f"c{n}", "origin": [n / 4, 0], **limit} for n in range(couriers)]
    return cs.from_dict(data)


PROBLEMS = {
    "euclidean": lambda seed: random_problem(seed, 40, 9, "euclidean"),
    "matrix": lambda seed: random_problem(seed, 40, 9, "matrix"),
    "one shop": lambda seed: from_one_shop(seed, 60, 9),
    "one ample route": lambda seed: from_one_shop(seed, 60, 1, limits=False),
    "fleet rules": lambda seed: random_problem(seed, 40, 9, "euclidean", FLEET_RULES),
}
EASINGS = {
    "true": {},
    "cheap": {"floor": 5},
    "spread": {"spread": 0.5},
    "squeezed": {"floor": 5, "squeezes": True},
    "rationed": {"discount": 0.2},
}


def routes_of(problem, instance, layout, chain):
    return to_host_routes(problem, instance, chains.best_routes(layout, chain))


def oracle_cost(oracle, routes):
    served = {stop % len(oracle.requests) for stops in routes for stop in stops}
    backup = sum(oracle.backup_cost(r) for r in range(len(oracle.requests)) if r not in served)
    return backup + sum(oracle.route_cost(*route) for route in enumerate(routes))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("prices", EASINGS)
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_books_of_a_hot_chain_agree_with_the_oracle(kind, prices, seed):
    problem = PROBLEMS[kind](seed)
    instance, layout, built, chain = searched(problem, 1000, **EASINGS[prices])
    oracle = Oracle(problem)
    first, best, current = (
        oracle_cost(oracle, routes_of(problem, instance, layout, each))
        for each in (built, chain, chain._replace(best=chain.table.successor))
    )
    assert best <= first < math.inf
    assert best < first or prices != "true"
    assert chain.tally.rounds == 1000
    assert chain.tally.gain == pytest.approx(first - best, abs=0.02)
    assert chain.excess == pytest.approx(current - best, abs=0.02)
    assert survey(layout, chain).cost == pytest.approx(current, abs=0.01)


@pytest.mark.parametrize("kind", ["euclidean", "one ample route"])
def test_undoing_rounds_leaves_the_timetable_as_if_computed_afresh(kind):
    _, layout, _, chain = searched(PROBLEMS[kind](1), 500)
    assert chain.table.is_ample.any() == (kind == "one ample route")  # so it is only patched
    fresh = jax.jit(chains.fill_table)(layout, chain.table)
    in_use = np.asarray(chain.table.successor)[: layout.first_destination] >= 0
    np.testing.assert_array_equal(chain.table.successor[:-1], chain.accepted[:-1])
    for name in "legs", "ahead", "wages", "visits":
        kept, computed = (
            np.asarray(getattr(table, name))[..., : layout.first_destination][..., in_use]
            for table in (chain.table, fresh)
        )
        np.testing.assert_allclose(kept, computed, rtol=1e-5, atol=1e-3)


# With the others, a route can get cheaper or come right by gaining a stop, which bounds overlook.
STEADY_RULES = [rule for rule in (*FLEET_RULES, "target") if rule not in ("breaks", "waiting_pay")]


def with_request(stops, own):
    for places in combinations_with_replacement(range(len(stops) + 1), len(own)):
        longer = list(stops)
        for place, stop in reversed(list(zip(places, own, strict=True))):
            longer.insert(place, stop)
        yield longer


@jax.jit
@as_one_kernel
def cheapest_cost(layout, table, request):
    everywhere = placement.Scope(*map(jax.numpy.asarray, (1e6, NEARBY_BLOCKS + 1, -1, 0.0, 1.0)))
    place = placement.cheapest_placement(
        layout, table, layout.slot[request], everywhere, np.uint32(0)
    )
    return jax.numpy.where(place.pickup_after < 0, math.inf, place.cost)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rules", [(), STEADY_RULES], ids=["basic", "fleet rules"])
def test_placement_finds_the_cheapest_of_all_insertions(rules, seed):
    data = random_problem_dict(seed, 30, 14, "euclidean", rules)
    for request in data["requests"] if rules else ():
        for stop in request.keys() & {"pickup", "delivery"}:
            request[stop]["setup"] = 1.5  # else a new stop may spare the next its longer set-up
    problem = cs.from_dict(data)
    instance, layout, _, chain = searched(problem, 100)
    oracle, count = Oracle(problem), problem.num_requests
    routes = [
        [stop for stop in stops if stop % count >= 12]
        for stops in routes_of(problem, instance, layout, chain)
    ]
    layout, progress = start(instance, link_routes(problem, instance, routes), jax.random.key(0))
    expected = [
        min(
            oracle.route_cost(courier, longer) - oracle.route_cost(courier, stops)
            for courier, stops in enumerate(routes)
            for longer in with_request(stops, problem.stops_of(r))
        )
        for r in range(12)
    ]
    assert min(expected) < math.inf
    firsts = [problem.stops_of(r)[0] // count * SIZE[0] + r for r in range(12)]
    found = [float(cheapest_cost(layout, progress.chain.table, node)) for node in firsts]
    assert found == pytest.approx(expected, abs=5e-3)


def test_linked_and_padded_routes_convert_both_ways():
    problem = random_problem(0, 3, 3, "euclidean")
    instance, routes = jax.device_put(to_instance(problem, 4, 4)), [[1, 0, 3, 4], [], [2, 5]]
    padded = pad_routes(problem, instance, routes, 8)
    linked = link(instance, padded)
    np.testing.assert_array_equal(linked.successor, link_routes(problem, instance, routes)[0])
    np.testing.assert_array_equal(unlink(instance, linked).stops, padded.stops)
    assert to_host_routes(problem, instance, linked) == routes


@pytest.mark.parametrize("kind", ["euclidean", "fleet rules"])
def test_the_largest_size_is_one_kernel_that_copies_no_table_of_legs(kind):
    """XLA treats long arrays in other ways, of which some fail inside a kernel."""
    instance = pad_problem(PROBLEMS[kind](0), 10_240, 2048, every_rule=kind != "euclidean")[0]
    instance.rules["shared_places"] = np.array(True)
    layout, progress = jax.eval_shape(begin, instance, None, jax.random.key(0))
    program = run_burst.lower(layout, progress.chain, burst(1)).compile().as_text()
    assert 'xla_cpu_small_call="true"' in program.split("\nENTRY")[1]
    # Such a copy would make a round's time grow with the problem, and XLA adds them silently.
    copy = r"f32\[{},{}\]\S* copy\(".format(*progress.chain.table.legs.shape)
    assert len(re.findall(copy, program)) == 1  # of the argument, before the first round
