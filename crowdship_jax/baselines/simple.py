"""The simple heuristic of section 4.2.1: append each request to the nearest route."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.paper.measures import last_nodes, slack_times
from crowdship_jax.routing.insertion import may_append
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY, Routes, courier_of, insert_request
from crowdship_jax.routing.schedule import Schedule, schedule_route, schedule_routes, total_cost
from crowdship_jax.routing.solver import Outcome, Stretch


class SimpleState(NamedTuple):
    schedules: Schedule  # [courier, ...]
    waiting: Array  # [request] on no route
    fits: Array  # [courier, request] may be appended


@dataclass(frozen=True)
class SimpleSolver:
    """An iteration appends one request. Like the paper's, it never asks if backup is cheaper."""

    def start(self, instance: Instance, routes: Routes, key: Array) -> SimpleState:
        schedules = schedule_routes(instance, routes)
        waiting = courier_of(routes, instance.num_requests) == EMPTY
        return SimpleState(schedules, waiting, jax.vmap(_fits, (None, 0))(instance, schedules))

    def advance(
        self, params: Any, instance: Instance, state: SimpleState, stretch: Stretch
    ) -> SimpleState:
        slack = slack_times(instance)

        def append(carry: tuple[Array, SimpleState]) -> tuple[Array, SimpleState]:
            count, (schedules, waiting, fits) = carry
            request = jnp.argmin(jnp.where(waiting & jnp.any(fits, axis=0), slack, jnp.inf))
            ends = last_nodes(instance, schedules.stops, schedules.length)
            courier = jnp.argmin(
                jnp.where(fits[:, request], instance.distance(ends, request), jnp.inf)
            )
            end = schedules.length[courier]
            stops = insert_request(schedules.stops[courier], request, end, end, len(waiting))
            longer = schedule_route(instance, courier, stops)
            return count + 1, SimpleState(
                jax.tree.map(lambda field, row: field.at[courier].set(row), schedules, longer),
                waiting.at[request].set(False),
                fits.at[courier].set(_fits(instance, longer)),
            )

        def goes_on(carry: tuple[Array, SimpleState]) -> Array:
            return (carry[0] < stretch.steps) & _can_append(carry[1])

        return jax.lax.while_loop(goes_on, append, (jnp.int32(0), state))[1]

    def outcome(self, instance: Instance, state: SimpleState) -> Outcome:
        cost = total_cost(instance, state.schedules)
        return Outcome(Routes(state.schedules.stops), cost, ~_can_append(state))


def _fits(instance: Instance, schedule: Schedule) -> Array:
    requests = jnp.arange(instance.num_requests)
    return jax.vmap(may_append, (None, None, 0))(instance, schedule, requests)


def _can_append(state: SimpleState) -> Array:
    return jnp.any(state.fits & state.waiting)
