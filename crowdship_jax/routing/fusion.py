"""Control over what XLA fuses on CPU."""

from __future__ import annotations

from typing import TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")


def settled(values: T) -> T:
    """Compute `values` once, here. XLA would otherwise redo the work inside each of their users."""

    def through_a_call(values: T) -> T:
        # XLA drops `lax.optimization_barrier` on CPU before it fuses, but cannot see into a call.
        return set_xla_metadata(jax.jit(lambda values: values)(values), inlineable="false")

    return jax.lax.platform_dependent(values, cpu=through_a_call, default=lambda values: values)
