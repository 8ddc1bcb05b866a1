"""Tools for scalar loops that XLA compiles about as well as a C compiler would."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.typing import ArrayLike

from crowdship_jax.routing.fusion import settled

T = TypeVar("T")
BLOCK = 32  # slots that one vector operation looks at
# LLVM vectorises a masked minimum only if the mask's filler is not the minimum's identity.
NO_KEY = np.uint32(2**31 - 1)
# While tracing for an accelerator: whether the enclosing loops are running for this element.
_is_live: ContextVar[ArrayLike | None] = ContextVar("is_live", default=None)


def as_one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """On CPU, compile `function` whole, and let `vmap` run it on one element after another.

    XLA otherwise dispatches every operation of a loop body on its own, which costs far more than
    a scalar operation does. `function` must not sort, scatter or draw from `jax.random`.
    """

    def whole(*arguments: Any) -> T:
        # jaxlib 0.10 aborts on a kernel with an unused parameter. So each is also a result, which
        # the barrier keeps, and is settled, or XLA would move a constant in and leave it idle.
        results = jax.jit(lambda *same: (function(*same), same))(*settled(arguments))
        results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(results)[0]

    def dispatch(*arguments: Any) -> T:
        # Not `lax.platform_dependent`: `vmap` would batch the unused branch too, which is slow.
        if traces_for_cpu():
            return jax.custom_batching.sequential_vmap(whole)(*arguments)
        return _while_live(True, function, *arguments)

    return dispatch


def _while_live(is_live: ArrayLike, function: Callable[..., T], *arguments: Any) -> T:
    token = _is_live.set(is_live)
    try:
        return function(*arguments)
    finally:
        _is_live.reset(token)


def loop(goes_on: Callable[[Any], Any], body: Callable[[Any], Any], carry: Any) -> Any:
    """`lax.while_loop`, safe to nest under `vmap`.

    There a body also runs for the elements that have finished, and its result is dropped. They
    edit their lists at will, so a loop inside might never end; it is switched off for them.
    """
    is_live = _is_live.get()
    if is_live is None:
        return lax.while_loop(goes_on, body, carry)

    def live_and_goes_on(carry: Any) -> Array:
        return jnp.logical_and(is_live, goes_on(carry))

    return lax.while_loop(
        live_and_goes_on, lambda c: _while_live(live_and_goes_on(c), body, c), carry
    )


def count(first: ArrayLike, end: ArrayLike, body: Callable[[Array, Any], Any], carry: Any) -> Any:
    """`lax.fori_loop` by way of `loop`."""
    start = jnp.asarray(first, np.int32), carry
    return loop(lambda c: c[0] < end, lambda c: (c[0] + 1, body(*c)), start)[1]


def traces_for_cpu() -> bool:
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def _indices(index: Sequence[ArrayLike]) -> list[Array]:
    # Unsigned indices spare the wrap-around of negative ones and half of the bounds check.
    return [lax.convert_element_type(part, np.uint32) for part in index]


def read(table: Array, *index: ArrayLike) -> Array:
    """`table[index]`, one value."""
    return lax.dynamic_slice(table, _indices(index), (1,) * table.ndim).reshape(())


def read_block(table: Array, row: int, block: Array) -> Array:
    """One block of slots from a row."""
    return lax.dynamic_slice(table, _indices((row, block * BLOCK)), (1, BLOCK)).reshape(BLOCK)


def write(table: Array, value: ArrayLike, *index: ArrayLike) -> Array:
    """`table.at[index].set(value)` without a scatter."""
    update = lax.convert_element_type(value, table.dtype).reshape((1,) * table.ndim)
    return lax.dynamic_update_slice(table, update, _indices(index))


def write_column(table: Array, values: Sequence[ArrayLike], slot: Array, first: int = 0) -> Array:
    for row, value in enumerate(values, first):
        table = write(table, value, row, slot)
    return table


def when(condition: Array, change: Callable[[T], T], value: T) -> T:
    """`change(value)` if `condition`, in place; `lax.cond` would copy the arrays."""
    carry = loop(lambda c: c[0], lambda c: (jnp.bool_(False), change(c[1])), (condition, value))
    return carry[1]


def keyed(values: Array, allowed: Array) -> Array:
    """Integers that order as the non-negative `values` do and hold their lane in the low bits."""
    return jnp.where(allowed, key_of(values) | lax.iota(np.uint32, BLOCK), NO_KEY)


def key_of(value: Array) -> Array:
    bits = lax.max(lax.bitcast_convert_type(value, np.int32), np.int32(0))
    return (bits & -BLOCK).astype(np.uint32)


def lane_of(key: Array) -> Array:
    return (key & (BLOCK - 1)).astype(np.int32)


def later(first: ArrayLike, second: ArrayLike) -> Array:
    """The maximum in one instruction; `jnp.maximum` spends three more on NaN."""
    return jnp.where(jnp.greater(first, second), first, second)


def sooner(first: ArrayLike, second: ArrayLike) -> Array:
    return jnp.where(jnp.less(first, second), first, second)


def scramble(seed: Array, stream: ArrayLike) -> Array:
    """32 random bits for each `stream` of a seed: MurmurHash3's finaliser on a Weyl sequence."""
    bits = seed + lax.convert_element_type(stream, np.uint32) * np.uint32(0x9E3779B9)
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def uniform(seed: Array, stream: ArrayLike) -> Array:
    """In [0, 1)."""
    return (scramble(seed, stream) >> 9).astype(np.int32).astype(np.float32) * np.float32(2**-23)


def below(seed: Array, stream: ArrayLike, limit: ArrayLike) -> Array:
    """A whole number in [0, limit); a fractional limit makes the last one rarer."""
    return (uniform(seed, stream) * limit).astype(np.int32)
