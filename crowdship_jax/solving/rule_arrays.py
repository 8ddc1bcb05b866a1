"""A problem's optional rules as the arrays of `Instance.rules`."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.fields import FIELDS, NEVER, OPTIONAL, Windows
from crowdship_jax.model.loads import loads_of
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.rules import may_carry
from crowdship_jax.routing.optional import ARRAYS, usual_widths

Pad = Callable[[np.ndarray, str, Any], np.ndarray]  # values, their owner, and the filler


def rule_arrays(
    problem: Problem, zero: float, pad: Pad, has_places: bool = False
) -> dict[str, Any]:
    """Only those in use, and no wider than they must be."""
    if not (problem.features or has_places):
        return {}
    arrays = {}
    for field in OPTIONAL:
        if field.rule in problem.features and field.padding is not None:
            values = problem.values(field.name)
            arrays[field.name] = values - zero if field.kind == "time" else values
    for feature, make in _MAKERS.items():
        if feature in problem.features:
            arrays |= make(problem, zero)
    if problem.features & {"courier", "skills"}:
        requests, couriers = np.arange(problem.num_requests), np.arange(problem.num_couriers)
        arrays["may_carry"] = pad(may_carry(problem, requests[:, None], couriers).T, "courier", 0).T
    if has_places or needs_fleet_path(problem):
        arrays |= _places(problem)

    def padded(key: str, values: np.ndarray) -> np.ndarray:
        if key not in ARRAYS:  # a field that no method knows yet
            return pad(values, FIELDS[key].owner, FIELDS[key].padding)
        owner = ARRAYS[key].axes.partition(" ")[0]
        return values if owner in ("", "profile") else pad(values, owner, ARRAYS[key].neutral)

    return {key: padded(key, values) for key, values in arrays.items()}


def shape_of_rules(problem: Problem) -> tuple:
    """Equal for problems whose arrays `with_every_rule` gives one structure."""
    features = problem.features
    if not needs_fleet_path(problem):
        return tuple(sorted(features))
    breaks = problem.values("breaks")
    windows = [*problem.values("windows"), *(pause.windows for some in breaks for pause in some)]
    widths = {
        "amount": len(problem.amount_names),
        "window": max(map(len, windows), default=0),
        "break": max(map(len, breaks), default=0),
        "profile": len(_tables_in_use(problem)[0]),
        "place": len(np.unique(problem.places)) if problem.tables else 0,
    }
    return *usual_widths(widths).values(), *_table_keys(problem)


def needs_fleet_path(problem: Problem) -> bool:
    return any(array.is_fleet and array.rule in problem.features for array in ARRAYS.values())


def shares_places(problem: Problem) -> bool:
    places = problem.places[: 2 * problem.num_requests]
    if places.ndim > 1:
        places = places[:, 0] + np.pi * places[:, 1]
    return bool((np.diff(np.sort(places)) == 0).any())


def _bag_places(problem: Problem, _: float) -> dict[str, np.ndarray]:
    places = np.zeros(problem.num_requests, np.int32)
    for bag in bags_of(problem).routes:
        for place, delivery in enumerate(bag, 1):
            places[delivery - problem.num_requests] = place
    return {"on_board": places}


def _window_table(lists: Collection[Windows], zero: float) -> np.ndarray:
    table = np.full((len(lists), max([1, *map(len, lists)]), 2), NEVER)
    for row, windows in enumerate(lists):
        if windows:
            table[row, : len(windows)] = np.array(windows) - zero
    return table


def _breaks(problem: Problem, zero: float) -> dict[str, np.ndarray]:
    lists, loads = problem.values("breaks"), loads_of(problem)
    pauses = [pause for some in lists for pause in some]
    is_there = np.arange(max(map(len, lists))) < np.fromiter(map(len, lists), int)[:, None]

    def spread(values: Any, filler: float) -> np.ndarray:
        table = np.full((*is_there.shape, *np.shape(values)[1:]), filler, float)
        table[is_there] = values
        return table

    limits = spread([loads.limit(pause) for pause in pauses], NEVER)
    return {
        "break_minutes": spread([pause.duration for pause in pauses], -1),
        "break_windows": spread(_window_table([pause.windows for pause in pauses], zero), NEVER),
        "break_weight": limits[..., 0],
        "break_amounts": limits[..., 1:],
    }


_MAKERS: dict[str, Callable[[Problem, float], dict[str, Any]]] = {
    "on_board": _bag_places,
    "skills": lambda *_: {"skills": np.array(True)},
    "travel_factor": lambda *_: {"travel_factor": np.array(True)},
    "amounts": lambda p, _: {
        "amounts": loads_of(p).sizes[:, 1:],
        "capacities": loads_of(p).capacity[:, 1:],
    },
    "returns": lambda p, _: {"return_amounts": loads_of(p).returns[:, 1:]},
    # That of a parcel on board is part of its deadline.
    "max_ride": lambda p, _: {
        "max_ride": np.where(p.values("on_board"), NEVER, p.values("max_ride"))
    },
    "windows": lambda p, zero: {"windows": _window_table(p.values("windows"), zero)},
    "breaks": _breaks,
    "profile": lambda p, _: {"profile": _tables_in_use(p)[1]},
}


def _tables_in_use(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Their numbers, and each courier's place among them."""
    if "profile" not in problem.features:
        return np.zeros(1, int), np.zeros(problem.num_couriers, int)
    return np.unique(problem.table_of, return_inverse=True)


def _table_keys(problem: Problem) -> dict[str, str]:
    """With what a `Profile` calls them."""
    if not problem.tables:
        return {}
    keys = {"tables": "minutes"}
    if problem.features & {"pay_per_distance", "max_distance"}:
        keys["distances"] = "distances"
    return keys | ({"leg_costs": "costs"} if "leg_costs" in problem.features else {})


def _places(problem: Problem) -> dict[str, np.ndarray]:
    """Tables go by place, not by node: there are fewer places, and so more stays in the cache."""
    if not problem.tables:
        points = np.ascontiguousarray(problem.places, float).view(complex).ravel()
        return {"place": np.unique(points, return_inverse=True)[1]}
    rows, place = np.unique(problem.places, return_inverse=True)
    arrays, profiles = {"place": place}, _tables_in_use(problem)[0]
    for key, name in _table_keys(problem).items():
        arrays[key] = np.zeros((len(profiles), len(rows), len(rows)), np.float32)
        for number, profile in enumerate(profiles):
            if (table := getattr(problem.tables[profile], name)) is not None:
                arrays[key][number] = np.minimum(table.take(rows, 0).take(rows, 1), NEVER)
    return arrays
