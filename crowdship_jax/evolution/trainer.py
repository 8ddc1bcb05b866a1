"""The step of evolution strategies, compiled and sharded over devices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from crowdship_jax.evolution.settings import Evolution
from crowdship_jax.evolution.step import (
    AXIS,
    EvolutionState,
    Objective,
    Rates,
    evolve,
    initial_state,
)
from crowdship_jax.learning.interface import EVALUATION_SEED, Row
from crowdship_jax.learning.networks import Params
from crowdship_jax.runtime.hosts import connect_hosts


class Generation(NamedTuple):
    sums: Array
    is_finite: Array


class EvolutionTrainer:
    """Evaluation plays through the training step too, which spares a second compilation."""

    learns_at_once = True

    def __init__(self, objective: Objective, pairs: int, devices: tuple[Any, ...]) -> None:
        self.objective, self.pairs, self.devices = objective, pairs, devices
        mesh, whole = Mesh(np.array(devices), (AXIS,)), PartitionSpec()
        # On a CPU core one episode after another is quicker than `vmap`.
        step = partial(evolve, objective, devices[0].platform != "cpu")

        def chunk(state: Any, rates: Rates, steps: Array, new_row: Array, is_test: Array) -> Any:
            state = state._replace(sums=jnp.where(new_row, 0, state.sums))
            state = jax.lax.fori_loop(0, steps, lambda _, s: step(rates, is_test, s), state)
            is_finite = jnp.isfinite(state.learner.centre).all() & jnp.isfinite(state.sums).all()
            return state, Generation(state.sums, is_finite)

        everywhere = NamedSharding(mesh, whole)
        sharded = jax.shard_map(chunk, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
        self.advance = jax.jit(sharded, out_shardings=everywhere)
        self._state_at = jax.jit(partial(initial_state, pairs=pairs), out_shardings=everywhere)
        self._baselines: dict[int, np.ndarray] = {}

    def start(self, seed: int, params: Params | None = None) -> EvolutionState:
        connect_hosts(self.devices)
        network_key, key = jax.random.split(jax.random.key(np.uint32(seed)))
        if params is None:
            params = self.objective.first_params(network_key)
        return self._start_at(params, key)

    def _start_at(self, params: Params, key: Array) -> EvolutionState:
        return self._state_at(jax.tree.map(np.asarray, params), key)

    def make_steps(
        self, state: EvolutionState, hyper: Evolution, steps: int, new_row: bool
    ) -> tuple[EvolutionState, Generation]:
        rates = Rates._make(np.float32(getattr(hyper, name)) for name in Rates._fields)
        return self.advance(state, rates, np.int32(steps), np.bool_(new_row), np.False_)

    def row(self, step: int, report: Generation, previous: Row) -> Row:
        steps, costs, differences = map(float, report.sums)
        row = {"step": step, "episodes": 2 * self.pairs * step}
        return row | {"cost": costs / steps, "difference": differences / steps} if steps else row

    def evaluation(self, params: Params, episodes: int) -> Row:
        if episodes not in self._baselines:
            self._baselines[episodes] = self.costs(self.objective.baseline(), episodes)
        costs = self.costs(params, episodes)
        return {
            "eval_cost": float(costs.mean()),
            "eval_baseline": float(self._baselines[episodes].mean()),
            "eval_costs": costs.tolist(),
        }

    def costs(self, params: Params, episodes: int) -> np.ndarray:
        """On problems that are the same for every seed."""
        state = self._start_at(params, jax.random.key(np.uint32(EVALUATION_SEED)))
        still, costs = Rates._make([np.float32(0)] * len(Rates._fields)), list[float]()
        while len(costs) < episodes:
            state, _ = self.advance(state, still, np.int32(1), np.True_, np.True_)
            costs += np.asarray(state.costs).tolist()
        return np.array(costs[:episodes])


def get_evolution_trainer(
    objective: Objective, pairs: int, devices: Sequence[Any] | None = None
) -> EvolutionTrainer:
    devices = jax.devices() if devices is None else devices
    if jax.process_count() == 1:
        devices = devices[: 2 * pairs]
    return _cached_trainer(objective, pairs, tuple(devices))


_cached_trainer = lru_cache(maxsize=4)(EvolutionTrainer)
