"""Fixed-capacity padded routes: the paper's information array (section 3.2.1)."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

EMPTY = -1


class Routes(NamedTuple):
    """A request that stands on no route goes to the backup vehicle."""

    stops: Array  # [courier, position] int32 stop nodes in order, then EMPTY; origins are implied

    @property
    def lengths(self) -> Array:
        return jnp.sum(self.stops != EMPTY, axis=-1)


def empty_routes(num_couriers: int, max_stops: int) -> Routes:
    return Routes(jnp.full((num_couriers, max_stops), EMPTY, jnp.int32))
