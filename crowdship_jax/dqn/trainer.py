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
from crowdship_jax.dqn.settings import Hyperparameters
from crowdship_jax.dqn.step import AXIS, Agent, Report, TrainState, initial_state, train_chunk
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.interface import EVALUATION_SEED, Row
from crowdship_jax.learning.networks import Params
from crowdship_jax.runtime.devices import memory_bytes
from crowdship_jax.runtime.hosts import connect_hosts


class Trainer:
    """The compiled functions of one agent on some devices; `get_trainer` shares them.

    - `init(seed) -> state`
    - `advance(state, hyperparameters, steps, new_row) -> state, report` donates `state`.
    - `evaluate(params, episodes) -> costs, returns` plays fixed problems greedily.

    `side_by_side` adds a leading axis of runs to seeds, hyperparameters, states and reports.
    """

    learns_at_once = False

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
        self.init = jax.jit(init, out_shardings=shardings)
        self.advance = jax.jit(
            chunk,
            donate_argnums=0,
            out_shardings=(shardings, NamedSharding(mesh, whole)),
        )
        self.evaluate = jax.jit(partial(_evaluate, agent), static_argnums=1)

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

    def make_steps(
        self, state: TrainState, hyper: Hyperparameters, steps: int, new_row: bool
    ) -> tuple[TrainState, Report]:
        return self.advance(state, as_arrays(hyper), np.int32(steps), np.bool_(new_row))

    def evaluation(self, params: Params, episodes: int) -> Row:
        costs, returns = jax.device_get(self.evaluate(params, episodes))
        return {
            "eval_cost": float(costs.mean()),
            "eval_return": float(returns.mean()),
            "eval_costs": costs.tolist(),
        }

    def row(self, step: int, report: Report, previous: Row) -> Row:
        fit, tally = jax.tree.map(lambda sums: np.asarray(sums, float), (report.fit, report.tally))
        transitions = tally.actions.sum()
        shares = (tally.actions / transitions).tolist()
        row = {
            "step": step,
            "transitions": step * self.agent.algorithm.episodes,
            "episodes": previous.get("episodes", 0) + int(tally.episodes),
            "cutoffs": previous.get("cutoffs", 0) + int(tally.cutoffs),
            "epsilon": float(report.epsilon),
            "reward": float(tally.reward / transitions),
            "cumulative_penalty": previous.get("cumulative_penalty", 0.0) + float(tally.penalty),
            "action_shares": dict(zip(self.agent.env.action_names, shares, strict=True)),
        }
        if fit.updates:
            row |= {
                "loss": float(fit.loss / fit.updates),
                "mean_q": float(fit.mean_q / fit.updates),
            }
        if tally.episodes:
            row["return"] = float(tally.returns / tally.episodes)
        return row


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
