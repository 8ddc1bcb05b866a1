"""The four guided moves of section 3.2.3."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.envs.paper.guidance import Guidance
from crowdship_jax.envs.paper.measures import last_nodes
from crowdship_jax.envs.paper.reward import routing_cost
from crowdship_jax.envs.paper.rules import overrides_tabu
from crowdship_jax.envs.paper.state import ROUNDING, Move, PaperState
from crowdship_jax.envs.paper.trials import ALLOWED, FREE, Proposal, Results, trials_of
from crowdship_jax.routing.insertion import may_insert
from crowdship_jax.routing.routes import EMPTY

if TYPE_CHECKING:
    from crowdship_jax.envs.paper.env import PaperEnv


def insert(env: PaperEnv, state: PaperState, guidance: Guidance, wanted: Array) -> Proposal:
    """The most urgent request that fits anywhere goes to the nearest route on which it fits.

    The search is skipped unless this action is `wanted`.
    """
    instance = state.instance

    def try_next(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        untried = search[0]
        request = jnp.argmax(jnp.where(untried, guidance.urgency, -jnp.inf))
        fits = jax.vmap(may_insert, (None, 0, None))(instance, state.schedules, request)
        return untried & (jnp.arange(len(untried)) != request) & ~jnp.any(fits), request, fits

    first = (state.is_waiting & wanted, jnp.int32(0), jnp.zeros(instance.num_couriers, bool))
    _, request, fits = jax.lax.while_loop(lambda search: jnp.any(search[0]), try_next, first)
    courier = _nearest_route(state, request, fits)

    def decide(results: Results) -> tuple[Move, Array]:
        move = one_route_move(courier, results.stops[0, FREE], EMPTY)
        return move, jnp.any(fits) & jnp.isfinite(results.cost[0, FREE])

    return Proposal(trials_of(courier, joining=request), decide)


def intra_route(env: PaperEnv, state: PaperState, guidance: Guidance) -> Proposal:
    """Move the request that saves most to its best place on its own route, if it saves anything."""
    courier = guidance.couriers[0]
    requests = requests_on(state, courier)

    def decide(results: Results) -> tuple[Move, Array]:
        least = jnp.min(results.cost[:, FREE], keepdims=True)
        overrides = overrides_tabu(state, courier[None], least, jnp.isfinite(least))
        kind = jnp.where(overrides, FREE, ALLOWED)
        costs = results.cost[:, kind]
        # Moving either of two requests can give one route: rounding must not choose between them.
        chosen = jnp.argmax(costs <= jnp.min(costs) * (1 + ROUNDING))
        move = one_route_move(courier, results.stops[chosen, kind], requests[chosen])
        return move, (courier != EMPTY) & saves(env, state, courier, costs[chosen])

    return Proposal(trials_of(courier, leaving=requests, joining=requests), decide)


def inter_route(env: PaperEnv, state: PaperState, guidance: Guidance) -> Proposal:
    """Move a request to its best place on the nearest other route, even at a loss."""
    source, request = guidance.couriers[0], guidance.requests[0]
    others = state.instance.courier_mask & (state.schedules.courier != source)
    couriers = jnp.stack([source, _nearest_route(state, request, others)])
    leaving = jnp.stack([request, EMPTY])

    def decide(results: Results) -> tuple[Move, Array]:
        shorter = results.schedule
        costs = jnp.stack([shorter.cost[0], results.cost[1, FREE]])
        kind = jnp.where(overrides_tabu(state, couriers, costs, shorter.feasible[0]), FREE, ALLOWED)
        move = Move(couriers, jnp.stack([shorter.stops[0], results.stops[1, kind]]), leaving)
        fits = jnp.any(others) & jnp.isfinite(results.cost[1, kind])
        return move, fits & may_leave(state, source, results)

    return Proposal(trials_of(couriers, leaving=leaving, joining=leaving[::-1]), decide)


def exchange(env: PaperEnv, state: PaperState, guidance: Guidance) -> Proposal:
    """Two requests swap routes: to the end, feasible or not, unless a feasible place is cheaper."""
    couriers, requests = guidance.couriers, guidance.requests

    def decide(results: Results) -> tuple[Move, Array]:
        appended = jax.tree.map(lambda field: field[2:4], results.schedule)
        is_barred = results.end_is_tabu[:2, None] & (jnp.arange(2) == ALLOWED)
        is_barred |= ~appended.has_roads[:, None]
        at_end = jnp.where(is_barred, jnp.inf, routing_cost(env, state.instance, appended)[:, None])
        costs = jnp.minimum(results.cost[:2], at_end)
        improves = results.cost[:2] < at_end
        feasible = improves[:, FREE] | appended.feasible
        kind = jnp.where(overrides_tabu(state, couriers, costs[:, FREE], feasible), FREE, ALLOWED)
        stops = jnp.where(improves[:, kind, None], results.stops[:2, kind], appended.stops)
        possible = (couriers[1] != EMPTY) & jnp.all(jnp.isfinite(costs[:, kind]))
        return Move(couriers, stops, requests), possible

    ends = state.schedules.length[couriers] - 2
    trials = trials_of(
        jnp.tile(couriers, 2),
        leaving=jnp.tile(requests, 2),
        joining=jnp.tile(requests[::-1], 2),
        forced_at=jnp.concatenate([jnp.full(2, EMPTY), ends])[:, None],
    )
    return Proposal(trials, decide)


def requests_on(state: PaperState, courier: Array) -> Array:
    """[position / 2] a route's requests in the order of their pickups, then EMPTY."""
    stops = state.schedules.stops[courier]
    is_pickup = (stops != EMPTY) & (stops < state.instance.num_requests)
    position = jnp.arange(len(stops))
    rank = jnp.sum(is_pickup[:, None] & (position[:, None] < position), axis=0)
    is_nth = is_pickup & (rank == position[: len(stops) // 2, None])
    return jnp.max(jnp.where(is_nth, stops, EMPTY), axis=1)


def saves(env: PaperEnv, state: PaperState, courier: Array, cost: Array) -> Array:
    return cost < routing_cost(env, state.instance, state.schedules)[courier] * (1 - ROUNDING)


def may_leave(state: PaperState, source: Array, results: Results) -> Array:
    """Without the triangle inequality, the first trial's removal can spoil a feasible route."""
    is_no_worse = results.schedule.feasible[0] | ~state.schedules.feasible[source]
    return (source != EMPTY) & results.schedule.has_roads[0] & is_no_worse


def one_route_move(courier: ArrayLike, stops: Array, request: ArrayLike) -> Move:
    def pad(first: ArrayLike) -> Array:
        return jnp.stack([first, jnp.full_like(first, EMPTY)])

    return Move(pad(courier), pad(stops), pad(request))


def _nearest_route(state: PaperState, request: Array, among: Array) -> Array:
    ends = last_nodes(state.instance, state.schedules.stops, state.schedules.length)
    return jnp.argmin(jnp.where(among, state.instance.distance(ends, request), jnp.inf))
