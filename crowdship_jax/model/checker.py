"""The rules and the prices of the cost model, in float64."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import TOLERANCE, Problem

StopLists = Sequence[Sequence[int]]


class BrokenPlan(CrowdshipError):
    """A plan that breaks rules; `violations` has a sentence for each."""

    def __init__(self, violations: Sequence[str], heading: str = "The plan") -> None:
        self.violations = list(violations)
        count = f"{len(violations)} rule{'s' * (len(violations) != 1)}"
        super().__init__("\n  ".join([f"{heading} breaks {count}:", *violations]))


@dataclass(frozen=True, eq=False)
class Timetable:
    """Routes as rows. A row's stops are followed by its destination, repeated as padding."""

    couriers: np.ndarray  # [route]
    lengths: np.ndarray  # [route] stops
    nodes: np.ndarray  # [route, position], like all below
    is_stop: np.ndarray
    ride: np.ndarray  # minutes from the node before; inf where there is no road
    service: np.ndarray
    latest: np.ndarray  # the courier's end at the destination
    arrival: np.ndarray
    departure: np.ndarray
    load: np.ndarray  # on leaving


def timetable(problem: Problem, routes: StopLists, couriers: ArrayLike) -> Timetable:
    """Drive every route, whether feasible or not. A missing road takes no time here."""
    couriers = np.asarray(couriers, int)
    lengths = np.fromiter(map(len, routes), int, len(routes))
    stops = np.fromiter(chain.from_iterable(routes), int, lengths.sum())
    if stops.size and not 0 <= stops.min() <= stops.max() < 2 * problem.num_requests:
        raise BrokenPlan(["A route holds a node that is not a pickup or a delivery."])
    is_stop = np.arange(lengths.max(initial=0) + 1) < lengths[:, None]

    def spread(values: np.ndarray, padding: ArrayLike) -> np.ndarray:
        table = np.full(is_stop.shape, padding, values.dtype)
        table[is_stop] = values
        return table

    courier = couriers[:, None]
    nodes = spread(stops, problem.destination(courier))
    before = np.hstack([problem.origin(courier), nodes[:, :-1]])
    is_ridden = (np.arange(nodes.shape[1]) <= lengths[:, None]) & (lengths[:, None] > 0)
    ride = np.zeros(nodes.shape)
    ride[is_ridden] = problem.distance(before[is_ridden], nodes[is_ridden])
    ride *= problem.pace[courier]
    moving = np.where(np.isfinite(ride), ride, 0)
    service = spread(problem.service[stops], 0)
    busy = np.cumsum(moving + service, 1)
    # Waiting at a stop acts like a later start of the whole route.
    delayed_start = spread(problem.earliest[stops], -np.inf) + service - busy
    start = problem.start[courier]
    departure = busy + np.maximum(np.maximum.accumulate(delayed_start, 1), start)
    change = np.concatenate([problem.weight, -problem.weight])[stops]
    return Timetable(
        couriers=couriers,
        lengths=lengths,
        nodes=nodes,
        is_stop=is_stop,
        ride=ride,
        service=service,
        latest=spread(problem.latest[stops], problem.end[courier]),
        arrival=np.hstack([start, departure[:, :-1]]) + moving,
        departure=departure,
        load=np.cumsum(spread(change, 0), 1),
    )


def route_costs(
    problem: Problem, routes: StopLists, couriers: ArrayLike | None = None
) -> np.ndarray:
    """What each route costs, inf if infeasible. Route i is courier i's unless `couriers` says."""
    costs = np.zeros(len(routes))
    used = [index for index, stops in enumerate(routes) if len(stops)]
    if not used:
        return costs
    drivers = np.array(used) if couriers is None else np.asarray(couriers, int)[used]
    table = timetable(problem, [routes[index] for index in used], drivers)
    broken = (
        np.isinf(table.ride)
        | (table.departure > table.latest + TOLERANCE)
        | (table.load > problem.capacity[drivers, None] + TOLERANCE)
    ).any(1)
    broken[_unpaired_rows(problem, table)] = True
    paid = np.where(broken, 0, (table.ride + table.service * problem.pays_service).sum(1))
    costs[used] = np.where(
        broken, np.inf, problem.fixed_cost[drivers] + problem.pay[drivers] * paid
    )
    return costs


def route_cost(problem: Problem, courier: int, stops: Sequence[int]) -> float:
    """What one route costs, inf if infeasible."""
    return float(route_costs(problem, [stops], [courier])[0])


def _unpaired_rows(problem: Problem, table: Timetable) -> np.ndarray:
    """Routes in which some request is not exactly one pickup and then one delivery."""
    rows = np.repeat(np.arange(len(table.lengths)), table.lengths)
    is_delivery, requests = np.divmod(table.nodes[table.is_stop], problem.num_requests)
    keys = rows * problem.num_requests + requests
    order = np.argsort(keys, kind="stable")
    changes = np.diff(keys[order], prepend=-1, append=-1) != 0
    first, last = changes[:-1], changes[1:]
    return rows[order][np.where(is_delivery[order], first | ~last, ~first | last)]


def violations(problem: Problem, routes: StopLists, couriers: ArrayLike | None = None) -> list[str]:
    """A sentence for every rule that the routes break, with its amount."""
    table = timetable(problem, routes, range(len(routes)) if couriers is None else couriers)
    visits = np.bincount(table.nodes[table.is_stop], minlength=1)
    found = [
        f"The {problem.stop_type(stop)} of request {problem.request_id(stop)} is visited "
        f"{visits[stop]} times."
        for stop in np.flatnonzero(visits > 1).tolist()
    ]
    for row in np.flatnonzero(table.lengths).tolist():
        name = problem.courier_ids[table.couriers[row]]
        found += [f"Courier {name} {deed}." for deed in _route_violations(problem, table, row)]
    return found


def _route_violations(problem: Problem, table: Timetable, row: int) -> Iterator[str]:
    courier, length = table.couriers[row], table.lengths[row]
    capacity, lateness = problem.capacity[courier], table.departure[row] - table.latest[row]
    on_board: dict[int, float] = {}
    for position, stop in enumerate(table.nodes[row, :length].tolist()):
        request, name = stop % problem.num_requests, problem.request_id(stop)
        place = f"the {problem.stop_type(stop)} of request {name}"
        if np.isinf(table.ride[row, position]):
            yield f"has no road to {place} from the place before"
        if stop == request:
            on_board[request] = problem.weight[request]
            if (load := sum(on_board.values())) > capacity + TOLERANCE:
                yield (
                    f"is overloaded by {_amount(load - capacity)} after {place}: "
                    f"load {load:g}, capacity {capacity:g}"
                )
        elif on_board.pop(request, None) is None:
            yield f"delivers request {name} without having picked it up"
        if lateness[position] > TOLERANCE:
            due = problem.clock.say(problem.latest[stop])
            yield f"finishes {place} {_amount(lateness[position])} min late: it is due at {due}"
    for request in on_board:
        yield f"picks up request {problem.request_ids[request]} and does not deliver it afterwards"
    if np.isinf(table.ride[row, length]):
        yield "has no road from the last stop to the destination"
    if lateness[length] > TOLERANCE:
        end = problem.clock.say(problem.end[courier])
        yield f"works {_amount(lateness[length])} min past the end of the shift at {end}"


def _amount(excess: float) -> str:
    return f"{excess:.2f}" if excess >= 0.01 else f"{excess:.6f}"
