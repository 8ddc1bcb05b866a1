"""Proven optima of small problems, by dynamic programming over subsets of the requests.

A table holds what each courier would charge for each subset, and a second dynamic program shares
the requests out. In a large fleet the table starts as lower bounds, and a courier's row is made
exact only when a best sharing uses it: a sharing of exact rows that beats all bounds is optimal.
"""

from __future__ import annotations

import numpy as np

from crowdship_jax.baselines.labels import DELIVERED, WAITING, Rider, RouteSearch
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import TOLERANCE, Problem

MAX_REQUESTS = 10


def check_size(problem: Problem) -> None:
    if problem.num_requests > MAX_REQUESTS:
        raise CrowdshipError(
            f"method 'exact' solves up to {MAX_REQUESTS} requests, and "
            f"{problem.name or 'this problem'} has {problem.num_requests}; use method 'search'"
        )


def solve_exact(problem: Problem) -> list[list[int]]:
    """Each courier's stops in a cheapest plan."""
    check_size(problem)
    routes: list[list[int]] = [[] for _ in range(problem.num_couriers)]
    if not problem.num_requests or not problem.num_couriers:
        return routes
    search = RouteSearch(problem)
    riders = [_rider(problem, courier) for courier in range(problem.num_couriers)]
    _, kind = np.unique([np.hstack(rider) for rider in riders], axis=0, return_inverse=True)
    is_exact = np.zeros(len(riders), bool)
    distance = np.zeros((len(riders), 2**problem.num_requests))
    pending = list(range(len(riders)))
    if kind.max() >= problem.num_requests:  # the bounds cost about as much as this many rows
        distance, pending = _lower_bounds(search, riders), []
    while True:
        for courier in pending:
            if not is_exact[courier]:
                alike = kind == kind[courier]
                distance[alike], is_exact[alike] = search.shortest(riders[courier]), True
        cost = _prices(problem, distance)
        shares = _share_out(search, cost)
        pending = [courier for courier in shares if not is_exact[courier]]
        if not pending:
            break
        # Where bounds keep failing, also try their runners-up: sharing out is not free either.
        bounded = np.flatnonzero(~is_exact)
        for subset in [shares[courier] for courier in pending]:
            pending += bounded[np.argsort(cost[bounded, subset])[: is_exact.sum() // 16]].tolist()
    for courier, subset in shares.items():
        routes[courier] = search.route(riders[courier], subset)
    return routes


def _rider(problem: Problem, courier: int) -> Rider:
    pickups = np.arange(problem.num_requests)
    origin = 2 * problem.num_requests + courier
    return Rider(
        approach=problem.distance(origin, pickups),
        homeward=problem.distance(pickups + len(pickups), origin + problem.num_couriers),
        start=problem.start[courier],
        end=problem.end[courier],
        capacity=problem.capacity[courier],
        pace=problem.pace[courier],
    )


def _subset_sums(values: np.ndarray) -> np.ndarray:
    members = np.arange(2 ** len(values))[:, None] >> np.arange(len(values)) & 1
    return members @ values


def _service(problem: Problem) -> np.ndarray:
    return _subset_sums(problem.service.reshape(2, -1).sum(0))


def _lower_bounds(search: RouteSearch, riders: list[Rider]) -> np.ndarray:
    """[courier, subset] distances, from the routes of a rider with the best of everyone."""
    approach, homeward, start, end, capacity, pace = map(np.array, zip(*riders, strict=True))
    ideal = Rider(
        approach.min(0), homeward.min(0), start.min(), end.max(), capacity.max(), pace.min()
    )
    between = search.shortest_by_ends(ideal)
    service = _service(search.problem)
    rows = []
    for rider in riders:
        row = (between + (rider.approach[:, None] + rider.homeward)).min((1, 2))
        finish = rider.start + rider.pace * row + service
        rows.append(np.where(finish > rider.end + 2 * TOLERANCE, np.inf, row))
    return np.array(rows)


def _prices(problem: Problem, distance: np.ndarray) -> np.ndarray:
    """[courier, subset] costs of those distances."""
    feasible = np.isfinite(distance)
    minutes = problem.pace[:, None] * np.where(feasible, distance, 0)
    minutes += problem.pays_service * _service(problem)
    cost = np.where(feasible, problem.fixed_cost[:, None] + problem.pay[:, None] * minutes, np.inf)
    cost[:, 0] = 0
    return cost


def _share_out(search: RouteSearch, cost: np.ndarray) -> dict[int, int]:
    """The subset of each courier who works in the cheapest sharing."""
    # Every way to split a subset in two is one ternary number, so the route states serve again.
    whole = 2 ** np.arange(search.size) @ (search.status != WAITING)
    order = np.argsort(whole, kind="stable")
    part = (2 ** np.arange(search.size) @ (search.status == DELIVERED))[order]
    rest = whole[order] - part
    edges = np.searchsorted(whole[order], np.arange(2**search.size + 1))

    # Fewer couriers than requests are busy elsewhere, so one of a subset's cheapest is free.
    cheapest = np.argsort(cost, axis=0, kind="stable")[: search.size]
    couriers = np.unique(cheapest[np.isfinite(np.take_along_axis(cost, cheapest, 0))])
    best = [_subset_sums(search.problem.backup_cost)]
    for courier in couriers:
        best.append(np.minimum.reduceat(best[-1][rest] + cost[courier][part], edges[:-1]))

    shares, left = {}, 2**search.size - 1
    for courier, before in zip(couriers[::-1], best[-2::-1], strict=True):
        splits = slice(edges[left], edges[left + 1])
        subset = int(part[splits][(before[rest[splits]] + cost[courier][part[splits]]).argmin()])
        if subset:
            shares[int(courier)] = subset
        left -= subset
    return shares
