"""A solver compiled for one padded size and a number of lanes, on one device or sharded."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.export import Exported
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from crowdship_jax.routing.solver import Outcome, Solver
from crowdship_jax.solving.cache import store_programs, stored_programs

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

    def jit(self, function: Callable[..., Any], **options: Any) -> Any:
        """For a function of shared and of own arguments."""
        by_lane, for_all = self.sharding(LANES), self.sharding(SHARED)
        return jax.jit(function, in_shardings=(for_all, by_lane), out_shardings=by_lane, **options)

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


def trace(
    solver: Solver, lanes: Lanes, shared: Any, own: Any, platforms: list[str]
) -> list[Exported]:
    """`start(own)` and `advance(shared, runs)`, on flat lists of arrays so that they can be stored.

    `own` is each lane's (instance, routes, key data), and `shared` is (params, stretch).
    """
    trees = {"shared": jax.tree.structure(shared), "own": jax.tree.structure(own)}

    def start(_: None, leaves: list[Any]) -> list[Any]:
        instance, routes, key_data = jax.tree.unflatten(trees["own"], leaves)
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
        leaves, trees["run"] = jax.tree.flatten((instance, solver.start(instance, routes, key)))
        return leaves

    def advance(shared: list[Any], leaves: list[Any]) -> tuple[list[Any], list[Any]]:
        params, stretch = jax.tree.unflatten(trees["shared"], shared)
        instance, state = jax.tree.unflatten(trees["run"], leaves)
        state = solver.advance(params, instance, state, stretch)
        outcome = jax.tree.leaves(solver.outcome(instance, state))
        return jax.tree.leaves((instance, state)), list(map(jax.numpy.asarray, outcome))

    def exported(function: Callable[..., Any], *arguments: Any) -> Exported:
        return jax.export.export(lanes.jit(lanes.spread(function)), platforms=platforms)(*arguments)

    starting = exported(start, None, jax.tree.leaves(own))
    return [starting, exported(advance, jax.tree.leaves(shared), _results(starting))]


def _results(program: Exported) -> list[Any]:
    return [jax.ShapeDtypeStruct(result.shape, result.dtype) for result in program.out_avals]


class Program:
    def __init__(self, traced: list[Exported], lanes: Lanes, shared: Any, own: Any) -> None:
        start, advance = traced
        self._routes = type(own[1])
        donating = lanes.jit(advance.call, donate_argnums=1)
        with ThreadPoolExecutor(1) as beside:
            starting = beside.submit(
                lanes.jit(start.call).lower(None, jax.tree.leaves(own)).compile
            )
            self._advance = donating.lower(jax.tree.leaves(shared), _results(start)).compile()
        self._start = starting.result()
        # The first call of each sets up its dispatch, which should not count against a time limit.
        jax.block_until_ready(self.advance(shared, self.start(own)))

    def start(self, own: Any) -> list[Any]:
        return self._start(None, jax.tree.leaves(own))

    def advance(self, shared: Any, runs: list[Any]) -> tuple[list[Any], Outcome]:
        """It donates `runs`."""
        runs, (routes, *figures) = self._advance(jax.tree.leaves(shared), runs)
        return runs, Outcome(self._routes(routes), *figures)


_programs: dict[Any, Program] = {}


def program_for(
    solver: Solver,
    lanes: Lanes,
    signature: Hashable,
    example: Callable[[], tuple[Any, Any]],
    on_compile: Callable[[], None],
) -> tuple[Program, bool]:
    """The program, and whether it had to be compiled or loaded now.

    `example()` gives shared and own arguments, whose shapes `signature` and the solver determine.
    """
    key = solver, lanes, signature
    if key in _programs:
        return _programs[key], False
    shared, own = example()
    traced = stored_programs(repr(key))
    if traced is None:
        on_compile()
        with jax.default_device(lanes.devices[0]):
            traced = trace(solver, lanes, shared, own, [jax.export.default_export_platform()])
        store_programs(repr(key), traced)
    _programs[key] = Program(traced, lanes, shared, own)
    return _programs[key], True
