"""Frozen dataclasses that JAX maps over and `flax.serialization` stores."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)
STATIC = {"static": True, "pytree_node": False}  # a field's metadata, in JAX's and Flax's words

_tells_flax = True


def skip_flax_serialization() -> None:
    """For a command, which never uses it. Importing Flax would be a tenth of a short solve."""
    global _tells_flax
    _tells_flax = False


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(kind: Class) -> Class:
    """As `flax.struct.dataclass`, which adds `replace`."""
    if _tells_flax:
        from flax import struct

        return struct.dataclass(kind)
    import jax

    frozen: Any = dataclasses.dataclass(frozen=True)(kind)
    frozen.replace = dataclasses.replace
    return jax.tree_util.register_dataclass(frozen)
