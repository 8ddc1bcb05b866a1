"""Reactive tabu search after Nanry and Barnes (2000), over the paper's three neighbourhoods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.baselines import moves, neighbourhood
from crowdship_jax.baselines.moves import NOBODY, Transfer, Walk
from crowdship_jax.baselines.neighbourhood import MovePrices
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import Routes
from crowdship_jax.routing.solver import Outcome, Stretch

MEMORY = 4096  # slots in the hash table of plans met
ROUNDING = 1e-5  # of a route's cost: a move that changes less only relabels the plan


class Reaction(NamedTuple):
    """Battiti and Tecchiolli's reactive scheme: what was met, and how the search responds."""

    signatures: Array  # [MEMORY] uint32
    tenure: Array  # [] moves for which a request may not return to a route; scalar like all below
    calm: Array  # moves since the tenure changed
    repeats: Array  # plans met again since the last escape
    stalled: Array  # moves since the last escape or new best plan
    escape: Array  # random moves still to make


class TabuState(NamedTuple):
    walk: Walk
    prices: MovePrices
    barred_until: Array  # [courier + 1, request] the move from which it may return; BACKUP is last
    reaction: Reaction
    key: Array
    iteration: Array  # [] moves made
    finished: Array


@dataclass(frozen=True)
class TabuSolver:
    """Each step makes the best move that is not tabu, or that gives a new best plan."""

    least_tenure: float = 6.0
    growth: float = 1.2  # of the tenure, when a plan repeats
    decay: float = 0.9  # and after `calm_moves` without a repeat
    calm_moves: int = 50
    most_repeats: int = 10  # then an escape
    most_stalled: int = 100  # likewise
    escape_moves: int = 10

    def start(self, instance: Instance, routes: Routes, key: Array) -> TabuState:
        zero = jnp.int32(0)
        signatures = jnp.zeros(MEMORY, jnp.uint32)
        return TabuState(
            walk=moves.start_walk(instance, routes),
            prices=neighbourhood.unknown_prices(instance),
            barred_until=jnp.zeros((instance.num_couriers + 1, instance.num_requests), jnp.int32),
            reaction=Reaction(signatures, jnp.float32(self.least_tenure), zero, zero, zero, zero),
            key=key,
            iteration=zero,
            finished=moves.is_trivial(instance),
        )

    def advance(
        self, params: Any, instance: Instance, state: TabuState, stretch: Stretch
    ) -> TabuState:
        # A step of the construction does about a move's work, so that steps can measure time.
        positions = state.walk.best.stops.shape[-1]
        batch = positions * max(1, instance.num_requests // instance.num_couriers)
        walk, steps = moves.construct(instance, state.walk, stretch.steps, batch)

        def step(carry: tuple[Array, TabuState]) -> tuple[Array, TabuState]:
            left, state = carry
            prices = neighbourhood.refresh(instance, state.walk, state.prices)
            state = jax.lax.cond(
                jnp.any(prices.stale),
                lambda state: state,
                lambda state: self._move(instance, state),
                state._replace(prices=prices),
            )
            finished = (stretch.total == 0) & moves.has_settled(state.walk)
            return left - 1, state._replace(finished=finished)

        return jax.lax.while_loop(
            lambda carry: (carry[0] > 0) & ~carry[1].finished,
            step,
            (steps, state._replace(walk=walk)),
        )[1]

    def outcome(self, instance: Instance, state: TabuState) -> Outcome:
        return Outcome(state.walk.best, state.walk.best_cost, state.finished, state.iteration)

    def _move(self, instance: Instance, state: TabuState) -> TabuState:
        before, now = state.walk, state.iteration
        draws = jax.random.uniform(jax.random.fold_in(state.key, now), (2,))
        row, move, exists = _choose(instance, state, draws[0])
        walk, made = moves.try_move(instance, before, move, jnp.where(exists, jnp.inf, -jnp.inf))

        # Rounding can fail a move that its price allowed; it must not be chosen for ever.
        price = jnp.where(exists & ~made, jnp.inf, state.prices.joining[row, move.request])
        prices = state.prices._replace(
            joining=state.prices.joining.at[row, move.request].set(price)
        )
        expired = neighbourhood.expire(instance, prices, before, walk, move.request)
        prices = prices._replace(stale=made & expired.stale)

        until = now + 1 + (state.reaction.tenure * (0.5 + draws[1])).astype(jnp.int32)
        moved = jnp.stack([move.request, move.partner])
        moved = jnp.where(made & (moved != NOBODY), moved, instance.num_requests)
        barred_until = state.barred_until.at[before.courier[moved], moved].set(until, mode="drop")
        return state._replace(
            walk=moves.note_sweep(instance, walk, now),
            prices=prices,
            barred_until=barred_until,
            reaction=self._react(instance, state.reaction, walk, walk.cost < before.best_cost),
            iteration=now + 1,
        )

    def _react(self, instance: Instance, old: Reaction, walk: Walk, improved: Array) -> Reaction:
        signature = _signature(Routes(walk.schedules.stops))
        slot = signature % MEMORY
        repeated = old.signatures[slot] == signature
        relaxes = old.calm >= self.calm_moves
        tenure = old.tenure * jnp.where(repeated, self.growth, jnp.where(relaxes, self.decay, 1))
        repeats, stalled = old.repeats + repeated, jnp.where(improved, 0, old.stalled + 1)
        trapped = (repeats > self.most_repeats) | (stalled > self.most_stalled)
        longest = self.least_tenure + 2 * moves.count_requests(instance)
        return Reaction(
            signatures=old.signatures.at[slot].set(signature),
            tenure=jnp.clip(tenure, self.least_tenure, longest),
            calm=jnp.where(repeated | relaxes, 0, old.calm + 1),
            repeats=jnp.where(trapped, 0, repeats),
            stalled=jnp.where(trapped, 0, stalled),
            escape=jnp.where(trapped, self.escape_moves, jnp.maximum(old.escape - 1, 0)),
        )


def _choose(instance: Instance, state: TabuState, draw: Array) -> tuple[Array, Transfer, Array]:
    """The best admissible move, its row, and whether there is one.

    In an escape only the moves of one random request are admissible.
    """
    walk, count = state.walk, instance.num_requests
    couriers = neighbourhood.row_couriers(instance, walk)
    partners = neighbourhood.row_requests(instance)
    costs = neighbourhood.move_costs(instance, walk, state.prices)
    noise = ROUNDING * jnp.max(walk.schedules.cost)

    barred = (state.barred_until > state.iteration)[couriers]
    barred = barred.at[:count].set(barred[:count] | barred[:count].T)
    is_own = partners[:, None] == jnp.arange(count)
    allowed = jnp.where(is_own, costs < 0, ~barred) | (costs < walk.best_cost - walk.cost - noise)
    allowed &= jnp.abs(costs) > noise
    drawn = jnp.arange(count) == moves.pick(draw, instance.request_mask)
    costs = jnp.where(allowed & (drawn | (state.reaction.escape == 0)), costs, jnp.inf)

    request = jnp.argmin(costs.min(0)).astype(jnp.int32)
    row = jnp.argmin(costs[:, request])
    partner = jnp.where(row == request, NOBODY, partners[row])
    return row, Transfer(request, couriers[row], partner), jnp.isfinite(costs[row, request])


def _signature(routes: Routes) -> Array:
    """A hash of which stop stands where: the sum of MurmurHash3's finaliser over the places."""
    stops = routes.stops.ravel().astype(jnp.uint32)
    mixed = stops * jnp.uint32(0x9E3779B1) + jnp.arange(stops.size, dtype=jnp.uint32)
    for factor in 0x85EBCA6B, 0xC2B2AE35:
        mixed = (mixed ^ mixed >> 15) * jnp.uint32(factor)
    return jnp.sum(mixed ^ mixed >> 16, dtype=jnp.uint32)
