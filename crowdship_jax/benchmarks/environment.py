"""Steps a second of the paper's environment, beside a plain-Python one."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from crowdship_jax.envs.paper import PaperEnv, PaperState
from crowdship_jax.routing.generator import Generator
from crowdship_jax.runtime.devices import describe_devices

EPISODES = (1, 64, 1024, 4096)
ACTION_SHARES = (0.6, 0.1, 0.1, 0.1, 0.1)  # about 50 insertions in 85 steps, as a good policy makes
ORACLE_EPISODES = 16


def run(oracle: Callable[..., Any], episodes: Sequence[int] = EPISODES) -> dict[str, float]:
    """Whole episodes of 50 × 22 with random actions and every observation computed.

    `oracle(instance, env)` gives an episode in plain Python, which has `step(action)`.
    """
    env, generator = PaperEnv(), Generator()
    figures = {f"episodes_{count}": _compiled_speed(env, generator, count) for count in episodes}
    rows = {f"{count:,} side by side": figures[f"episodes_{count}"] for count in episodes}
    print(f"Environment steps a second at 50 × 22 on {describe_devices(jax.devices())}")
    best = max(figures.values())
    rows["plain Python"] = figures["oracle"] = _oracle_speed(oracle, env, generator)
    rows["best / plain Python"] = figures["best_over_oracle"] = best / figures["oracle"]
    for label, value in rows.items():
        print(f"  {label:<22}{value:>12,.{0 if value >= 100 else 1}f}")
    return figures


def _compiled_speed(env: PaperEnv, generator: Generator, count: int) -> float:
    def play(states: PaperState, observations: Array, actions: Array) -> Any:
        def step(carry: Any, action: Array) -> Any:
            states, time_steps = jax.vmap(env.step)(carry[0], action)
            # Summed up, or the compiler could skip all but the last observation.
            return (states, carry[1] + time_steps.observation), time_steps.reward

        return jax.lax.scan(step, (states, observations), actions)

    keys = jax.random.split(jax.random.key(0), count)
    states, first = jax.jit(jax.vmap(lambda key: env.reset(generator(key), key)))(keys)
    arguments = states, first.observation, _actions(env, count).T
    # Episodes are shared out over the devices, as in training.
    mesh = Mesh(np.array(jax.devices()[: math.gcd(count, jax.device_count())]), ("episodes",))
    each, by_step = PartitionSpec("episodes"), PartitionSpec(None, "episodes")
    specs = each, each, by_step
    sharded = jax.shard_map(
        play, mesh=mesh, in_specs=specs, out_specs=(each, by_step), check_vma=False
    )
    arguments = jax.device_put(arguments, tuple(NamedSharding(mesh, spec) for spec in specs))
    compiled = jax.jit(sharded).lower(*arguments).compile()
    return (
        count * env.max_steps / _median_seconds(lambda: jax.block_until_ready(compiled(*arguments)))
    )


def _oracle_speed(oracle: Any, env: PaperEnv, generator: Generator) -> float:
    keys = jax.random.split(jax.random.key(0), ORACLE_EPISODES)
    instances = list(map(jax.jit(generator), keys))
    seconds = 0.0
    for instance, actions in zip(instances, _actions(env, len(keys)).tolist(), strict=True):
        episode = oracle(instance, env)
        began = time.perf_counter()
        for action in actions:
            episode.step(action)
        seconds += time.perf_counter() - began
    return len(keys) * env.max_steps / seconds


def _actions(env: PaperEnv, count: int) -> np.ndarray:
    shape = (count, env.max_steps)
    return np.random.default_rng(0).choice(len(ACTION_SHARES), shape, p=ACTION_SHARES)


def _median_seconds(work: Callable[[], Any], patience: float = 1.0) -> float:
    seconds: list[float] = []
    while sum(seconds) < patience:
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))
