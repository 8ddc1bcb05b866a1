"""What a training step costs beside a bare update, and what 4,096 episodes need."""

from __future__ import annotations

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from crowdship_jax.runtime.devices import describe_devices
from crowdship_jax.training.api import make_agent, start_run
from crowdship_jax.training.config import Config, load_config

WIDE = {"dqn.episodes": 4096, "dqn.replay_size": 32 * 4096}


def run() -> dict[str, float]:
    figures = step_overhead(load_config("paper_medium"))
    wide = load_config("paper_medium", WIDE)
    if jax.default_backend() == "cpu":
        # A process's peak memory never falls, so measure in one that has done nothing else.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            figures |= fresh.submit(throughput_and_memory, wide).result()
    else:
        figures |= throughput_and_memory(wide)
    print(f"Training with paper_medium on {describe_devices(jax.devices())}")
    for label, value in {
        "training step, 1 episode (ms)": f"{figures['step_ms']:.2f}",
        "bare update (ms)": f"{figures['bare_update_ms']:.2f}",
        "step / bare update, median of pairs": f"{figures['step_over_bare_update']:.2f}",
        "4,096 episodes: transitions a second": f"{figures['transitions_per_second']:,.0f}",
        "4,096 episodes: peak memory (GB)": f"{figures['peak_gb']:.2f}",
    }.items():
        print(f"  {label:<38}{value:>10}")
    return figures


def step_overhead(config: Config, steps: int = 40, repeats: int = 9) -> dict[str, float]:
    """The two are timed in turns, so that a change in the machine's load hits both."""
    training, bare = _training_steps(config, jax.devices()[:1]), _bare_updates(config)
    training(config.dqn.warm_up_steps + 1)
    bare(1)
    pairs = [(_seconds(training, steps), _seconds(bare, steps)) for _ in range(repeats)]
    return {
        "step_ms": 1000 * statistics.median(step for step, _ in pairs) / steps,
        "bare_update_ms": 1000 * statistics.median(update for _, update in pairs) / steps,
        "step_over_bare_update": statistics.median(step / update for step, update in pairs),
    }


def throughput_and_memory(config: Config) -> dict[str, float]:
    """Over one whole episode in each lane. On a CPU the peak is the process's, compiler and all."""
    training, steps = _training_steps(config, jax.devices()), config.env.max_steps
    training(1)
    seconds = _seconds(training, steps)
    process_peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    process_peak *= 1 if sys.platform == "darwin" else 1024
    peak = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", process_peak)
    return {"transitions_per_second": steps * config.dqn.episodes / seconds, "peak_gb": peak / 1e9}


def _training_steps(config: Config, devices: list[Any]) -> Callable[[int], Any]:
    run = start_run(config, devices)

    def advance(steps: int) -> Any:
        run.state, report = run.trainer.make_steps(run.state, config.learning, steps, True)
        return report

    return advance


def _bare_updates(config: Config) -> Callable[[int], Any]:
    """Eq. 21 and stock Adam on ready-made minibatches: no environment, replay or metrics."""
    agent, adam = make_agent(config), optax.adam(config.learning.learning_rate)
    q_values: Any = agent.network.apply
    key, size = jax.random.key(0), config.dqn.batch_size
    # Several, or the compiler would lift the target network's pass out of the loop.
    batches = jax.random.uniform(key, (4, 2, size, agent.observation_size))
    actions = jax.nn.one_hot(jnp.arange(size) % agent.network.actions, agent.network.actions)
    target_params, params = (agent.network.init(key, batches[0, 0]) for _ in range(2))
    carry = (params, adam.init(params))

    def loss(params: Any, target_params: Any, batch: Array) -> Array:
        target = 1 + config.learning.discount * q_values(target_params, batch[1]).max(-1)
        return optax.huber_loss((q_values(params, batch[0]) * actions).sum(-1), target).mean()

    @partial(jax.jit, donate_argnums=0)
    def updates(carry: Any, target_params: Any, batches: Array, steps: int) -> Any:
        def update(step: Array, carry: Any) -> Any:
            slope = jax.grad(loss)(carry[0], target_params, batches[step % len(batches)])
            change, moments = adam.update(slope, carry[1])
            return optax.apply_updates(carry[0], change), moments

        return jax.lax.fori_loop(0, steps, update, carry)

    def advance(steps: int) -> Any:
        nonlocal carry
        carry = updates(carry, target_params, batches, steps)
        return carry

    return advance


def _seconds(work: Callable[[int], Any], steps: int) -> float:
    began = time.perf_counter()
    jax.block_until_ready(work(steps))
    return time.perf_counter() - began
