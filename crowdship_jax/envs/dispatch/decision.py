"""One decision of a live day: the path that training, `simulate` and `Dispatcher` share."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.dispatch.observation import Observation, RouteView, observe, view_routes
from crowdship_jax.envs.dispatch.replanning import Prices, replan
from crowdship_jax.envs.dispatch.snapshot import (
    LOOKAHEAD,
    Snapshot,
    is_waiting,
    promised,
    time_to_spare,
)
from crowdship_jax.envs.dispatch.tracing import Trace, trace_routes
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY

MARGIN = 0.01  # minutes of slack that a waiting courier keeps against rounding
SHORTEST_MOVE = 2.0  # minutes


class Order(IntEnum):
    GO = 0  # set off for the next stop, if there is one
    WAIT = 1  # until the next decision, if the route allows that
    MOVE = 2  # with no stop to make, ride to a better place to wait; else as WAIT


class Controller(Protocol):
    """A pytree that sets the search's prices, and then gives each courier an `Order`."""

    def prices(self, observation: Observation) -> Prices: ...

    def orders(self, observation: Observation, view: RouteView) -> Array: ...


class Decision(NamedTuple):
    routes: LinkedRoutes
    trace: Trace
    goes: Array  # [courier] sets off along the route before the next decision
    stand: Array  # [courier] the recent request to whose pickup it rides to wait; EMPTY for none
    calls_backup: Array  # [request]
    is_stranded: Array  # [request] no courier has taken it for long, at any price
    observation: Observation  # on which it was made


def decide(controller: Controller, snapshot: Snapshot, rounds: Array, key: Array) -> Decision:
    instance = snapshot.instance
    trace = trace_routes(instance, snapshot.routes)
    observation = observe(snapshot, trace)
    routes = replan(snapshot, trace, controller.prices(observation), rounds, key)
    trace = trace_routes(instance, routes)
    view = view_routes(snapshot, observation, trace)
    return _carry_out(
        snapshot, observation, routes, trace, view, controller.orders(observation, view)
    )


def _carry_out(
    snapshot: Snapshot,
    observation: Observation,
    routes: LinkedRoutes,
    trace: Trace,
    view: RouteView,
    orders: Array,
) -> Decision:
    """The orders as far as the rules allow them."""
    instance, every = snapshot.instance, snapshot.every
    is_free = instance.courier_mask & (instance.start < every)
    has_route = trace.routes.first != EMPTY
    must_go = trace.routes.leave_by < every + MARGIN
    may_move = (view.way >= SHORTEST_MOVE) & (snapshot.past.request_ages[view.stand] < 1e6)
    may_move &= instance.start + 2 * view.way < instance.end
    moves = is_free & ~has_route & may_move & (orders == Order.MOVE)

    is_left = is_waiting(instance) & (trace.stops.courier[: instance.num_requests] == EMPTY)
    # Once the backup vehicle is late anyway, a courier who is yet to appear is the only hope.
    is_hopeless = time_to_spare(instance, instance.latest) < every
    is_due = jnp.where(snapshot.last_call >= 0, snapshot.last_call < every, is_hopeless)
    is_overdue = time_to_spare(instance, promised(instance)) < -LOOKAHEAD
    return Decision(
        routes=routes,
        trace=trace,
        goes=is_free & has_route & (must_go | (orders == Order.GO)),
        stand=jnp.where(moves, view.stand, EMPTY),
        calls_backup=is_left & is_due,
        is_stranded=is_left & is_overdue,
        observation=observation,
    )
