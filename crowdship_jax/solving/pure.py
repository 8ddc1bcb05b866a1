"""A whole solve as one pure function, for the caller's own `jit` and `vmap`."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.linked import LinkedRoutes, unlink
from crowdship_jax.routing.optional import ARRAYS, with_shared_places
from crowdship_jax.routing.routes import Routes, empty_routes
from crowdship_jax.routing.solver import Stretch
from crowdship_jax.runtime.jax_settings import shielded
from crowdship_jax.solving.methods import METHODS, CompiledMethod
from crowdship_jax.solving.sizes import Size
from crowdship_jax.solving.solvers import PolicyChoice


class Solution(NamedTuple):
    """Unlike a `Plan`, it is priced in float32 and not checked on the host."""

    routes: Routes
    cost: Array  # []


@shielded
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
    chosen = METHODS.get(method)
    if not isinstance(chosen, CompiledMethod):
        names = [name for name, other in METHODS.items() if isinstance(other, CompiledMethod)]
        raise CrowdshipError(f"The method for instances must be one of {', '.join(names)}.")
    rules = {ARRAYS[key].rule if key in ARRAYS else key for key in instance.rules} - {""}
    chosen.check_rules(rules, "this instance")
    if chosen.links_routes:  # whether any stops share a place is not known while tracing
        instance = instance.replace(rules=with_shared_places(instance.rules))
    instance = jax.tree.map(jnp.asarray, instance)
    width = 0 if chosen.links_routes else max_stops or 2 * instance.num_requests
    size = Size(instance.num_requests, instance.num_couriers, width)
    loaded = chosen.load(policy, 1)
    if loaded.only_size not in (None, size[:2]):
        raise CrowdshipError(
            f"The policy takes instances of {loaded.only_size} requests and couriers, not "
            f"{size[:2]}. Pad to that size, or train a policy for this one."
        )
    solver, steps = loaded.for_size(size), jnp.asarray(rounds, jnp.int32)
    whole = Stretch(steps, jnp.float32(0), jnp.float32(1), jnp.maximum(steps, 1.0))
    state = solver.start(instance, empty_routes(size.couriers, width), key)
    state = solver.advance(loaded.params, instance, state, whole)
    routes, cost = solver.outcome(instance, state)[:2]
    return Solution(unlink(instance, routes) if isinstance(routes, LinkedRoutes) else routes, cost)


@shielded
def solve_instances(
    instances: Instance, method: str, policy: PolicyChoice, rounds: Any, seed: Any, samples: int
) -> Solution:
    """`solve_batch` for a stacked `Instance`."""
    if jnp.ndim(instances.weight) != 2:
        raise CrowdshipError("solve_batch takes a batch of instances; for one, use solve_instance.")
    budget = {} if rounds is None else {"rounds": rounds}

    def best_of_samples(instance: Instance) -> Solution:
        def sample(key: Array) -> Solution:
            return solve_instance(instance, key, **budget, method=method, policy=policy)

        keys = jax.random.split(jax.random.key(seed), samples)
        if samples == 1:
            return sample(keys[0])
        solutions = jax.vmap(sample)(keys)
        return jax.tree.map(lambda field: field[jnp.argmin(solutions.cost)], solutions)

    return jax.vmap(best_of_samples)(instances)
