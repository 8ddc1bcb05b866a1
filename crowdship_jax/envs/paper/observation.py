"""The state of section 3.2.2 as 11 values a request and 8 a courier, each within ±2."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.paper.measures import direct_minutes, measure
from crowdship_jax.envs.paper.state import Frame, PaperState
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.routing.schedule import HORIZON

TRIPS_IN_A_TIME_UNIT = 6  # about two hours in the paper's problems
ASSIGNED_SLACK = 2  # Eq. 6's "very large number", in time units


def frame_of(instance: Instance) -> Frame:
    """Fit the real nodes into a square and take the unit of time from the mean direct trip."""
    mask = instance.request_mask
    is_real = jnp.concatenate([mask, mask, instance.courier_mask])[:, None]
    points = _plane(instance)[: len(is_real)]
    low = jnp.min(points, axis=0, where=is_real, initial=HORIZON)
    high = jnp.max(points, axis=0, where=is_real, initial=-HORIZON)
    coordinates = (2 * points - low - high) / jnp.maximum(jnp.max(high - low), 1e-9)

    trips = direct_minutes(instance) + sum(jnp.split(instance.service, 2))
    counts = mask & (trips < HORIZON)
    trip = jnp.sum(trips, where=counts) / jnp.maximum(jnp.sum(counts), 1)
    return Frame(
        coordinates=jnp.where(is_real, coordinates, 0.0),
        minutes=jnp.where(trip > 0, TRIPS_IN_A_TIME_UNIT * trip, 1.0),
    )


def observe(state: PaperState, *, request_times: bool, courier_times: bool) -> Array:
    """Locations, request times, then courier times and overloads. Padding is all zeros."""
    instance, schedules, measures = state.instance, state.schedules, measure(state)
    size = instance.num_requests

    def scaled(minutes: Array) -> Array:
        return jnp.clip(minutes / state.frame.minutes, -1, 1)

    stops = schedules.stops.ravel()
    is_carried = state.slots[:size] != EMPTY
    after_pickup = jnp.where(is_carried, stops[state.slots[:size] + 1], EMPTY)
    before_delivery = jnp.where(is_carried, stops[state.slots[size:] - 1], EMPTY)
    neighbours = jnp.concatenate([after_pickup, before_delivery, schedules.stops[:, 0]])
    coordinates = state.frame.coordinates
    parts = [coordinates, jnp.where(neighbours[:, None] == EMPTY, 0.0, coordinates[neighbours])]

    if request_times:
        # Slack is shifted so that a request on a route reads 0, like padding.
        slack = (jnp.maximum(scaled(state.slack), 0) - ASSIGNED_SLACK) * state.is_waiting
        times = [slack, scaled(measures.unused), scaled(measures.occupation)]
        parts += [values * instance.request_mask for values in times]
    if courier_times:
        times = [measures.duration, schedules.lateness, measures.remaining]
        parts += [scaled(values) * instance.courier_mask for values in times]
    parts.append(jnp.minimum(schedules.overloads / 2, 2))
    return jnp.concatenate([part.ravel() for part in parts])


def _plane(instance: Instance) -> Array:
    """[node, 2] where the nodes lie, in any unit."""
    if instance.metric != "haversine":
        return instance.points
    # Points in space lie nearly in a plane: drop the axis along which they spread least.
    mask = instance.request_mask
    is_real = jnp.concatenate([mask, mask, instance.courier_mask])[:, None]
    offsets = instance.points[: len(is_real)] - instance.points[0]
    flattest = jnp.argmin(jnp.max(jnp.abs(offsets), axis=0, where=is_real, initial=0))
    return offsets[:, (flattest + jnp.array([1, 2])) % 3]
