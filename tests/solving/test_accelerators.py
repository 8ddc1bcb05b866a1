"""What can be checked of an accelerator without one."""

import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from crowdship_jax.solving import batch, program
from crowdship_jax.solving.budget import stretch
from crowdship_jax.solving.methods import Size, compiled_method
from crowdship_jax.solving.runs import Run, lane_arguments
from tests.helpers import random_problem

PROBLEM = random_problem(0, 12, 4, "euclidean")


def batch_solver(name, lanes):
    method = compiled_method(name, None)
    runs = [Run(0, PROBLEM, (), chain) for chain in range(lanes.count)]
    own = lane_arguments(runs, method.size_for(PROBLEM), lanes, seed=0)[1]

    def solve(shared, own):
        runs = lanes.spread(functools.partial(program.start_run, method.solver))(None, own)
        return lanes.spread(functools.partial(program.advance_run, method.solver))(shared, runs)[1]

    return jax.jit(solve), ((method.params, stretch(50, 0, 1, 50, False)), own)


@pytest.mark.parametrize("name", ["search", "paper"])
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_sharded_batch_solver_lowers_with_no_host_transfer(name, platform):
    solve, arguments = batch_solver(name, program.Lanes(tuple(jax.devices()), each=2))
    module = jax.export.export(solve, platforms=[platform])(*arguments).mlir_module()
    assert "stablehlo.while" in module
    for word in "callback", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv", "xla_cpu":
        assert word not in module


def test_the_accelerators_vectorised_search_equals_the_cpus_loop(monkeypatch):
    lanes = program.Lanes(tuple(jax.devices()[:1]), each=3)
    solve, arguments = batch_solver("search", lanes)
    looped = solve(*arguments)
    jax.clear_caches()
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *args, cpu, default: default(*args))
    solve, arguments = batch_solver("search", lanes)
    assert "xla_cpu" not in solve.lower(*arguments).as_text()
    vectorised = solve(*arguments)
    jax.clear_caches()
    np.testing.assert_allclose(vectorised.cost, looped.cost, rtol=1e-5)


def test_a_set_too_large_for_an_accelerators_memory_runs_in_waves():
    gpus = (SimpleNamespace(platform="gpu"),) * 2
    few = batch._lanes(Size(64, 32, 0), "euclidean", 10, gpus)
    many = batch._lanes(Size(4096, 1024, 0), "matrix", 10**6, gpus)
    assert few.count >= 10
    assert many.each * 4 * (2 * (4096 + 1024)) ** 2 <= batch.LANE_MEMORY
