"""A problem as the planner's sheets, which read back as the same problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from crowdship_jax.formats.problems.validation import VERSION
from crowdship_jax.model.problem import Problem


def place_cells(problem: Problem, node: int | None, prefix: str = "") -> dict[str, Any]:
    """Where a node is, by column; empty cells for None."""
    if problem.minutes is not None:
        names = problem.place_names or range(len(problem.minutes))
        return {prefix or "place": None if node is None else names[problem.places[node]]}
    axes = {"lat": 1, "lon": 0} if problem.metric == "haversine" else {"x": 0, "y": 1}
    return {
        f"{prefix}_{name}".lstrip("_"): None if node is None else float(problem.places[node, axis])
        for name, axis in axes.items()
    }


def problem_sheets(problem: Problem) -> dict[str, list[list[Any]]]:
    count, couriers = problem.num_requests, np.arange(problem.num_couriers)

    def places(prefix: str, nodes: Any) -> dict[str, list[Any]]:
        rows = [place_cells(problem, node, prefix) for node in nodes]
        return {key: [row[key] for row in rows] for key in place_cells(problem, None, prefix)}

    def numbers(values: np.ndarray) -> list[Any]:
        return [value if np.isfinite(value) else None for value in values.tolist()]

    def times(values: np.ndarray, default: float) -> list[Any]:
        return [
            None if time == default else problem.clock.write(time, exact=True) for time in values
        ]

    # With dates, minute 0 is found again only if the times that lie there are written.
    opening = np.nan if problem.clock.zero else 0
    # `ready` and `due` make one window, which must not end before it starts.
    is_hopeless = (problem.latest[count:] < problem.earliest[:count]).any()
    ready, due = ("pickup_earliest", "delivery_latest") if is_hopeless else ("ready", "due")
    homes = [problem.destination(one) if problem.has_destination[one] else None for one in couriers]
    requests = {
        "id": list(problem.request_ids),
        **places("pickup", range(count)),
        **places("delivery", range(count, 2 * count)),
        "weight": numbers(problem.weight),
        ready: times(problem.earliest[:count], opening),
        due: times(problem.latest[count:], np.inf),
        "pickup_latest": times(problem.latest[:count], np.inf),
        "delivery_earliest": times(problem.earliest[count:], 0),
        "pickup_service": numbers(problem.service[:count]),
        "delivery_service": numbers(problem.service[count:]),
        "backup_cost": numbers(problem.own_backup_cost),
    }
    fleet = {
        "id": list(problem.courier_ids),
        **places("origin", problem.origin(couriers)),
        **places("destination", homes),
        "start": times(problem.start, opening),
        "end": times(problem.end, np.inf),
        "capacity": numbers(problem.capacity),
        **({"speed": numbers(problem.speed)} if problem.minutes is None else {}),
        "pay": numbers(problem.pay),
        "fixed_cost": numbers(problem.fixed_cost),
    }
    settings: dict[str, Any] = {"version": VERSION, "metric": problem.metric, "unit": problem.unit}
    sheets = {"requests": _rows(requests), "couriers": _rows(fleet)}
    if problem.minutes is None:
        axes = ("lon", "lat") if problem.metric == "haversine" else ("x", "y")
        for axis, value in zip(axes, problem.backup.depot.tolist(), strict=True):
            settings[f"backup_depot_{axis}"] = value
        for key in ("speed", "pay", "service"):
            settings[f"backup_{key}"] = getattr(problem.backup, key)
    else:
        names = problem.place_names or range(len(problem.minutes))
        named = zip(names, problem.minutes, strict=True)
        sheets["matrix"] = [["from", *names], *([name, *numbers(row)] for name, row in named)]
        for place in np.flatnonzero(np.isinf(problem.minutes.diagonal())):
            sheets["matrix"][place + 1][place + 1] = "inf"  # an empty cell there reads as 0
    return sheets | {"settings": [["setting", "value"], *map(list, settings.items())]}


def _rows(columns: dict[str, list[Any]]) -> list[list[Any]]:
    """Without the columns that are empty in every row."""
    kept = {key: cells for key, cells in columns.items() if set(cells) != {None}}
    return [list(kept), *map(list, zip(*kept.values(), strict=True))]
