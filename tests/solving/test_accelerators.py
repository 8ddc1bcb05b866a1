"""What can be checked of an accelerator without one."""

from types import SimpleNamespace
from unittest import mock

import jax
import pytest

import crowdship_jax as cs
from crowdship_jax.search import kernel
from crowdship_jax.solving import batch, program
from crowdship_jax.solving.budget import stretch
from crowdship_jax.solving.methods import Size, compiled_method
from crowdship_jax.solving.runs import Attempt, lane_arguments
from tests.helpers import random_problem

PROBLEM = random_problem(0, 12, 4, "euclidean")


def traced(name, lanes, platforms):
    """The form that accelerators get."""
    method = compiled_method(name, None)
    runs = [Attempt(0, PROBLEM, (), chain) for chain in range(lanes.count)]
    own = lane_arguments(runs, method.size_for(PROBLEM), lanes, seed=0)[1]
    shared = method.params, stretch(50, 0, 1, 50, False)
    with mock.patch.object(kernel, "traces_for_cpu", lambda: False):
        return program.trace(method.solver, lanes, shared, own, platforms), shared, own


@pytest.mark.parametrize("name", ["search", "paper"])
def test_the_sharded_batch_solver_lowers_with_no_host_transfer(name):
    programs, _, _ = traced(name, program.Lanes(tuple(jax.devices()), each=2), ["cuda", "tpu"])
    module = "".join(part.mlir_module() for part in programs)
    assert "stablehlo.while" in module
    for word in "callback", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv", "xla_cpu":
        assert word not in module


def test_the_accelerators_vectorised_search_equals_the_cpus_loop(one_device):
    looped = cs.solve(PROBLEM, rounds=50, samples=3)
    lanes = program.Lanes(tuple(jax.devices()[:1]), each=3)
    programs, shared, own = traced("search", lanes, ["cpu"])
    assert "xla_cpu" not in programs[1].mlir_module()
    vectorised = program.Program(programs, lanes, shared, own)
    _, outcome = vectorised.advance(shared, vectorised.start(own))
    assert outcome.cost.min() == pytest.approx(looped.cost, rel=1e-5)


def test_a_set_too_large_for_an_accelerators_memory_runs_in_waves():
    gpus = (SimpleNamespace(platform="gpu"),) * 2
    few = batch._lanes(Size(64, 32, 0), "euclidean", 10, gpus)
    many = batch._lanes(Size(4096, 1024, 0), "matrix", 10**6, gpus)
    assert few.count >= 10
    assert many.each * 4 * (2 * (4096 + 1024)) ** 2 <= batch.LANE_MEMORY
