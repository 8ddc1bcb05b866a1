"""What tabu search and annealing share: a first plan, the three moves, and the stopping rule.

The backup vehicle counts as one more route, `BACKUP`, so the same moves take requests to and from
it. Every plan on the way is feasible.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.insertion import best_insertion
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY, Routes, courier_of, insert_request, remove_request
from crowdship_jax.routing.schedule import Schedule, schedule_route, schedule_routes

BACKUP = EMPTY
NOBODY = -2  # in place of a request
PATIENCE = 10  # section 4.2.1: stop when this many sweeps ...
VISIBLE_GAIN = 0.02  # ... took less than this share off the cost
STEP_WORK = 2**23  # candidate places that one step may price, so that time limits hold


class Walk(NamedTuple):
    """The current plan, and the best that was met on the way to it."""

    schedules: Schedule  # along a leading axis of couriers
    courier: Array  # [request] who carries it, or BACKUP
    cost: Array
    best: Routes
    best_cost: Array
    offered: Array  # [] requests that the construction has dealt with
    recent: Array  # [PATIENCE + 1] the best cost after each of the last sweeps, oldest first


class Transfer(NamedTuple):
    """`request` goes to `target`'s route, and `partner`, if any, from there to where it was.

    With its own courier as the target it is an intra-route move, with another an inter-route move,
    and with a partner a 1-exchange. Each request takes its cheapest feasible place.
    """

    request: Array
    target: Array
    partner: Array


def start_walk(instance: Instance, routes: Routes) -> Walk:
    schedules = schedule_routes(instance, routes)
    courier = courier_of(routes, instance.num_requests)
    cost = _total(instance, schedules, courier)
    recent = jnp.full(PATIENCE + 1, jnp.inf, jnp.float32)
    return Walk(schedules, courier, cost, routes, cost, jnp.int32(0), recent)


def count_requests(instance: Instance) -> Array:
    return jnp.sum(instance.request_mask, dtype=jnp.int32)


def is_trivial(instance: Instance) -> Array:
    return ~(jnp.any(instance.request_mask) & jnp.any(instance.courier_mask))


def is_built(instance: Instance, walk: Walk) -> Array:
    return walk.offered >= count_requests(instance)


def construct(instance: Instance, walk: Walk, steps: Array, batch: int) -> tuple[Walk, Array]:
    """Cheapest insertion by due time, up to `batch` requests a step; also the steps left over."""
    couriers, positions = walk.best.stops.shape
    batch = max(1, min(batch, STEP_WORK // (couriers * positions**2)))
    due = jnp.where(instance.request_mask, instance.latest[instance.num_requests :], jnp.inf)
    order = jnp.argsort(due).astype(jnp.int32)
    used = jnp.minimum(steps, -((walk.offered - count_requests(instance)) // batch))

    def offer(index: Array, walk: Walk) -> Walk:
        request = order[index]
        places = jax.vmap(best_insertion, (None, 0, None))(instance, walk.schedules, request)
        courier = jnp.argmin(places.cost).astype(jnp.int32)
        cost, pickup_at, delivery_at = jax.tree.map(lambda field: field[courier], places)
        # No single request may repay a fixed cost that several would, so it is no reason to refuse.
        opening = jnp.where(walk.schedules.length[courier] == 0, instance.fixed_cost[courier], 0)
        wanted = (walk.courier[request] == BACKUP) & (
            cost - opening < instance.backup_cost[request]
        )
        stops = walk.schedules.stops[courier]
        stops = insert_request(stops, request, pickup_at, delivery_at, instance.num_requests)
        route = schedule_route(instance, courier, stops)
        routes = jax.tree.map(lambda field: field[None], route)
        return _commit(
            instance, walk, routes, courier[None], request[None], wanted & route.feasible
        )

    offered = jnp.minimum(walk.offered + used * batch, count_requests(instance))
    walk = jax.lax.fori_loop(walk.offered, offered, offer, walk)
    return walk._replace(offered=offered), steps - used


def stops_without(instance: Instance, walk: Walk, courier: Array, request: Array) -> Array:
    stops = walk.schedules.stops[courier]
    return jnp.where(
        request == NOBODY, stops, remove_request(stops, request, instance.num_requests)
    )


def try_move(
    instance: Instance, walk: Walk, move: Transfer, limit: ArrayLike
) -> tuple[Walk, Array]:
    """Make the move if it is feasible and adds less than `limit` to the cost; say if it was."""
    source = walk.courier[move.request]
    within = source == move.target

    def change(courier: Array, leaving: Array, joining: Array) -> tuple[Schedule, Array]:
        driver = jnp.maximum(courier, 0)
        rest = schedule_route(instance, driver, stops_without(instance, walk, driver, leaving))
        place = best_insertion(instance, rest, jnp.maximum(joining, 0))
        stops = insert_request(
            rest.stops, joining, place.pickup_at, place.delivery_at, instance.num_requests
        )
        joins = joining != NOBODY
        route = schedule_route(instance, driver, jnp.where(joins, stops, rest.stops))
        feasible = route.feasible & (~joins | jnp.isfinite(place.cost))
        riding = jnp.where(feasible, route.cost - walk.schedules.cost[driver], jnp.inf)
        backup = jnp.where(joins, instance.backup_cost[joining], 0)
        backup -= jnp.where(leaving != NOBODY, instance.backup_cost[leaving], 0)
        return route, jnp.where(courier == BACKUP, backup, riding)

    couriers = jnp.stack([move.target, jnp.where(within, BACKUP, source)])
    leaving = jnp.stack([move.partner, move.request])
    leaving = jnp.where(within, jnp.stack([move.request, NOBODY]), leaving)
    joining = jnp.stack([move.request, jnp.where(within, NOBODY, move.partner)])
    routes, added = jax.vmap(change)(couriers, leaving, joining)
    accepted = jnp.sum(added) < limit
    return _commit(instance, walk, routes, couriers, joining, accepted), accepted


def note_sweep(instance: Instance, walk: Walk, moves: Array) -> Walk:
    """A sweep, the stopping rule's iteration, is one step for each request."""
    is_due = moves % jnp.maximum(count_requests(instance), 1) == 0
    return walk._replace(
        recent=jnp.where(is_due, jnp.append(walk.recent[1:], walk.best_cost), walk.recent)
    )


def has_settled(walk: Walk) -> Array:
    before, now = walk.recent[0], walk.recent[-1]
    return jnp.isfinite(before) & (now >= (1 - VISIBLE_GAIN) * before)


def pick(draw: Array, mask: Array, spare: int = 0) -> Array:
    """For each uniform draw, an index below the number of real entries plus `spare`."""
    count = jnp.sum(mask, dtype=jnp.int32) + spare
    return jnp.clip((draw * count).astype(jnp.int32), 0, jnp.maximum(count - 1, 0))


def _commit(
    instance: Instance, walk: Walk, routes: Schedule, couriers: Array, joining: Array, wanted: Array
) -> Walk:
    """If `wanted`, give each of `couriers` their new route, which has one of `joining` on it."""
    rows = jnp.where(wanted & (couriers != BACKUP), couriers, instance.num_couriers)
    schedules = jax.tree.map(
        lambda old, new: old.at[rows].set(new, mode="drop"), walk.schedules, routes
    )
    moved = jnp.where(wanted & (joining != NOBODY), joining, instance.num_requests)
    courier = walk.courier.at[moved].set(couriers, mode="drop")
    cost = _total(instance, schedules, courier)
    return walk._replace(
        schedules=schedules,
        courier=courier,
        cost=cost,
        best=Routes(jnp.where(cost < walk.best_cost, schedules.stops, walk.best.stops)),
        best_cost=jnp.minimum(cost, walk.best_cost),
    )


def _total(instance: Instance, schedules: Schedule, courier: Array) -> Array:
    return jnp.sum(schedules.cost) + jnp.sum(jnp.where(courier == BACKUP, instance.backup_cost, 0))
