"""The price of every intra-route move, inter-route move and 1-exchange, kept up to date.

A row prices putting each request on one route: a courier's route as it is, or a request's route
with that request taken off. A move makes only the rows of its two routes stale.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.baselines.moves import BACKUP, NOBODY, STEP_WORK, Walk, stops_without
from crowdship_jax.routing.insertion import insertion_costs
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.routing.schedule import schedule_route

SHORT_ROUTE = 16  # positions


class MovePrices(NamedTuple):
    """Rows are numbered requests, then couriers, then the backup vehicle."""

    joining: Array  # [row, request] what putting it on the row's route adds; inf if infeasible
    leaving: Array  # [row] what taking the row's request off its route adds; 0 for whole routes
    stale: Array  # [row]


def row_couriers(instance: Instance, walk: Walk) -> Array:
    return jnp.concatenate([walk.courier, jnp.arange(instance.num_couriers), jnp.array([BACKUP])])


def row_requests(instance: Instance) -> Array:
    whole_routes = jnp.full(instance.num_couriers + 1, NOBODY, jnp.int32)
    return jnp.concatenate([jnp.arange(instance.num_requests), whole_routes])


def unknown_prices(instance: Instance) -> MovePrices:
    real = jnp.concatenate([instance.request_mask, instance.courier_mask, jnp.array([True])])
    joining = jnp.full((len(real), instance.num_requests), jnp.inf, jnp.float32)
    return MovePrices(joining, jnp.where(real, 0, jnp.inf).astype(jnp.float32), real)


def expire(
    instance: Instance, prices: MovePrices, before: Walk, after: Walk, request: Array
) -> MovePrices:
    """After a move of `request`, and perhaps of a partner."""
    old, new = row_couriers(instance, before), row_couriers(instance, after)
    touched = (new == before.courier[request]) | (new == after.courier[request])
    return prices._replace(stale=prices.stale | (old != new) | (touched & (new != BACKUP)))


def refresh(instance: Instance, walk: Walk, prices: MovePrices) -> MovePrices:
    """Price stale rows: all that one move leaves, unless the problem is very large."""
    positions = walk.best.stops.shape[-1]
    most = max(1, min(positions + 2, STEP_WORK // (instance.num_requests * positions**2)))
    couriers, requests = row_couriers(instance, walk), row_requests(instance)

    def price_row(_: Array, prices: MovePrices) -> MovePrices:
        row = jnp.argmax(prices.stale)
        courier, request = couriers[row], requests[row]
        driver = jnp.maximum(courier, 0)
        cost, joining = _price_route(
            instance, driver, stops_without(instance, walk, driver, request)
        )
        joining = jnp.where(courier == BACKUP, instance.backup_cost, joining)
        leaving = cost - walk.schedules.cost[driver]
        leaving = jnp.where(courier == BACKUP, -instance.backup_cost[request], leaving)
        return MovePrices(
            prices.joining.at[row].set(joining),
            prices.leaving.at[row].set(jnp.where(request == NOBODY, 0, leaving)),
            prices.stale.at[row].set(False),
        )

    return jax.lax.fori_loop(0, jnp.minimum(jnp.sum(prices.stale), most), price_row, prices)


def _price_route(instance: Instance, courier: Array, stops: Array) -> tuple[Array, Array]:
    """What the route costs, inf if it is infeasible, and the least that each request adds."""

    def price(length: int) -> tuple[Array, Array]:
        route = schedule_route(instance, courier, stops[:length])
        everyone = jnp.arange(instance.num_requests)
        costs = jax.vmap(insertion_costs, (None, None, 0))(instance, route, everyone)
        return jnp.where(route.feasible, route.cost, jnp.inf), costs.min((1, 2))

    if len(stops) <= SHORT_ROUTE:
        return price(len(stops))
    # The work grows with the square of the padded length, which few routes need.
    is_short = stops[SHORT_ROUTE - 2] == EMPTY
    return jax.lax.cond(is_short, lambda: price(SHORT_ROUTE), lambda: price(len(stops)))


def move_costs(instance: Instance, walk: Walk, prices: MovePrices) -> Array:
    """[row, request] what the plan's cost gains when the request goes to the row's route.

    In another request's row that is a 1-exchange, and in its own an intra-route move.
    """
    count = instance.num_requests
    one_way = prices.leaving[:, None] + prices.joining
    way_back = jnp.broadcast_to(prices.leaving[:count], (instance.num_couriers + 1, count))
    way_back = jnp.concatenate([one_way[:count].T, way_back])
    elsewhere = row_couriers(instance, walk)[:, None] != walk.courier
    is_own = row_requests(instance)[:, None] == jnp.arange(count)
    return jnp.where(is_own, one_way, jnp.where(elsewhere, one_way + way_back, jnp.inf))
