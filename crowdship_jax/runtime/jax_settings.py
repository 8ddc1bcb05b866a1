"""Shield this package's code from the caller's JAX settings, and leave those as they are."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
NARROWER = {"float64": np.float32, "int64": np.int32, "uint64": np.uint32}


@contextlib.contextmanager
def standard_settings() -> Iterator[None]:
    """For code that places its own arrays on devices. It holds in this thread, for the block."""
    has_mesh = not jax.sharding.get_abstract_mesh().empty
    with (
        jax.set_mesh(None) if has_mesh else contextlib.nullcontext(),
        jax.transfer_guard("allow"),
        _standard_types(),
    ):
        yield


def shielded(function: Function) -> Function:
    """For a pure function that callers trace: it works in 32 bits, and XLA shards what it does."""

    @functools.wraps(function)
    def shield(*arguments: Any, **options: Any) -> Any:
        leaves, tree = jax.tree.flatten((arguments, options))
        arrays = {
            at: _narrow(leaf) for at, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)
        }

        def call(arrays: dict[int, jax.Array]) -> Any:
            given = [arrays.get(at, leaf) for at, leaf in enumerate(leaves)]
            arguments, options = jax.tree.unflatten(tree, given)
            return function(*arguments, **options)

        with _standard_types():
            if axes := jax.sharding.get_abstract_mesh().explicit_axes:
                return jax.sharding.auto_axes(call, axes=axes, out_sharding=jax.P())(arrays)
            return call(arrays)

    return cast(Function, shield)


@contextlib.contextmanager
def _standard_types() -> Iterator[None]:
    with (
        jax.enable_x64(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def _narrow(array: jax.Array) -> jax.Array:
    return array.astype(NARROWER[array.dtype.name]) if array.dtype.name in NARROWER else array
