"""What can be checked of an accelerator without one."""

from types import SimpleNamespace
from unittest import mock

import jax
import pytest

import crowdship_jax as cs
from crowdship_jax.search import kernel
from crowdship_jax.solving import program, waves
from crowdship_jax.solving.budget import stretch
from crowdship_jax.solving.lanes import Lanes
from crowdship_jax.solving.methods import METHODS
from crowdship_jax.solving.runs import lane_arguments
from crowdship_jax.solving.sizes import Size
from tests.helpers import ALL_RULES, random_problem

PROBLEM = random_problem(0, 12, 4, "euclidean")
SIZES = {"search": Size(64, 32, 0), "paper": Size(50, 22, 32)}


def traced(name, lanes, problem=PROBLEM):
    """The two steps in the form that accelerators get, and their arguments."""
    loaded, size = METHODS[name].load(None, 1), SIZES[name]
    runs = [waves.Attempt(0, problem, (), chain) for chain in range(lanes.count)]
    own = lane_arguments(runs, size, lanes, seed=0)[1]
    shared = loaded.params, stretch(50, 0, 1, 50, False)
    start, advance = program.jitted_steps(loaded.for_size(size), lanes)
    with mock.patch.object(kernel, "traces_for_cpu", lambda: False):
        start = start.trace(None, own)
        return start, advance.trace(shared, program.shapes_of(start.out_info)), shared, own


@pytest.mark.parametrize(("name", "rules"), [("search", ()), ("search", ALL_RULES), ("paper", ())])
def test_the_sharded_batch_solver_lowers_with_no_host_transfer(name, rules):
    problem = random_problem(0, 12, 4, "euclidean", rules)
    steps = traced(name, Lanes(tuple(jax.devices()), each=2), problem)[:2]
    module = "".join(step.lower(lowering_platforms=("cuda", "tpu")).as_text() for step in steps)
    assert "stablehlo.while" in module
    for word in "callback", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv", "xla_cpu":
        assert word not in module


def test_the_accelerators_vectorised_search_equals_the_cpus_loop(one_device):
    looped = cs.solve(PROBLEM, rounds=50, samples=3)
    start, advance, shared, own = traced("search", Lanes(tuple(jax.devices()[:1]), each=3))
    advance = advance.lower()
    assert "xla_cpu" not in advance.as_text()
    _, outcome = advance.compile()(shared, start.lower().compile()(None, own))
    assert outcome.cost.min() == pytest.approx(looped.cost, rel=1e-5)


def test_a_set_too_large_for_an_accelerators_memory_runs_in_waves():
    gpus = (SimpleNamespace(platform="gpu"),) * 2
    few = waves.lanes_for(Size(64, 32, 0), "euclidean", 10, gpus)
    many = waves.lanes_for(Size(4096, 1024, 0), "matrix", 10**6, gpus)
    assert few.count >= 10
    assert many.each * 4 * (2 * (4096 + 1024)) ** 2 <= waves.LANE_MEMORY
