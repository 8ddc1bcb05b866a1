"""Which route and request each move picks: by the time measures, or by chance in the ablations."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.paper.measures import measure
from crowdship_jax.envs.paper.rules import take_routes
from crowdship_jax.envs.paper.state import Action, Move, PaperState
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.routing.schedule import Schedule

if TYPE_CHECKING:
    from crowdship_jax.envs.paper.env import PaperEnv


class Dice(NamedTuple):
    """One step's uniform draws. A random choice takes the candidate with the highest."""

    request: Array  # [request]
    courier: Array  # [courier]
    target: Array  # [courier] for the route that receives a request


class Guidance(NamedTuple):
    urgency: Array  # [request] insertion takes the highest first
    couriers: Array  # [2] whose routes to change; the second in an exchange only, else EMPTY
    requests: Array  # [2] the one to move from each
    priorities: Array  # [courier] the action's list without these couriers
    dice: Dice


def roll_dice(state: PaperState) -> Dice:
    requests, couriers = state.instance.num_requests, state.instance.num_couriers
    key = jax.random.fold_in(state.key, state.steps)
    draws = jax.random.uniform(key, (requests + 2 * couriers,))
    return Dice(*jnp.split(draws, [requests, requests + couriers]))


def guide(env: PaperEnv, state: PaperState, action: Array) -> Guidance:
    """Step 1 of each move in section 3.2.3, under Rule 1."""
    schedules, measures, dice = state.schedules, measure(state), roll_dice(state)
    couriers = jnp.arange(state.instance.num_couriers)
    slots = state.slots[: state.instance.num_requests]
    carrier = jnp.where(slots == EMPTY, EMPTY, slots // schedules.stops.shape[-1])

    is_exchange = action == Action.EXCHANGE
    by_request = jnp.where(is_exchange, measures.unused, measures.occupation)
    fresh = jnp.max(jnp.where(carrier[:, None] == couriers, by_request[:, None], -jnp.inf), axis=0)
    if env.priority_lists:
        fresh = jnp.where(is_exchange, fresh, route_occupation(schedules))
    fresh = jnp.where(
        action == Action.INTRA_ROUTE,
        measures.remaining if env.courier_times else dice.courier,
        fresh if env.request_times else dice.courier,
    )
    fresh = jnp.where(schedules.length > 0, fresh, -jnp.inf)
    listed = state.priorities[jnp.clip(action - 1, 0, 2)] if env.priority_lists else fresh
    chosen, priorities = take_routes(listed, fresh, 1 + is_exchange)

    is_informed = env.guided and env.request_times
    by_request = by_request if is_informed else dice.request
    requests = jnp.argmax(jnp.where(carrier == chosen[:, None], by_request, -jnp.inf), axis=1)
    return Guidance(
        urgency=-state.slack if is_informed else dice.request,
        couriers=chosen,
        requests=jnp.where(chosen == EMPTY, EMPTY, requests),
        priorities=priorities,
        dice=dice,
    )


def route_occupation(schedules: Schedule) -> Array:
    """From the first pickup to the last delivery of each route."""
    last = jnp.max(jnp.where(schedules.stops == EMPTY, -jnp.inf, schedules.departure), axis=-1)
    return last - schedules.departure[..., 0]


def updated_priorities(
    env: PaperEnv, state: PaperState, action: Array, guidance: Guidance, move: Move, new: Schedule
) -> Array:
    """Shorten the action's list. Only a route that receives a request is ranked anew on it."""
    listed = guidance.priorities
    if env.request_times:
        is_receiver = (jnp.arange(len(listed)) == move.couriers[1]) & (action == Action.INTER_ROUTE)
        listed = jnp.where(is_receiver & jnp.isfinite(listed), route_occupation(new)[1], listed)
    is_used = jnp.arange(Action.INTRA_ROUTE, Action.DO_NOTHING)[:, None] == action
    return jnp.where(is_used, listed, state.priorities)
