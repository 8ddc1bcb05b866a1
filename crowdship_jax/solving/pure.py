"""A whole solve as one pure function, for the caller's own `jit` and `vmap`."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.linked import LinkedRoutes, unlink
from crowdship_jax.routing.routes import Routes, empty_routes
from crowdship_jax.routing.solver import Stretch
from crowdship_jax.solving.methods import COMPILED, PolicyChoice, Size, compiled_method


class Solution(NamedTuple):
    """Unlike a `Plan`, it is priced in float32 and not checked on the host."""

    routes: Routes
    cost: Array  # []


def solve_instance(
    instance: Instance,
    key: Array,
    rounds: ArrayLike = 10_000,
    *,
    method: str = "search",
    policy: PolicyChoice = None,
    max_stops: int | None = None,
) -> Solution:
    """One whole episode. `rounds` may be traced; `paper` and `simple` end when they are done.

    Routes are padded to `max_stops`, by default room for every request on one route. Less makes
    the methods other than `search` quicker, but then a full route takes no more requests.
    """
    if method not in COMPILED:
        raise CrowdshipError(f"The method for instances must be one of {', '.join(COMPILED)}.")
    instance = jax.tree.map(jnp.asarray, instance)
    size = Size(
        instance.num_requests, instance.num_couriers, max_stops or 2 * instance.num_requests
    )
    chosen = compiled_method(method, policy).at_size(size)
    if chosen.only_size not in (None, size[:2]):
        raise CrowdshipError(
            f"The policy takes instances of {chosen.only_size} requests and couriers, not "
            f"{size[:2]}. Pad to that size, or train a policy for this one."
        )
    steps = jnp.asarray(rounds, jnp.int32)
    whole = Stretch(steps, jnp.float32(0), jnp.float32(1), jnp.maximum(steps, 1.0))
    width = 0 if method == "search" else size.max_stops
    state = chosen.solver.start(instance, empty_routes(size.couriers, width), key)
    state = chosen.solver.advance(chosen.params, instance, state, whole)
    routes, cost = chosen.solver.outcome(instance, state)[:2]
    return Solution(unlink(instance, routes) if isinstance(routes, LinkedRoutes) else routes, cost)
