"""Mend routes that float32 took for feasible and float64 does not."""

from __future__ import annotations

import numpy as np

from crowdship_jax.model import checker
from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.problem import Problem


def drop_until_feasible(problem: Problem, routes: list[list[int]]) -> list[list[int]]:
    """Send requests of broken routes to the backup vehicle, the least costly choice each time.

    Parcels on board stay, if need be in another order.
    """
    routes, count = checker.with_bags(problem, routes), problem.num_requests
    is_on_board = problem.values("on_board")
    for courier in np.flatnonzero(np.isinf(checker.route_costs(problem, routes))).tolist():
        is_broken = True
        while is_broken:
            stops = routes[courier]
            requests = [r for r in dict.fromkeys(s % count for s in stops) if not is_on_board[r]]
            if not requests:
                routes[courier] = list(bags_of(problem).routes[courier])
                break
            shorter = [[s for s in stops if s % count != r] for r in requests]
            costs = checker.route_costs(problem, shorter, [courier] * len(shorter))
            is_broken = bool(np.isinf(costs).all())
            routes[courier] = shorter[np.argmin(costs + problem.backup_cost[requests])]
    return routes
