"""Runs made side by side, under `vmap` and sharded over devices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

LANES, SHARED = PartitionSpec("lanes"), PartitionSpec()


@dataclass(frozen=True)
class Lanes:
    """A lane makes one run. Every one of the devices has `each`, under `vmap`."""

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
            # Newer releases of JAX warn of the class, and older ones lack the function.
            make = getattr(jax.sharding, "make_single_device_sharding", None)
            return (make or jax.sharding.SingleDeviceSharding)(self.devices[0])
        return NamedSharding(self._mesh, spec)

    def jit(self, function: Callable[..., Any], **options: Any) -> Any:
        """`function(shared, own)` for every lane, jitted."""
        by_lane, for_all = self.sharding(LANES), self.sharding(SHARED)
        spread = self._spread(function)
        return jax.jit(spread, in_shardings=(for_all, by_lane), out_shardings=by_lane, **options)

    @property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("lanes",))

    def _spread(self, function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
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
