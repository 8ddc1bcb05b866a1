"""A solver compiled for one padded size and a number of lanes, on one device or sharded."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.solver import Outcome, Solver, Stretch
from crowdship_jax.solving.cache import enable_cache, is_first_time

LANES, SHARED = PartitionSpec("lanes"), PartitionSpec()


@dataclass(frozen=True)
class Lanes:
    """Runs made side by side: `each` under `vmap` on every one of the devices."""

    devices: tuple[Any, ...]
    each: int = 1

    @property
    def count(self) -> int:
        return len(self.devices) * self.each

    def stack(self, trees: list[Any]) -> Any:
        """A lone lane has no batch axis. Lanes beyond the trees repeat the last."""
        if self.count == 1:
            return trees[0]
        filled = trees + trees[-1:] * (self.count - len(trees))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *filled)

    def pick(self, tree: Any, lane: int) -> Any:
        return tree if self.count == 1 else jax.tree.map(lambda leaf: leaf[lane], tree)

    def sharding(self, spec: PartitionSpec) -> Any:
        if len(self.devices) == 1:
            return jax.sharding.SingleDeviceSharding(self.devices[0])
        return NamedSharding(self._mesh, spec)

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("lanes",))

    def spread(self, function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """`function(shared, own)` for every lane."""

        def lone(shared: Any, own: Any) -> Any:
            result = function(shared, jax.tree.map(lambda leaf: leaf[0], own))
            return jax.tree.map(lambda leaf: leaf[None], result)

        if self.count == 1:
            return function
        on_device = lone if self.each == 1 else jax.vmap(function, (None, 0))
        if len(self.devices) == 1:
            return on_device
        return jax.shard_map(
            on_device, mesh=self._mesh, in_specs=(SHARED, LANES), out_specs=LANES, check_vma=False
        )


def start_run(solver: Solver, _: None, own: tuple[Instance, Any, Any]) -> tuple[Instance, Any]:
    instance, routes, key_data = own
    key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
    return instance, solver.start(instance, routes, key)


def advance_run(
    solver: Solver, shared: tuple[Any, Stretch], own: tuple[Instance, Any]
) -> tuple[Any, Outcome]:
    (params, stretch), (instance, state) = shared, own
    state = solver.advance(params, instance, state, stretch)
    return (instance, state), solver.outcome(instance, state)


@dataclass(frozen=True)
class Program:
    start: Any  # (None, (instances, routes, keys)) -> runs
    advance: Any  # ((params, stretch), runs) -> (runs, outcomes); it donates the runs


_programs: dict[Any, Program] = {}


def program_for(
    solver: Solver,
    lanes: Lanes,
    signature: Hashable,
    example: Callable[[], tuple[Any, Any]],
    on_compile: Callable[[], None],
) -> tuple[Program, bool]:
    """The program and whether it had to be compiled or loaded now.

    `example()` gives shared and own arguments, whose shapes `signature` and the solver determine.
    """
    key = solver, lanes, signature
    if key in _programs:
        return _programs[key], False
    enable_cache()
    if is_first_time(repr(key)):
        on_compile()
    shared, own = example()
    by_lane, for_all = lanes.sharding(LANES), lanes.sharding(SHARED)
    placed: dict[str, Any] = {"in_shardings": (for_all, by_lane), "out_shardings": by_lane}
    start = jax.jit(lanes.spread(functools.partial(start_run, solver)), **placed).lower(None, own)
    advance = jax.jit(
        lanes.spread(functools.partial(advance_run, solver)), donate_argnums=1, **placed
    )
    program = Program(start.compile(), advance.lower(shared, start.out_info).compile())
    # The first call of each sets up its dispatch, which should not count against a time limit.
    jax.block_until_ready(program.advance(shared, program.start(None, own)))
    _programs[key] = program
    return program, True
