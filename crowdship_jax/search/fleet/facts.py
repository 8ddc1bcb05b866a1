"""The fleet rules laid out by slot, with all that one step along a route reads side by side."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.optional import ARRAYS, TABLES, filled, widths_of

LIMITLESS = NEVER / 10  # under NEVER, so that a missing road breaks even an absent limit


class Duty(IntEnum):
    """The columns of `FleetFacts.stops`. `SITE` is there for every node."""

    SITE = 0  # equal for equal places
    IS_REAL = 1  # 0 for the stand-in pickup of a parcel on board, and for what is no stop
    SETUP = 2
    SETUP_IN_WINDOW = 3  # the minutes of it that must fit into the window
    MAX_RIDE = 4  # at a delivery
    TARGET = 5
    LATE_COST = 6
    LOAD_STAYS = 7  # what it collects stays on board to the end
    IS_INTRICATE = 8  # its request makes a route's cost depend on the whole timetable
    LEAST_SETUP = 9  # the set-up, if no other stop or origin is at its place


class Contract(IntEnum):
    """The columns of `FleetFacts.couriers`. Limits have their tolerance included."""

    PAY_PER_REQUEST = 0
    PAY_PER_DISTANCE = 1
    WAITING_PAY = 2
    SERVICE_PAY = 3
    HAS_BEGUN = 4
    MAX_REQUESTS = 5
    MAX_STOPS = 6
    MAX_RIDING = 7
    MAX_DISTANCE = 8
    PROFILE = 9
    BREAKS = 10  # how many


class FleetFacts(NamedTuple):
    """The first dimension of a load is the weight."""

    stops: Array  # [slot, Duty]
    windows: Array  # [slot, window, side]
    change: Array  # [slot, dimension] in the load at a stop
    preload: Array  # [slot, dimension] on board from the start, for a stop without a pickup
    couriers: Array  # [courier, Contract]
    capacity: Array  # [courier, dimension]
    break_minutes: Array  # [courier, break]
    break_windows: Array  # [courier, break, window, side]
    break_from: Array  # [courier, break] a stop that ends sooner goes first in any case
    break_last: Array  # [courier, break] the latest begin
    break_loads: Array  # [courier, break, dimension]


def absent_stops(instance: Instance) -> Array:
    """[stop] the nodes of one-stop requests that stand on no route."""
    none = jnp.zeros(instance.num_requests, bool)
    return jnp.concatenate([instance.rules.get(key, none) for key in ("no_pickup", "no_delivery")])


def fleet_facts(instance: Instance, node: Array) -> FleetFacts:
    """`node` is each slot's."""
    requests, couriers = instance.num_requests, instance.num_couriers
    widths = widths_of(instance.rules)
    widths["break"] = max(widths["break"], 1)
    keys = ARRAYS.keys() - {*TABLES, "may_carry"}
    rules = filled(instance.rules, keys, requests, couriers, widths)
    tolerance, sign = instance.time_tolerance, jnp.sign(instance.load_tolerance)

    def by_slot(values: Array) -> Array:
        margins = [(0, 2 * couriers + 1)] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values.astype(jnp.float32), margins)[node]

    def limit(values: Array) -> Array:
        values = jnp.minimum(values, LIMITLESS)
        return values + sign * (1e-6 * (sign > 0) + 4e-7 * values)

    def loads(weight: Array, amounts: Array) -> Array:
        return jnp.concatenate([weight[..., None], amounts], -1)

    sizes = loads(instance.weight, rules["amounts"])
    returns = loads(rules["return_weight"], rules["return_amounts"])
    is_preloaded = jnp.pad(rules["no_pickup"], (requests, 0))[:, None]
    site = jnp.pad(rules["place"], (0, 1))[node].astype(jnp.float32)
    capacity = jnp.minimum(instance.capacity, LIMITLESS) + instance.load_tolerance
    breaks = _closed(rules["break_windows"], tolerance)
    closes = breaks[..., 1].max(-1)
    break_loads = limit(loads(rules["break_weight"], rules["break_amounts"]))
    is_free_of_load = (break_loads > LIMITLESS / 2).all(-1)
    return FleetFacts(
        stops=jnp.column_stack([site, by_slot(_duties(instance, rules))]),
        windows=_node_windows(instance, rules["windows"])[node],
        change=by_slot(jnp.concatenate([sizes, returns - sizes])),
        preload=by_slot(jnp.tile(sizes, (2, 1)) * is_preloaded),
        couriers=_contracts(instance, rules, limit(rules["max_distance"])),
        capacity=loads(capacity, limit(rules["capacities"])),
        break_minutes=jnp.asarray(rules["break_minutes"]),
        break_windows=breaks,
        break_last=jnp.where(closes < LIMITLESS, closes - rules["break_minutes"], NEVER),
        break_loads=break_loads,
        break_from=jnp.where(is_free_of_load, breaks[..., 0].min(-1), -NEVER),
    )


def _closed(windows: Array, tolerance: Array) -> Array:
    """With the tolerance, and so that nothing fits into one that is none."""
    opens, closes = windows[..., 0], jnp.minimum(windows[..., 1], LIMITLESS) + tolerance
    return jnp.stack([opens, jnp.where(opens < NEVER, closes, -NEVER)], -1)


def _node_windows(instance: Instance, given: Array) -> Array:
    """`earliest` and `latest` rule: a late bag or a live decision may have moved them."""
    couriers, tolerance = instance.num_couriers, instance.time_tolerance
    earliest = jnp.pad(instance.earliest, (0, 2 * couriers + 1), constant_values=-NEVER)[:, None]
    latest = jnp.concatenate([instance.latest, instance.end, instance.end, jnp.zeros(1, "f")])
    latest = jnp.minimum(latest, LIMITLESS)[:, None] + tolerance
    given = jnp.pad(given, ((0, 2 * couriers + 1), (0, 0), (0, 0)), constant_values=NEVER)
    has_none = (given[:, :1, :1] >= NEVER) & (jnp.arange(given.shape[1]) == 0)[:, None]
    given = jnp.where(has_none, jnp.array([-NEVER, NEVER], jnp.float32), given)
    opens, closes = jnp.moveaxis(_closed(given, tolerance), -1, 0)
    is_last = (closes == closes.max(1, keepdims=True)) & (opens < NEVER)
    closes = jnp.where(is_last, latest, jnp.minimum(closes, latest))
    return jnp.stack([jnp.maximum(opens, earliest), closes], -1)


def _duties(instance: Instance, rules: dict[str, Any]) -> Array:
    """[stop, Duty] but for the first."""
    count = instance.num_requests
    max_ride = jnp.minimum(rules["max_ride"], LIMITLESS) + instance.time_tolerance
    has_target = (rules["late_cost"] > 0).reshape(2, count).any(0)
    columns = [
        jnp.pad(rules["on_board"] == 0, (0, count), constant_values=True),
        rules["setup"],
        rules["setup"] * ~rules["setup_overruns"],
        jnp.pad(max_ride, (count, 0), constant_values=NEVER),
        rules["target"],
        rules["late_cost"],
        jnp.pad(rules["no_delivery"], (0, count), constant_values=True),
        jnp.tile(has_target | (rules["max_ride"] < LIMITLESS), 2),
        rules["setup"] * _is_alone(instance, rules["place"]),
    ]
    return jnp.stack(columns, 1, dtype=jnp.float32)


def _is_alone(instance: Instance, place: Array) -> Array:
    """[stop] at its place."""
    is_real = jnp.tile(instance.request_mask, 2) & ~absent_stops(instance)
    is_real = jnp.concatenate([is_real, instance.courier_mask])
    place = jnp.asarray(place[: len(is_real)])
    crowd = jnp.zeros(len(instance.points), jnp.int32).at[place].add(is_real)
    return crowd[place[: 2 * instance.num_requests]] == 1


def _contracts(instance: Instance, rules: dict[str, Any], max_distance: Array) -> Array:
    columns = [
        rules["pay_per_request"],
        rules["pay_per_distance"],
        rules["waiting_pay"],
        jnp.where(rules["service_pay"] < 0, instance.pay, rules["service_pay"]),
        rules["has_begun"],
        jnp.minimum(rules["max_requests"], 1e6),
        jnp.minimum(rules["max_stops"], 1e6),
        jnp.minimum(rules["max_riding"], LIMITLESS) + instance.time_tolerance,
        max_distance,
        rules["profile"],
        (rules["break_minutes"] >= 0).sum(1),
    ]
    return jnp.stack(columns, 1, dtype=jnp.float32)
