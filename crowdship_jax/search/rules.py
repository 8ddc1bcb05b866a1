"""The optional rules that the search knows. Each is compiled away unless an instance uses it."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.optional import ARRAYS
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.kernel import later, read

SUPPORTED = frozenset(array.rule for array in ARRAYS.values()) - {""}
UNDROPPABLE = 4 * NEVER  # as a backup cost: beyond the allowance of any round

RuleFacts = dict[str, Array]  # [slot] each, but for the mask `may_carry`


def rule_facts(instance: Instance, node: Array) -> RuleFacts:
    """What the kernel reads of the rules in use. `node` is each slot's."""
    rules, requests = instance.rules, instance.num_requests
    is_stop, facts = node < 2 * requests, {}
    if "target" in rules:
        facts["target"] = jnp.where(is_stop, rules["target"][node], NEVER)
        facts["late_cost"] = jnp.where(is_stop, rules["late_cost"][node], 0)
    if "may_carry" in rules:
        # Anyone may visit what is no stop: that is the last row.
        facts["may_carry"] = jnp.pad(rules["may_carry"], ((0, 1), (0, 0)), constant_values=True)
        facts["request"] = jnp.where(is_stop, node % requests, requests)
        facts["courier"] = node - 2 * requests
    return facts


def may_visit(facts: RuleFacts, origin: Array, slot: Array) -> ArrayLike:
    if "may_carry" not in facts:
        return np.True_
    return read(facts["may_carry"], read(facts["request"], slot), read(facts["courier"], origin))


def has_targets(facts: RuleFacts) -> bool:
    return "target" in facts


def late_cost(facts: RuleFacts, slot: Array, departure: Array) -> Array:
    """Of finishing a stop at `departure`, which may be a vector."""
    return read(facts["late_cost"], slot) * later(departure - read(facts["target"], slot), 0)


def is_on_board(instance: Instance) -> Array:
    """[request] Its pickup is a stand-in, which only fits right behind its courier's origin."""
    if "on_board" not in instance.rules:
        return jnp.zeros(instance.num_requests, bool)
    return instance.rules["on_board"] > 0


def with_bags(instance: Instance, routes: LinkedRoutes) -> LinkedRoutes:
    """Put the parcels on board that `routes` lacks first on their routes, in their bags' order."""
    if "on_board" not in instance.rules:
        return routes
    count, successor = instance.num_requests, routes.successor
    is_missing = is_on_board(instance) & (successor[:count] == EMPTY)
    nowhere = len(successor)
    origin = jnp.where(is_missing, instance.origin(instance.rules["may_carry"].argmax(1)), nowhere)
    request = jnp.lexsort((instance.rules["on_board"], origin))
    origin, following = origin[request], jnp.roll(request, -1)
    goes_on = jnp.diff(origin, append=-1) == 0
    first = request[jnp.searchsorted(origin, origin)]
    is_missing = origin < nowhere
    links = [
        (origin, first),
        (request, jnp.where(goes_on, following, first + count)),
        (request + count, jnp.where(goes_on, following + count, successor[origin])),
    ]
    for source, target in links:
        successor = successor.at[jnp.where(is_missing, source, nowhere)].set(target, mode="drop")
    return LinkedRoutes(successor)
