"""What can be known of the training step on accelerators, with none at hand."""

import re

import jax
import numpy as np
import pytest

from crowdship_jax.dqn.trainer import as_arrays, get_trainer
from crowdship_jax.training.api import make_agent, start_run
from crowdship_jax.training.config import load_config
from tests.compiling import USUAL_PIPELINE
from tests.training.processes import long_test

HOST_TRAFFIC = re.compile(r"callback|infeed|outfeed|stablehlo\.(send|recv)|_host\b")


def sharded_chunk(config, devices):
    trainer = get_trainer(make_agent(config), jax.devices()[:devices])
    state = trainer.init.eval_shape(np.uint32(0))
    return trainer.advance, (state, as_arrays(config.learning), np.int32(1), np.bool_(True))


def lowered_for_accelerators(function, arguments):
    return jax.export.export(function, platforms=["cuda", "tpu"])(*arguments)


@pytest.mark.parametrize("name", ["quick", "search"])
def test_the_step_lowers_for_cuda_and_tpu_with_no_host_traffic(name, monkeypatch):
    monkeypatch.setattr("crowdship_jax.search.kernel.traces_for_cpu", lambda: False)
    exported = lowered_for_accelerators(*sharded_chunk(load_config(name), 2))
    module = re.sub(r"(?m)^#loc.*$", "", exported.mlir_module())
    assert (exported.platforms, exported.nr_devices) == (("cuda", "tpu"), 2)
    assert "all_reduce" in module
    assert not HOST_TRAFFIC.search(module)


def test_host_traffic_would_be_noticed():
    talkative = jax.jit(lambda value: jax.debug.print("{}", value))
    assert HOST_TRAFFIC.search(talkative.lower(1).as_text())


def test_a_chunk_runs_with_transfers_forbidden(corridor):
    run = start_run(corridor(), jax.devices()[:1])
    inputs = as_arrays(run.hyper), np.int32(30), np.bool_(True)
    inputs = jax.device_put(inputs, run.state.step.sharding)
    with jax.transfer_guard("disallow_explicit"):
        state, _ = jax.block_until_ready(run.trainer.advance(run.state, *inputs))
    assert state.step == 30


def documented_bytes(config, devices):
    """The formula of docs/scaling.md."""
    requests, couriers, dqn = config.generator.requests, config.generator.couriers, config.dqn
    observation = 11 * requests + 8 * couriers
    widths = [observation, *config.network.hidden, 5]
    weights = np.dot(widths[:-1], widths[1:])
    replay = dqn.replay_size * (8 * observation + 10)
    episodes = dqn.episodes * (20_000 + 290 * requests + 2_000 * couriers)
    minibatch = dqn.batch_size * (8 * observation + 10 * sum(config.network.hidden))
    return (replay + episodes + minibatch) / devices + 20 * weights


def sized(requests, couriers, hidden, episodes, replay_size, batch_size):
    overrides = {
        "generator": {"requests": requests, "couriers": couriers},
        "network": {"hidden": hidden},
        "dqn": {"episodes": episodes, "replay_size": replay_size, "batch_size": batch_size},
    }
    return pytest.param("paper_medium", overrides, 1, marks=long_test)


@pytest.mark.parametrize(
    ("name", "overrides", "devices"),
    [
        ("quick", {}, 2),
        sized(50, 22, [512] * 6, 1, 15_000, 256),
        sized(50, 22, [512] * 6, 4096, 262_144, 256),
        sized(200, 70, [64], 1024, 4096, 256),
        sized(10, 4, [256, 256], 4096, 8192, 4096),
    ],
)
def test_the_memory_formula_agrees_with_the_compiler(name, overrides, devices):
    config = load_config(name, overrides)
    advance, arguments = sharded_chunk(config, devices)
    memory = advance.lower(*arguments).compile(USUAL_PIPELINE).memory_analysis()
    total = memory.argument_size_in_bytes + memory.temp_size_in_bytes
    print(
        f"formula {documented_bytes(config, devices) / 1e6:.0f} MB, compiler {total / 1e6:.0f} MB"
    )
    assert memory.alias_size_in_bytes > 0.999 * memory.output_size_in_bytes
    assert documented_bytes(config, devices) == pytest.approx(total, rel=0.2)
