"""PyVRP, VROOM and OR-Tools on a `Problem`, each on one thread.

The peers count in integers. Times round up and limits round down, so that their plans are feasible
in float64 too. All couriers must share one speed and one pay rate. Parcels from the fleet's own
depot become plain deliveries, on which the peers are much stronger.
"""

from __future__ import annotations

import datetime
import importlib
import time
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.problem import Problem

TICKS = 1000  # in a minute, and in a unit of weight
HORIZON = 10**5  # minutes that stand for "no limit" and "no road"

HISTORY = 10  # of PyVRP's late acceptance; its default of 300 suits longer runs than these
FLEET_SHARE = 0.7  # of its time goes to shedding vehicles, if they count first
SEEDED = ("pyvrp",)  # the others give one answer

StopLists = list[list[int]]


def _up(value: ArrayLike) -> np.ndarray:
    return np.ceil(np.asarray(value) * TICKS - 1e-6).astype(np.int64)


def _down(value: ArrayLike) -> np.ndarray:
    return np.floor(np.minimum(value, HORIZON) * TICKS + 1e-6).astype(np.int64)


class _Ticks:
    """A problem in integers, with money counted in ticks of a courier's pay."""

    def __init__(self, problem: Problem) -> None:
        if len(set(problem.pay)) != 1 or len(set(problem.pace)) != 1 or not problem.pay[0]:
            raise CrowdshipError("the peers need couriers of one speed and one pay rate above 0")
        nodes = np.arange(2 * (problem.num_requests + problem.num_couriers))
        minutes = problem.pace[0] * problem.distance(nodes[:, None], nodes)
        np.fill_diagonal(minutes, 0)
        zero, pay = problem.start.min(), problem.pay[0]
        self.travel = _up(np.minimum(minutes, HORIZON + 1))
        self.service = _up(problem.service)
        self.opens = _up(np.maximum(problem.earliest - zero, 0))
        self.closes = _down(problem.latest - zero) - self.service  # the latest start of service
        self.weight = _up(problem.weight)
        self.start, self.end = _up(problem.start - zero), _down(problem.end - zero)
        self.capacity, self.fixed = _down(problem.capacity), _up(problem.fixed_cost / pay)
        # Service is paid whichever courier does it, so it comes off what serving a request saves.
        paid_service = problem.pays_service * problem.service.reshape(2, -1).sum(0)
        self.saving = _up(np.maximum(problem.backup_cost / pay - paid_service, 0))
        if (self.closes < self.opens).any():
            raise CrowdshipError("the peers need every window to be long enough for its service")


def is_loaded_at_start(problem: Problem) -> bool:
    """Whether all is ready where all couriers start, and they can carry it in one trip each."""
    count = problem.num_requests
    places = problem.places[np.r_[:count, 2 * count : 2 * count + problem.num_couriers]]
    is_ready = (problem.earliest[:count] <= problem.start.min()) & np.isinf(problem.latest[:count])
    has_room = problem.capacity.sum() >= 1.5 * problem.weight.sum()
    is_at_hand = (places == places[0]).all() and not problem.service[:count].any()
    return bool(is_at_hand and is_ready.all() and has_room)


def _with_pickups(problem: Problem, routes: StopLists) -> StopLists:
    if not is_loaded_at_start(problem):
        return routes
    return [[*(stop - problem.num_requests for stop in stops), *stops] for stops in routes]


def _peer(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise CrowdshipError(
            f"cannot import {module} ({error}); install the `peers` extra: "
            "pip install 'crowdship-jax[peers]'"
        ) from error


def _identical_couriers(problem: Problem) -> list[list[int]]:
    origins, destinations = np.split(problem.places[2 * problem.num_requests :], 2)
    limits = problem.has_destination, problem.start, problem.end, problem.capacity
    groups: dict[tuple[float, ...], list[int]] = {}
    for courier, row in enumerate(
        np.column_stack([origins, destinations, *limits, problem.fixed_cost])
    ):
        groups.setdefault(tuple(row), []).append(courier)
    return list(groups.values())


def _pyvrp_requests(vrp: ModuleType, problem: Problem, ticks: _Ticks) -> tuple[list, list]:
    """Its clients and its shipments; one of the two is empty."""
    count = problem.num_requests
    windows = np.column_stack([ticks.opens, ticks.closes, ticks.service])
    required = bool(problem.objective)  # a benchmark's, where every request must be served
    terms = [{"prize": 0 if required else saving, "required": required} for saving in ticks.saving]
    if is_loaded_at_start(problem):
        return [
            vrp.Client(count + at, [weight], [0], *windows[count + at, [2, 0, 1]], **terms[at])
            for at, weight in enumerate(ticks.weight)
        ], []
    return [], [
        vrp.Shipment(at, count + at, *windows[at], *windows[count + at], [weight], **terms[at])
        for at, weight in enumerate(ticks.weight)
    ]


def _shed_vehicles(vrp: ModuleType, solve: Callable[..., Any], data: Any, seconds: float) -> Any:
    """PyVRP's best plan with fewest vehicles. Its own `minimise_fleet` would drop the plan."""
    started, fleet, best = time.perf_counter(), data.vehicle_type(0).replace(fixed_cost=0), None

    def with_vehicles(count: int) -> Any:
        return data.replace(vehicle_types=[fleet.replace(num_available=count)])

    def until(share: float) -> Any:
        return vrp.stop.MaxRuntime(max(started + share * seconds - time.perf_counter(), 0))

    count = fleet.num_available
    while count:
        stop = vrp.stop.MultipleCriteria([vrp.stop.FirstFeasible(), until(FLEET_SHARE)])
        found = solve(with_vehicles(count), stop).best
        if not found.is_feasible():
            break
        best, count = found, found.num_routes() - 1
    if best is None:
        return solve(data, until(1)).best
    data = with_vehicles(best.num_routes())
    return solve(data, until(1), initial_solution=vrp.Solution(data, best.routes())).best


def pyvrp(problem: Problem, seconds: float, seed: int = 0) -> StopLists:
    vrp = _peer("pyvrp")
    ticks, count = _Ticks(problem), problem.num_requests
    groups = _identical_couriers(problem)
    vehicles = [
        vrp.VehicleType(
            num_available=1 + len(others),
            capacity=[ticks.capacity[courier]],
            start_depot=index,
            end_depot=len(groups) + index,
            fixed_cost=ticks.fixed[courier],
            tw_early=ticks.start[courier],
            tw_late=ticks.end[courier],
        )
        for index, (courier, *others) in enumerate(groups)
    ]
    origins = [2 * count + group[0] for group in groups]
    depots = [vrp.Depot(node + shift) for shift in (0, problem.num_couriers) for node in origins]
    locations = [vrp.Location(0, 0) for _ in ticks.travel]
    matrices = [ticks.travel]
    clients, shipments = _pyvrp_requests(vrp, problem, ticks)
    data = vrp.ProblemData(locations, clients, depots, vehicles, matrices, matrices, [], shipments)
    params = vrp.SolveParams(ils=vrp.IteratedLocalSearchParams(history_length=HISTORY))
    solve = partial(vrp.solve, seed=seed, collect_stats=False, params=params)
    if problem.objective == "vehicles" and len(groups) == 1:
        best = _shed_vehicles(vrp, solve, data, seconds)
    else:
        best = solve(data, vrp.stop.MaxRuntime(seconds)).best
    routes: StopLists = [[] for _ in range(problem.num_couriers)]
    for route in best.routes():
        if route.is_feasible():
            stops = [at.idx + count * (not at.is_pickup()) for at in route if not at.is_depot()]
            routes[groups[route.vehicle_type()].pop(0)] = stops
    return _with_pickups(problem, routes)


def vroom(problem: Problem, seconds: float, seed: int = 0) -> StopLists:
    """VROOM serves as many requests as it can, whatever the backup costs, and takes no seed."""
    vrp = _peer("vroom")
    ticks, count = _Ticks(problem), problem.num_requests
    model = vrp.Input()
    model.set_durations_matrix("car", ticks.travel.astype(np.uint32))
    for courier in range(problem.num_couriers):
        vehicle = vrp.Vehicle(
            courier,
            start=2 * count + courier,
            end=2 * count + problem.num_couriers + courier,
            capacity=[int(ticks.capacity[courier])],
            time_window=vrp.TimeWindow(int(ticks.start[courier]), int(ticks.end[courier])),
            costs=vrp.VehicleCosts(fixed=int(ticks.fixed[courier])),
        )
        model.add_vehicle(vehicle)
    windows = np.column_stack([ticks.opens, ticks.closes, ticks.service]).tolist()
    steps = [
        vrp.ShipmentStep(stop, stop, 0, service, [vrp.TimeWindow(opens, closes)])
        for stop, (opens, closes, service) in enumerate(windows)
    ]
    are_jobs = is_loaded_at_start(problem)
    for request, weight in enumerate(ticks.weight.tolist()):
        stop, amount = request + count, vrp.Amount([weight])
        if are_jobs:
            window = [vrp.TimeWindow(*windows[stop][:2])]
            model.add_job(vrp.Job(stop, stop, 0, windows[stop][2], amount, time_windows=window))
        else:
            model.add_shipment(steps[request], steps[stop], amount)
    deepest_exploration, threads = 5, 1
    table = model.solve(deepest_exploration, threads, datetime.timedelta(seconds=seconds)).routes
    routes: StopLists = [[] for _ in range(problem.num_couriers)]
    for courier, kind, stop in zip(table["vehicle_id"], table["type"], table["id"], strict=True):
        if kind in ("pickup", "delivery", "job"):
            routes[courier].append(int(stop))
    return _with_pickups(problem, routes)


def ortools(problem: Problem, seconds: float, seed: int = 0) -> StopLists:
    """Guided local search from parallel cheapest insertion; it takes no seed."""
    vrp = _peer("ortools.constraint_solver.pywrapcp")
    enums = _peer("ortools.constraint_solver.routing_enums_pb2")
    ticks, count, fleet = _Ticks(problem), problem.num_requests, problem.num_couriers
    origins = 2 * count + np.arange(fleet)
    nodes = vrp.RoutingIndexManager(
        len(ticks.travel), fleet, origins.tolist(), (origins + fleet).tolist()
    )
    model = vrp.RoutingModel(nodes)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(ticks.travel.tolist()))
    elapsed = ticks.travel + np.pad(ticks.service, (0, 2 * fleet))[:, None]
    horizon = HORIZON * TICKS
    model.AddDimension(model.RegisterTransitMatrix(elapsed.tolist()), horizon, horizon, False, "t")
    are_jobs = is_loaded_at_start(problem)
    change = np.outer([0, 1] if are_jobs else [1, -1], ticks.weight)
    change = np.pad(change.ravel(), (0, 2 * fleet))
    loading = model.RegisterUnaryTransitVector(change.tolist())
    model.AddDimensionWithVehicleCapacity(loading, 0, ticks.capacity.tolist(), True, "load")
    clock = model.GetDimensionOrDie("t").CumulVar
    for stop in range(2 * count):
        clock(nodes.NodeToIndex(stop)).SetRange(int(ticks.opens[stop]), int(ticks.closes[stop]))
    for courier in range(fleet):
        clock(model.Start(courier)).SetMin(int(ticks.start[courier]))
        clock(model.End(courier)).SetMax(int(ticks.end[courier]))
        model.SetFixedCostOfVehicle(int(ticks.fixed[courier]), courier)
    for request in range(count):
        pickup, delivery = nodes.NodeToIndex(request), nodes.NodeToIndex(request + count)
        if are_jobs:
            model.AddDisjunction([pickup], 0)
            model.ActiveVar(pickup).SetValue(0)
            model.AddDisjunction([delivery], int(ticks.saving[request]))
            continue
        model.AddPickupAndDelivery(pickup, delivery)
        model.solver().Add(model.VehicleVar(pickup) == model.VehicleVar(delivery))
        model.solver().Add(clock(pickup) <= clock(delivery))
        model.AddDisjunction([pickup], int(ticks.saving[request]))
        model.AddDisjunction([delivery], 0)
    search = vrp.DefaultRoutingSearchParameters()
    search.first_solution_strategy = enums.FirstSolutionStrategy.PARALLEL_CHEAPEST_INSERTION
    search.local_search_metaheuristic = enums.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    search.time_limit.FromMilliseconds(int(seconds * 1000))
    found = model.SolveWithParameters(search)
    routes: StopLists = [[] for _ in range(fleet)]
    for courier in range(fleet if found else 0):
        index = model.Start(courier)
        while not model.IsEnd(index := found.Value(model.NextVar(index))):
            routes[courier].append(nodes.IndexToNode(index))
    return _with_pickups(problem, routes)


PEERS: dict[str, Callable[[Problem, float, int], StopLists]] = {
    "pyvrp": pyvrp,
    "vroom": vroom,
    "ortools": ortools,
}
