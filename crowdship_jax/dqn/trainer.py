"""The training step, compiled and sharded over devices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from crowdship_jax.dqn import acting
from crowdship_jax.dqn.network import Params
from crowdship_jax.dqn.settings import Hyperparameters
from crowdship_jax.dqn.step import AXIS, Agent, TrainState, initial_state, train_chunk
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.devices import memory_bytes
from crowdship_jax.runtime.hosts import connect_hosts

EVALUATION_SEED = 2**32 - 1  # above every training seed


class Trainer:
    """The compiled functions of one agent on some devices; `get_trainer` shares them.

    - `init(seed) -> state`
    - `advance(state, hyperparameters, steps, new_row) -> state, report` donates `state`.
    - `evaluate(params, episodes) -> costs, returns` plays fixed problems greedily.

    `side_by_side` adds a leading axis of runs to seeds, hyperparameters, states and reports.
    """

    def __init__(self, agent: Agent, devices: tuple[Any, ...], side_by_side: bool) -> None:
        self.agent = agent
        self.devices = devices
        self.lanes_per_device = math.ceil(agent.algorithm.episodes / len(devices))
        init = partial(initial_state, agent, self.lanes_per_device * len(devices))
        chunk: Any = partial(train_chunk, agent)
        whole, by_lane = PartitionSpec(), PartitionSpec(AXIS)
        if side_by_side:
            # All runs share the step count, so that what depends on it stays a real branch.
            runs = TrainState(None, 0, 0, 0, 0, 0, 0)
            init = jax.vmap(init, out_axes=runs)  # type: ignore[assignment]
            chunk = jax.vmap(chunk, (runs, 0, None, None), (runs, 0))
            by_lane = PartitionSpec(None, AXIS)

        mesh = Mesh(np.array(devices), (AXIS,))
        specs = TrainState(whole, whole, whole, whole, by_lane, by_lane, by_lane)
        shardings = TrainState(*(NamedSharding(mesh, spec) for spec in specs))
        # Unchecked, so that environments need not mark which loop carries vary by device.
        chunk = jax.shard_map(
            chunk,
            mesh=mesh,
            in_specs=(specs, whole, whole, whole),
            out_specs=(specs, whole),
            check_vma=False,
        )
        on_cpu = devices[0].platform == "cpu"
        options = getattr(agent.env, "compiler_options", None) if on_cpu else None
        self.init = jax.jit(init, out_shardings=shardings)
        self.advance = jax.jit(
            chunk,
            donate_argnums=0,
            out_shardings=(shardings, NamedSharding(mesh, whole)),
            compiler_options=options,
        )
        self.evaluate = jax.jit(
            partial(_evaluate, agent), static_argnums=1, compiler_options=options
        )

    def start(self, seed: int | Sequence[int]) -> TrainState:
        """The first state, unless it cannot fit."""
        seeds = np.asarray(seed, np.uint32)
        needed = sum(
            math.prod(leaf.sharding.shard_shape(leaf.shape)) * leaf.dtype.itemsize
            for leaf in jax.tree.leaves(self.init.eval_shape(seeds))
        )
        if needed > (room := memory_bytes(self.devices)):
            raise CrowdshipError(
                f"The training state needs {needed / 1e9:,.1f} GB on each device, which has "
                f"{room / 1e9:,.1f} GB. Lower dqn.replay_size, dqn.episodes or network.hidden."
            )
        connect_hosts(self.devices)
        return self.init(seeds)


def get_trainer(
    agent: Agent, devices: Sequence[Any] | None = None, *, side_by_side: bool = False
) -> Trainer:
    """By default on all devices. One host leaves out those that would get no episode."""
    devices = jax.devices() if devices is None else devices
    if jax.process_count() == 1:
        devices = devices[: agent.algorithm.episodes]
    return _cached_trainer(agent, tuple(devices), side_by_side)


def as_arrays(hyper: Hyperparameters) -> Hyperparameters:
    """With fixed types, so that `1` for `1.0` compiles nothing."""
    floats: Any = Hyperparameters._make(np.float32(value) for value in hyper)
    return floats._replace(target_period=np.int32(hyper.target_period))


_cached_trainer = lru_cache(maxsize=16)(Trainer)


def _evaluate(agent: Agent, params: Params, episodes: int) -> tuple[Array, Array]:
    keys = jax.random.split(jax.random.key(np.uint32(EVALUATION_SEED)), episodes)
    q_values = partial(agent.network.apply, params)
    return acting.play_greedily(agent.env, agent.generator, q_values, keys)
