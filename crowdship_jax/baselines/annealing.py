"""Simulated annealing as in section 4.2.1: one move of each kind at each temperature."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.baselines import moves
from crowdship_jax.baselines.moves import BACKUP, NOBODY, Transfer, Walk
from crowdship_jax.routing.insertion import insertion_costs
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import Routes
from crowdship_jax.routing.solver import Outcome, Stretch


class AnnealingState(NamedTuple):
    walk: Walk
    key: Array
    scale: Array  # [] the unit of temperature
    iteration: Array  # [] temperatures passed
    finished: Array


@dataclass(frozen=True)
class AnnealingSolver:
    """Temperatures are shares of the first plan's riding cost for one request."""

    first_temperature: float = 0.3
    last_temperature: float = 0.04
    candidates: int = 8  # routes or partners drawn for a move; the most promising is proposed
    cooling_sweeps: int = 200  # without a budget; the paper's stopping rule applies after them

    def start(self, instance: Instance, routes: Routes, key: Array) -> AnnealingState:
        walk = moves.start_walk(instance, routes)
        return AnnealingState(walk, key, jnp.float32(0), jnp.int32(0), moves.is_trivial(instance))

    def advance(
        self, params: Any, instance: Instance, state: AnnealingState, stretch: Stretch
    ) -> AnnealingState:
        walk, steps = moves.construct(instance, state.walk, stretch.steps, batch=16)
        scale = jnp.where(state.iteration == 0, _riding_cost(instance, walk), state.scale)
        first, own_stop = state.iteration, stretch.total == 0

        def cool(state: AnnealingState) -> AnnealingState:
            spent = (state.iteration - first) / steps
            progress = jnp.where(
                own_stop,
                state.iteration / (self.cooling_sweeps * moves.count_requests(instance)),
                stretch.begin + spent * (stretch.end - stretch.begin),
            )
            fall = self.last_temperature / self.first_temperature
            temperature = scale * self.first_temperature * fall**progress
            key = jax.random.fold_in(state.key, state.iteration)
            walk = self._three_moves(instance, state.walk, temperature, key)
            walk = moves.note_sweep(instance, walk, state.iteration)
            finished = own_stop & (progress >= 1) & moves.has_settled(walk)
            return state._replace(walk=walk, iteration=state.iteration + 1, finished=finished)

        return jax.lax.while_loop(
            lambda state: (state.iteration - first < steps) & ~state.finished,
            cool,
            state._replace(walk=walk, scale=scale),
        )

    def outcome(self, instance: Instance, state: AnnealingState) -> Outcome:
        return Outcome(state.walk.best, state.walk.best_cost, state.finished, state.iteration)

    def _three_moves(self, instance: Instance, walk: Walk, temperature: Array, key: Array) -> Walk:
        draws = jax.random.uniform(key, (8 + 2 * self.candidates,))
        chances, requests, breadth, targets, partners = jnp.split(
            draws, [3, 6, 8, 8 + self.candidates]
        )
        limits = -temperature * jnp.log1p(-chances)  # the Metropolis rule, solved for the cost
        requests = moves.pick(requests, instance.request_mask)
        # Now and then only the first few candidates count, so that every move can be proposed.
        counted = jnp.arange(self.candidates) < 2 * self.candidates * breadth[:, None]
        targets = moves.pick(targets, instance.courier_mask, spare=1) + BACKUP
        targets = jnp.where(counted[0], targets, targets[0])
        partners = moves.pick(partners, instance.request_mask)
        partners = jnp.where(counted[1], partners, partners[0])

        def attempt(kind: Array, walk: Walk) -> Walk:
            request = requests[kind]
            move = jax.lax.switch(
                kind,
                [
                    lambda: Transfer(request, walk.courier[request], jnp.int32(NOBODY)),
                    lambda: _inter_route_move(instance, walk, request, targets),
                    lambda: _exchange(instance, walk, request, partners),
                ],
            )
            return moves.try_move(instance, walk, move, limits[kind])[0]

        return jax.lax.fori_loop(0, 3, attempt, walk)


def _inter_route_move(instance: Instance, walk: Walk, request: Array, targets: Array) -> Transfer:
    routes = jax.tree.map(lambda field: field[targets], walk.schedules)
    costs = jax.vmap(insertion_costs, (None, 0, None))(instance, routes, request).min((1, 2))
    costs = jnp.where(targets == BACKUP, instance.backup_cost[request], costs)
    target = targets[jnp.argmin(jnp.where(targets == walk.courier[request], jnp.inf, costs))]
    return Transfer(request, target, jnp.int32(NOBODY))


def _exchange(instance: Instance, walk: Walk, request: Array, partners: Array) -> Transfer:
    shift = instance.num_requests
    apart = instance.distance(request, partners)
    apart += instance.distance(request + shift, partners + shift)
    apart = instance.pace[0] * apart + jnp.abs(
        instance.earliest[request] - instance.earliest[partners]
    )
    elsewhere = walk.courier[partners] != walk.courier[request]
    partner = partners[jnp.argmin(jnp.where(elsewhere, apart, jnp.inf))]
    return Transfer(request, walk.courier[partner], partner)


def _riding_cost(instance: Instance, walk: Walk) -> Array:
    """For one request, without service and fixed costs, which few moves change."""
    served = jnp.sum(walk.courier != BACKUP)
    riding = jnp.sum(instance.pay * (walk.schedules.minutes - walk.schedules.service.sum(-1)))
    return jnp.where(served > 0, riding / served, walk.cost / moves.count_requests(instance))
