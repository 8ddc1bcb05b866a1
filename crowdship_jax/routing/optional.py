"""The arrays of the optional rules, and the values with which they change nothing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from crowdship_jax.model.fields import NEVER


class RuleArray(NamedTuple):
    rule: str  # what a method must support to take it
    axes: str  # their names; an axis that is no request, stop, courier or node may be of any width
    neutral: Any
    is_fleet: bool = True  # the search takes its slower, general path


# A window of NEVER to NEVER is none. A stop without any has that of `earliest` and `latest`.
ARRAYS = {
    "may_carry": RuleArray("courier", "request courier", True, False),
    "on_board": RuleArray("on_board", "request", np.int32(0), False),
    "target": RuleArray("target", "stop", NEVER, False),
    "late_cost": RuleArray("target", "stop", 0.0, False),
    "skills": RuleArray("skills", "", False, False),  # only a mark: they are in `may_carry`
    "travel_factor": RuleArray("travel_factor", "", False, False),  # and these in `pace`
    "shared_places": RuleArray("", "", False, False),  # a mark: some stops share a place
    "no_pickup": RuleArray("one_stop", "request", False),
    "no_delivery": RuleArray("one_stop", "request", False),
    "amounts": RuleArray("amounts", "request amount", 0.0),
    "capacities": RuleArray("amounts", "courier amount", NEVER),
    "return_weight": RuleArray("returns", "request", 0.0),
    "return_amounts": RuleArray("returns", "request amount", 0.0),
    "max_ride": RuleArray("max_ride", "request", NEVER),
    "windows": RuleArray("windows", "stop window side", NEVER),
    "setup": RuleArray("setup", "stop", 0.0),
    "setup_overruns": RuleArray("setup", "stop", False),
    "place": RuleArray("", "node", np.int32(0)),  # equal for equal places; a row of the tables
    "pay_per_request": RuleArray("pay_per_request", "courier", 0.0),
    "pay_per_distance": RuleArray("pay_per_distance", "courier", 0.0),
    "waiting_pay": RuleArray("waiting_pay", "courier", 0.0),
    "has_begun": RuleArray("waiting_pay", "courier", False),
    "service_pay": RuleArray("service_pay", "courier", -1.0),  # below 0 is as `pay`
    "max_requests": RuleArray("max_requests", "courier", NEVER),
    "max_stops": RuleArray("max_stops", "courier", NEVER),
    "max_riding": RuleArray("max_riding", "courier", NEVER),
    "max_distance": RuleArray("max_distance", "courier", NEVER),
    "break_minutes": RuleArray("breaks", "courier break", -1.0),  # below 0 is none
    "break_windows": RuleArray("breaks", "courier break window side", NEVER),
    "break_weight": RuleArray("breaks", "courier break", NEVER),
    "break_amounts": RuleArray("breaks", "courier break amount", NEVER),
    "profile": RuleArray("profile", "courier", np.int32(0)),
    # With a matrix. `tables` takes the place of `Instance.minutes` for couriers.
    "tables": RuleArray("", "profile place place", 0.0),
    "distances": RuleArray("", "profile place place", 0.0),
    "leg_costs": RuleArray("leg_costs", "profile place place", 0.0),
}
TABLES = "tables", "distances", "leg_costs"
# An axis gets the first of its widths that fits, so that problems share compiled programs.
WIDTHS = {"amount": (2, 8), "window": (3, 8), "break": (2, 8), "profile": (1, 3, 9)}


def has_fleet_rules(rules: Mapping[str, Any]) -> bool:
    return any(ARRAYS[key].is_fleet for key in rules if key in ARRAYS)


def with_shared_places(rules: Mapping[str, Any]) -> dict[str, Any]:
    """The mark is for whoever solves to add, so that problems without rules stay alike."""
    return {**rules, "shared_places": np.array(True)}


def widths_of(*rule_sets: Mapping[str, Any]) -> dict[str, int]:
    """The least that hold the arrays of all of them."""
    widths = {"side": 2, "amount": 0, "window": 1, "break": 0, "profile": 1}
    for rules in rule_sets:
        for key in rules.keys() & ARRAYS.keys():
            for axis, size in zip(ARRAYS[key].axes.split(), np.shape(rules[key]), strict=True):
                widths[axis] = max(widths.get(axis, 0), size)
    return widths


def usual_widths(widths: Mapping[str, int]) -> dict[str, int]:
    def usual(axis: str, size: int) -> int:
        if axis == "place":
            return max(256, min(1 << (size - 1).bit_length(), -(-size // 1024) * 1024))
        return next((width for width in WIDTHS.get(axis, ()) if width >= size), size)

    return {axis: usual(axis, size) for axis, size in widths.items()}


def filled(
    rules: Mapping[str, Any], keys: Any, requests: int, couriers: int, widths: Mapping[str, int]
) -> dict[str, Any]:
    """The arrays of `keys`, widened. Those that `rules` lacks are neutral."""
    sizes = {**widths, "request": requests, "stop": 2 * requests, "courier": couriers}
    sizes["node"] = 2 * (requests + couriers)
    result = {}
    for key in keys:
        _, axes, neutral, _ = ARRAYS[key]
        shape = tuple(sizes[axis] for axis in axes.split())
        if key not in rules:
            result[key] = np.full(shape, neutral, "f" if isinstance(neutral, float) else None)
        elif np.shape(given := rules[key]) == shape:
            result[key] = given
        else:
            margins = [(0, size - has) for size, has in zip(shape, given.shape, strict=True)]
            pad: Any = np.pad if isinstance(given, np.ndarray) else jnp.pad
            result[key] = pad(given, margins, constant_values=neutral)
    return result


def with_every_rule(rules: Mapping[str, Any], requests: int, couriers: int) -> dict[str, Any]:
    """At the usual widths. Only the tables stay as needed."""
    keys = [key for key in ARRAYS if key in rules or key not in TABLES]
    return filled(rules, keys, requests, couriers, usual_widths(widths_of(rules)))
