"""Appendix D's Hamiltonian-tour formulation, for the whole cost model, on HiGHS.

One tour passes through every courier's origin in turn, and the stops behind an origin are that
courier's route. Here it ends at one more node, the backup depot: requests that come after it go to
the backup vehicle. docs/baselines.md lists what differs from the printed constraints (G1)-(G28).
"""

from __future__ import annotations

import time
from collections.abc import Callable
from itertools import combinations_with_replacement, pairwise

import numpy as np

from crowdship_jax.baselines.linear_program import LinearProgram
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.checker import route_costs
from crowdship_jax.model.problem import TOLERANCE, Problem

MAX_TRIPLES = 100_000  # of a node and an arc; each is two rows, (G4) and (G5)


def check_size(problem: Problem) -> None:
    requests, couriers = problem.num_requests, problem.num_couriers
    arcs = 4 * requests**2 + 2 * requests * couriers
    if couriers and (2 * requests + couriers) * arcs > MAX_TRIPLES:
        raise CrowdshipError(
            f"{problem.name or 'this problem'}, with {requests} requests and {couriers} couriers, "
            "is too large for method 'milp', which accepts up to about 20 requests with 8 couriers "
            "or 10 with 40; use method 'search'"
        )


def solve_milp(
    problem: Problem,
    time_limit: float | None = None,
    keep: Callable[[list[list[int]], float], None] = lambda routes, bound: None,
) -> tuple[list[list[int]], float]:
    """Each courier's stops in the best plan found, and a lower bound on any plan's cost.

    Without a time limit it runs until the two meet. `keep` gets them too, and before that the plan
    to fall back on.
    """
    deadline = time.perf_counter() + (np.inf if time_limit is None else time_limit)
    check_size(problem)
    best, bound = _cheapest_insertion(problem), 0.0
    if not problem.num_requests or not problem.num_couriers:
        bound = _cost(problem, best)
        keep(best, bound)
        return best, bound
    keep(best, bound)
    tour = _Tour(problem)
    while (result := tour.program.solve(deadline)) is not None:
        if result["status"] not in (0, 1):  # neither optimal nor out of time
            raise CrowdshipError(
                f"HiGHS failed ({result['message']}); use method 'exact' or 'search'"
            )
        if result["x"] is None:
            break
        bound = max(bound, result["mip_dual_bound"])
        routes = tour.routes(result["x"])
        broken = np.flatnonzero(np.isinf(route_costs(problem, routes)))
        if not len(broken):
            best = min(routes, best, key=lambda plan: _cost(problem, plan))
            break
        # HiGHS's tolerance, times a big M, can let a route through that is a hair late.
        for courier in broken.tolist():
            tour.forbid(courier, routes[courier])
    bound = float(min(bound, _cost(problem, best)))
    keep(best, bound)
    return best, bound


def _cost(problem: Problem, routes: list[list[int]]) -> float:
    left = np.setdiff1d(np.arange(problem.num_requests), [s for stops in routes for s in stops])
    return float(route_costs(problem, routes).sum() + problem.backup_cost[left].sum())


def _cheapest_insertion(problem: Problem) -> list[list[int]]:
    """The plan to fall back on: in its first seconds HiGHS often has none, or a very poor one."""
    routes: list[list[int]] = [[] for _ in range(problem.num_couriers)]
    for pickup in range(problem.num_requests if routes else 0):
        delivery, couriers, longer = pickup + problem.num_requests, [], []
        for courier, stops in enumerate(routes):
            for i, j in combinations_with_replacement(range(len(stops) + 1), 2):
                couriers.append(courier)
                longer.append([*stops[:i], pickup, *stops[i:j], delivery, *stops[j:]])
        added = route_costs(problem, longer, couriers) - route_costs(problem, routes)[couriers]
        if added.min() < problem.backup_cost[pickup]:
            routes[couriers[added.argmin()]] = longer[added.argmin()]
    return routes


class _Tour:
    """Nodes are the stops, the origins and the backup depot. Times count from the first start."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.program = LinearProgram()
        self.stops = np.arange(2 * problem.num_requests)
        self.pickups, self.deliveries = np.split(self.stops, 2)
        self.origins = len(self.stops) + np.arange(problem.num_couriers)
        self.size = len(self.stops) + len(self.origins) + 1
        self.change = np.concatenate([problem.weight, -problem.weight])
        self._measure()
        self._add_arcs()
        self._add_sequence()
        self._add_capacity()
        self._add_times()

    def _measure(self) -> None:
        """Arcs' minutes, the tightest windows, and which arcs a courier could ride at all.

        An arc is [courier, from, to], where the index after the stops is the route's own end.
        """
        problem, stops, end = self.problem, self.stops, len(self.stops)
        every = np.broadcast_to(stops, (len(self.origins), end))
        source = np.column_stack([every, self.origins])
        target = np.column_stack([every, self.origins + len(self.origins)])
        distance = problem.distance(source[:, :, None], target[:, None])
        minutes = problem.pace[:, None, None] * distance + np.append(problem.service, 0)
        minutes[:, end, end] = 0  # an idle courier

        zero = problem.start.min()
        self.start, self.end = problem.start - zero, problem.end - zero + TOLERANCE
        self.opens = np.maximum(problem.earliest - zero, 0) + problem.service
        closes = problem.latest - zero + TOLERANCE
        arrival = np.maximum(self.opens, self.start[:, None])
        leave = np.column_stack([arrival, self.start])
        limit = np.column_stack([np.minimum(closes, self.end[:, None]), self.end])
        usable = np.isfinite(minutes) & (leave[:, :, None] + minutes <= limit[:, None])
        usable[:, :, stops] &= (self.opens <= limit[:, stops])[:, None]

        weight, is_pickup = np.abs(self.change), stops < len(self.pickups)
        same_request = stops[:, None] % len(self.pickups) == stops % len(self.pickups)
        together = ~same_request & (is_pickup[:, None] | ~is_pickup)
        load = np.where(together, weight[:, None] + weight, np.maximum(weight[:, None], weight))
        usable[:, :end, :end] &= load <= problem.capacity[:, None, None] + TOLERANCE
        usable[:, stops, stops] = usable[:, self.deliveries, self.pickups] = False
        usable[:, end, self.deliveries] = usable[:, self.pickups, end] = False
        usable[:, end, end] = True
        self.usable, self.minutes = usable, np.where(usable, minutes, 0)

        horizon = leave.max() + self.minutes.max((0, 1)).sum()
        self.end = np.minimum(self.end, horizon)
        self.closes = np.maximum(np.minimum(closes, self.end.max()), self.opens)

    def _add_arcs(self) -> None:
        """(G1)-(G3). Couriers differ in speed and pay, so each x is split by who rides it."""
        problem, program, end = self.problem, self.program, len(self.stops)
        unpaid = np.append(problem.service, 0) * (not problem.pays_service)
        cost = problem.pay[:, None, None] * (self.minutes - unpaid)
        cost[:, end, :end] += problem.fixed_cost[:, None]
        self.rides = program.variables(0, self.usable, cost, integer=True)
        self.x = program.variables(0, self.usable[:, :end, :end].any(0), integer=True)
        split = self.rides[:, :end, :end].reshape(len(self.origins), -1).T
        program.require((1, split), (-1, self.x.ravel()), low=0, high=0)
        program.require((1, self.rides[:, end]), low=1, high=1)
        program.require((1, self.rides[:, :, end]), low=1, high=1)

    def _add_sequence(self) -> None:
        """(G4)-(G12): y[i, j] says that i comes before j."""
        program, end, depot = self.program, len(self.stops), self.size - 1
        low, high = np.zeros((self.size, self.size)), 1 - np.eye(self.size)
        low[self.pickups, self.deliveries] = 1  # G8; G9 and G12 follow by antisymmetry
        low[end:, end:] = np.triu(high[end:, end:])  # G11
        low[end, :end] = 1
        cost = np.zeros_like(low)
        cost[depot, self.pickups] = self.problem.backup_cost
        y = program.variables(low, high, cost)
        i, j = np.triu_indices(self.size, 1)
        program.require((1, y[i, j]), (1, y[j, i]), low=1, high=1)
        before_pickup, before_delivery = y[end:, self.pickups], y[end:, self.deliveries]
        # G10
        program.require((1, before_pickup.ravel()), (-1, before_delivery.ravel()), low=0, high=0)

        # G2, G3: a courier enters and leaves just the stops between their origin and the next.
        self.serves = y[end:depot, :end], y[end + 1 :, :end]
        for rides in self.rides, self.rides.swapaxes(1, 2):
            program.require(
                (1, rides[:, :end].reshape(-1, end + 1)),
                (-1, self.serves[0].ravel()),
                (1, self.serves[1].ravel()),
                low=0,
                high=0,
            )

        arc = np.full((self.size, self.size), -1)
        arc[:end, :end] = np.where(self.usable[:, :end, :end].any(0), self.x, -1)
        rides = np.where(self.usable, self.rides, -1)
        arc[self.origins, :end] = rides[:, end, :end]
        arc[:end, self.origins + 1] = rides[:, :end, end].T
        i, j = np.nonzero(arc >= 0)
        program.require((1, arc[i, j]), (-1, y[i, j]), high=0)  # G7
        nodes = np.arange(self.size)[:, None]
        k, index = np.nonzero((nodes != i) & (nodes != j))
        i, j = i[index], j[index]
        # G4, G5: neighbours agree about k whichever comes first, so two opposite arcs share a row.
        once = (arc[j, i] < 0) | (i < j)
        k, i, j = k[once], i[once], j[once]
        adjacent = (1, arc[i, j]), (arc[j, i] >= 0, np.maximum(arc[j, i], 0))
        for sign in 1, -1:
            program.require((sign, y[k, i]), (-sign, y[k, j]), *adjacent, high=1)

    def _add_capacity(self) -> None:
        """(G13), (G15), (G26): the load on leaving each stop."""
        problem, program = self.problem, self.program
        capacity = np.minimum(problem.capacity + TOLERANCE, problem.weight.sum())
        low = np.clip(self.change, 0, capacity.max())
        high = np.maximum(capacity.max() + np.minimum(self.change, 0), low)
        load = program.variables(low, high)
        i, j = np.nonzero(self.usable[:, :-1, :-1].any(0))
        big = np.maximum(high[i] + self.change[j] - low[j], 0)
        program.require((1, load[i]), (-1, load[j]), (big, self.x[i, j]), high=big - self.change[j])
        smaller = capacity.max() - capacity
        mine, later = (serves[:, self.pickups].T for serves in self.serves)
        program.require(
            (1, load[self.pickups]), (smaller, mine), (-smaller, later), high=capacity.max()
        )

    def _add_times(self) -> None:
        """(G16), (G18)-(G23): the time of leaving each stop."""
        program, end = self.program, len(self.stops)
        leave = program.variables(self.opens, self.closes)  # G18, G19
        i, j = np.nonzero(self.usable[:, :end, :end].any(0))
        big = np.maximum(self.closes[i] - self.opens[j], -self.minutes[:, i, j].max(0))
        riding = self.minutes[:, i, j].T + big[:, None], self.rides[:, i, j].T
        program.require((1, leave[i]), (-1, leave[j]), riding, high=big)  # G16
        first = np.maximum(self.start[:, None] + self.minutes[:, end, :end] - self.opens, 0)
        program.require((1, leave), (-first.T, self.rides[:, end, :end].T), low=self.opens)  # G23
        last = np.maximum(self.closes + self.minutes[:, :end, end] - self.end[:, None], 0)
        program.require((1, leave), (last.T, self.rides[:, :end, end].T), high=self.closes)  # G21
        # Implied by the above, but not in the relaxation: a route fits in its courier's shift.
        program.require((self.minutes, self.rides), high=np.maximum(self.end - self.start, 0))

    def routes(self, solution: np.ndarray) -> list[list[int]]:
        routes, end = [], len(self.stops)
        for following in solution[self.rides].argmax(-1).tolist():
            stops = [following[end]]
            while stops[-1] != end:
                stops.append(following[stops[-1]])
            routes.append(stops[:-1])
        return routes

    def forbid(self, courier: int, stops: list[int]) -> None:
        end = len(self.stops)
        arcs = [self.rides[courier, i, j] for i, j in pairwise([end, *stops, end])]
        self.program.require((1, np.array([arcs])), high=len(arcs) - 1)
