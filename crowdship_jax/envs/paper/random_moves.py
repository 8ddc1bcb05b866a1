"""The moves of Appendix C, which choose by chance where section 3.2.3 uses a heuristic."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.envs.paper.guidance import Guidance
from crowdship_jax.envs.paper.moves import may_leave, one_route_move, requests_on, saves
from crowdship_jax.envs.paper.state import Move, PaperState
from crowdship_jax.envs.paper.trials import FREE, Proposal, Results, trials_of
from crowdship_jax.routing.insertion import may_append
from crowdship_jax.routing.routes import EMPTY

if TYPE_CHECKING:
    from crowdship_jax.envs.paper.env import PaperEnv


def insert(env: PaperEnv, state: PaperState, guidance: Guidance, wanted: Array) -> Proposal:
    """A random request goes to the end of a random route on which it fits."""
    request = jnp.argmax(jnp.where(state.is_waiting, guidance.urgency, -jnp.inf))
    courier, fits = _random_route(state, guidance, request, other_than=EMPTY)

    def decide(results: Results) -> tuple[Move, Array]:
        move = one_route_move(courier, results.schedule.stops[0], EMPTY)
        return move, fits & jnp.any(state.is_waiting)

    end = state.schedules.length[courier]
    return Proposal(trials_of(courier, joining=request, forced_at=end), decide)


def intra_route(env: PaperEnv, state: PaperState, guidance: Guidance) -> Proposal:
    """A random one of the requests that can save anything goes to its best place."""
    courier = guidance.couriers[0]
    requests = requests_on(state, courier)

    def decide(results: Results) -> tuple[Move, Array]:
        is_saving = saves(env, state, courier, results.cost[: len(requests), FREE])
        chosen = jnp.argmax(jnp.where(is_saving, guidance.dice.request[requests], -jnp.inf))
        move = one_route_move(courier, results.stops[chosen, FREE], requests[chosen])
        return move, (courier != EMPTY) & jnp.any(is_saving)

    return Proposal(trials_of(courier, leaving=requests, joining=requests), decide)


def inter_route(env: PaperEnv, state: PaperState, guidance: Guidance) -> Proposal:
    """A random request of the route goes to the end of a random other route on which it fits."""
    source, request = guidance.couriers[0], guidance.requests[0]
    target, fits = _random_route(state, guidance, request, other_than=source)
    couriers, leaving = jnp.stack([source, target]), jnp.stack([request, EMPTY])

    def decide(results: Results) -> tuple[Move, Array]:
        move = Move(couriers, results.schedule.stops[:2], leaving)
        return move, fits & may_leave(state, source, results)

    forced_at = jnp.stack([EMPTY, state.schedules.length[target]])[:, None]
    trials = trials_of(couriers, leaving=leaving, joining=leaving[::-1], forced_at=forced_at)
    return Proposal(trials, decide)


def exchange(env: PaperEnv, state: PaperState, guidance: Guidance) -> Proposal:
    """A random request from each of two routes takes the other's places, feasible or not."""
    couriers, requests = guidance.couriers, guidance.requests

    def decide(results: Results) -> tuple[Move, Array]:
        move = Move(couriers, results.schedule.stops[:2], requests)
        return move, (couriers[1] != EMPTY) & jnp.all(results.schedule.has_roads[:2])

    slots = state.slots.reshape(2, -1)[:, requests].T
    places = slots % state.schedules.stops.shape[-1] - jnp.array([0, 1])  # with the pickup gone
    trials = trials_of(couriers, leaving=requests, joining=requests[::-1], forced_at=places)
    return Proposal(trials, decide)


def _random_route(
    state: PaperState, guidance: Guidance, request: Array, other_than: ArrayLike
) -> tuple[Array, Array]:
    """A courier at the end of whose route the request fits, and whether there is one."""
    fits = jax.vmap(may_append, (None, 0, None))(state.instance, state.schedules, request)
    fits &= state.schedules.courier != other_than
    return jnp.argmax(jnp.where(fits, guidance.dice.target, -jnp.inf)), jnp.any(fits)
