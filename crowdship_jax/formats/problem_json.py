"""The problem file."""

from __future__ import annotations

from typing import Any

import numpy as np

from crowdship_jax.problem import Backup, Problem

MILE = {"mi": 1.0, "km": 1.609344}


def from_dict(data: Any, *, name: str = "") -> Problem:
    requests, couriers = data["requests"], data["couriers"]
    metric, unit = data.get("metric", "euclidean"), data.get("unit", "mi")
    stops = [request[kind] for kind in ("pickup", "delivery") for request in requests]
    at = [stop["at"] for stop in stops] + [courier["origin"] for courier in couriers]
    at += [courier.get("destination", courier["origin"]) for courier in couriers]
    minutes, depot = None, np.zeros(2)
    if metric == "matrix":
        places, minutes = np.array(at, int), np.array(data["minutes"], float)
        minutes[np.isnan(minutes)] = np.inf
    else:
        places = np.array(at, float).reshape(-1, 2)
        depot = places[: len(requests)].mean(0) if requests else depot

    def column(rows: list[dict], key: str, default: float) -> np.ndarray:
        return np.array([row.get(key, default) for row in rows], float)

    backup = data.get("backup", {})
    return Problem(
        request_ids=tuple(str(request["id"]) for request in requests),
        courier_ids=tuple(str(courier["id"]) for courier in couriers),
        metric=metric,
        unit=unit,
        places=places,
        minutes=minutes,
        earliest=column(stops, "earliest", 0),
        latest=column(stops, "latest", np.inf),
        service=column(stops, "service", 1),
        weight=column(requests, "weight", 0),
        own_backup_cost=column(requests, "backup_cost", np.nan),
        has_destination=np.array(["destination" in courier for courier in couriers], bool),
        start=column(couriers, "start", 0),
        end=column(couriers, "end", np.inf),
        capacity=column(couriers, "capacity", np.inf),
        speed=column(couriers, "speed", 10 * MILE[unit]),
        pay=column(couriers, "pay", 0.17),
        fixed_cost=column(couriers, "fixed_cost", 0),
        backup=Backup(
            np.array(backup.get("depot", depot), float),
            backup.get("speed", 20 * MILE[unit]),
            backup.get("pay", 1.13),
            backup.get("service", 1),
        ),
        name=name,
    )


def to_dict(problem: Problem) -> dict[str, Any]:
    """The problem file's content. Times are minutes, and a limit that is not set is left out."""
    count, places = problem.num_requests, problem.places.tolist()

    def finite(index: int, **columns: np.ndarray) -> dict[str, float]:
        values = {key: float(column[index]) for key, column in columns.items()}
        return {key: value for key, value in values.items() if np.isfinite(value)}

    def stop(node: int) -> dict[str, Any]:
        times = finite(
            node, earliest=problem.earliest, latest=problem.latest, service=problem.service
        )
        return {"at": places[node], **times}

    def courier(index: int) -> dict[str, Any]:
        entry = {"id": problem.courier_ids[index], "origin": places[problem.origin(index)]}
        if problem.has_destination[index]:
            entry["destination"] = places[problem.destination(index)]
        entry |= finite(index, start=problem.start, end=problem.end, capacity=problem.capacity)
        if problem.minutes is None:
            entry |= finite(index, speed=problem.speed)
        return entry | finite(index, pay=problem.pay, fixed_cost=problem.fixed_cost)

    data: dict[str, Any] = {"version": 1, "metric": problem.metric, "unit": problem.unit}
    if problem.minutes is None:
        data["backup"] = vars(problem.backup) | {"depot": problem.backup.depot.tolist()}
    data["requests"] = [
        {
            "id": name,
            **finite(index, weight=problem.weight, backup_cost=problem.own_backup_cost),
            "pickup": stop(index),
            "delivery": stop(count + index),
        }
        for index, name in enumerate(problem.request_ids)
    ]
    data["couriers"] = [courier(index) for index in range(problem.num_couriers)]
    if problem.minutes is not None:
        rows = problem.minutes.tolist()
        data["minutes"] = [[None if cell == np.inf else cell for cell in row] for row in rows]
    return data
