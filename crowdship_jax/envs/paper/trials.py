"""The costly part of every move, done once for whichever action was taken.

Under `vmap` a branch for each action would run for every episode. So a move only lists the routes
that it wants tried, and decides when it has the results.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.envs.paper.rules import tabu_places
from crowdship_jax.envs.paper.state import Move, PaperState
from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.insertion import cheapest, insertion_costs
from crowdship_jax.routing.routes import EMPTY, insert_request, remove_request
from crowdship_jax.routing.schedule import Schedule, schedule_route

FREE, ALLOWED = 0, 1  # a placement that ignores Rule 2, and one that obeys it


class Trials(NamedTuple):
    """[trial] Take `leaving` off a courier's route, then find the best place for `joining`."""

    courier: Array
    leaving: Array  # or EMPTY
    joining: Array  # or EMPTY
    forced_at: Array  # [trial, 2] if not EMPTY, `joining` is put at these positions, come what may


class Results(NamedTuple):
    """[trial, ...]"""

    schedule: Schedule  # of the route without `leaving`, and with `joining` only if forced
    stops: Array  # [trial, 2, position] with `joining` at its best feasible place: FREE, ALLOWED
    cost: Array  # [trial, 2] of these routes; inf if there is no such place
    end_is_tabu: Array  # Rule 2 forbids `joining` the end of the route


class Proposal(NamedTuple):
    trials: Trials
    decide: Callable[[Results], tuple[Move, Array]]  # the move, and whether to make it


def trials_of(
    courier: ArrayLike,
    *,
    leaving: ArrayLike = EMPTY,
    joining: ArrayLike = EMPTY,
    forced_at: ArrayLike = EMPTY,
) -> Trials:
    """The arguments broadcast."""
    couriers, leaving, joining = jnp.broadcast_arrays(jnp.atleast_1d(courier), leaving, joining)
    return Trials(couriers, leaving, joining, jnp.broadcast_to(forced_at, (len(couriers), 2)))


def carry_out(state: PaperState, proposals: Sequence[Proposal], action: Array) -> Move:
    """The move of `proposals[action]`; all EMPTY if it is not made, or for any other action."""
    count = max(len(proposal.trials.courier) for proposal in proposals)

    def of_action(*options: Array) -> Array:
        chosen = jnp.full_like(options[0], EMPTY, jnp.int32)
        for number, option in enumerate(options):
            chosen = jnp.where(action == number, option, chosen)
        return chosen

    def pad(field: Array) -> Array:
        widths = [(0, count - len(field))] + [(0, 0)] * (field.ndim - 1)
        return jnp.pad(field, widths, constant_values=EMPTY)

    trials = jax.tree.map(of_action, *(jax.tree.map(pad, each.trials) for each in proposals))
    results = settled(jax.vmap(_try, (None, 0))(state, settled(trials)))
    moves, is_made = zip(*(proposal.decide(results) for proposal in proposals), strict=True)
    is_any_made = of_action(*is_made) == 1
    return jax.tree.map(lambda *fields: jnp.where(is_any_made, of_action(*fields), EMPTY), *moves)


def _try(state: PaperState, trial: Trials) -> Results:
    instance, request = state.instance, trial.joining
    size = instance.num_requests
    stops = state.schedules.stops[trial.courier]
    stops = jnp.where(trial.leaving == EMPTY, stops, remove_request(stops, trial.leaving, size))
    stops = settled(stops)
    forced = insert_request(stops, request, trial.forced_at[0], trial.forced_at[1], size)
    stops = settled(jnp.where(trial.forced_at[0] == EMPTY, stops, forced))
    schedule = settled(schedule_route(instance, trial.courier, stops))

    costs = settled(insertion_costs(instance, schedule, request))
    is_tabu, end_is_tabu = tabu_places(state, schedule, request)
    free, allowed = cheapest(costs), cheapest(settled(jnp.where(is_tabu, jnp.inf, costs)))
    best = settled(jax.tree.map(lambda *pair: jnp.stack(pair), free, allowed))
    placed = jax.vmap(insert_request, (None, None, 0, 0, None))(
        stops, request, best.pickup_at, best.delivery_at, size
    )
    cost = jnp.where(request == EMPTY, jnp.inf, schedule.cost + best.cost)
    return Results(schedule, placed, cost, end_is_tabu)
