"""The two rules of section 3.4, which keep the moves from going round in circles."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.paper.state import ROUNDING, Move, PaperState
from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.routing.schedule import Schedule, route_nodes

LINKS_A_MOVE_BREAKS = 8  # two requests, two stops each, two neighbours each


def take_routes(listed: Array, fresh: Array, count: Array) -> tuple[Array, Array]:
    """Rule 1: the one or two couriers on top of a priority list, and the list without them.

    Both lists hold a priority for each courier, or -inf. `fresh` ranks all that have a route now,
    and replaces a list that has run short. The couriers are EMPTY if there are too few routes.
    """
    couriers = jnp.arange(len(listed))
    listed = jnp.where(jnp.isfinite(fresh), listed, -jnp.inf)
    listed = jnp.where(jnp.sum(jnp.isfinite(listed)) >= count, listed, fresh)
    first = jnp.argmax(listed)
    second = jnp.where(
        count == 2, jnp.argmax(jnp.where(couriers == first, -jnp.inf, listed)), EMPTY
    )
    taken = jnp.where(jnp.sum(jnp.isfinite(listed)) >= count, jnp.stack([first, second]), EMPTY)
    return taken, jnp.where((couriers == first) | (couriers == second), -jnp.inf, listed)


def tabu_places(state: PaperState, schedule: Schedule, request: Array) -> tuple[Array, Array]:
    """Rule 2: whether the request would rejoin a node that it left.

    The answers are for each [delivery_at, pickup_at], and for the end of the route.
    """
    instance = state.instance
    path = route_nodes(instance, schedule.courier, schedule.stops)
    before, after = path[:-2], path[1:-1]
    pickup = jnp.full_like(before, request)
    delivery = pickup + instance.num_requests
    sources = jnp.stack([before, pickup, before, delivery, pickup])
    targets = jnp.stack([pickup, after, delivery, after, delivery])
    links = settled(_link(instance, sources, targets))
    to_pickup, from_pickup, to_delivery, from_delivery, direct = jnp.any(
        state.tabu.reshape(-1, 1, 1) == links, axis=0
    )
    at_pickup, at_delivery, adjacent = settled(
        (to_pickup | from_pickup, to_delivery | from_delivery, to_pickup | direct | from_delivery)
    )
    is_tabu = jnp.where(
        jnp.eye(len(before), dtype=bool), adjacent, at_pickup | at_delivery[:, None]
    )
    return is_tabu, adjacent[schedule.length]


def overrides_tabu(state: PaperState, couriers: Array, costs: Array, feasible: Array) -> Array:
    """Whether new routes for these couriers would make the best plan so far."""
    schedules = state.schedules
    is_changed = jnp.any(jnp.arange(len(schedules.cost)) == couriers[:, None], axis=0)
    excess = state.excess + jnp.sum(costs) - jnp.sum(schedules.cost, where=is_changed)
    all_feasible = jnp.all(feasible) & jnp.all(schedules.feasible | is_changed)
    return all_feasible & is_record(state, excess)


def is_record(state: PaperState, excess: Array) -> Array:
    return excess < -ROUNDING * jnp.sum(state.schedules.cost)


def updated_tabu(state: PaperState, move: Move) -> Array:
    """Age the list by one action, and add the links that the moved requests have lost."""
    instance = state.instance
    size = instance.num_requests

    def links_of(courier: Array, stops: Array) -> Array:
        path = route_nodes(instance, courier, stops)
        return jnp.where(stops == EMPTY, EMPTY, _link(instance, path[:-2], stops))

    def links_around(courier: Array, request: Array) -> Array:
        links = jnp.append(links_of(courier, state.schedules.stops[courier]), EMPTY)
        at = state.slots[request + jnp.array([0, size])] % (len(links) - 1)
        return jnp.where(request == EMPTY, EMPTY, links[jnp.concatenate([at, at + 1])])

    old = jax.vmap(links_around)(move.couriers, move.requests).ravel()
    new = jax.vmap(links_of)(move.couriers, move.stops).ravel()
    broken = jnp.where(jnp.any(new[:, None] == old, axis=0), EMPTY, old)
    return jnp.concatenate([broken[None], state.tabu])[:-1]


def _link(instance: Instance, source: Array, target: Array) -> Array:
    """One number for "`target` comes right behind `source`"."""
    return source * 2 * (instance.num_requests + instance.num_couriers) + target
