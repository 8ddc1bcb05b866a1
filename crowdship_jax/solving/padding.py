"""Between the host's problems and the padded float32 arrays of the routing core."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.checker import with_bags
from crowdship_jax.model.clock import DAY
from crowdship_jax.model.fields import BACKUP, BASIC, DTYPES, Field
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.timetable import timetables
from crowdship_jax.model.travel import EARTH_RADIUS, Backup
from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.optional import with_every_rule
from crowdship_jax.routing.routes import EMPTY, Routes
from crowdship_jax.solving.rule_arrays import rule_arrays

HostRoutes = Sequence[Sequence[int]]  # each courier's stops, as the problem numbers them
ROUNDING = 4e-7  # the relative error that a float32 sum along a route may gather
ON_DEVICE = [field for field in BASIC if field.padding is not None]


def to_instance(
    problem: Problem, requests: int | None = None, couriers: int | None = None
) -> Instance:
    """`problem` as an instance with NumPy leaves, padded to the given size.

    A parcel on board becomes an ordinary request with a stand-in pickup, which must be made at its
    courier's origin and start. Its deadline and the shift's end give way as far as its bag needs.
    """
    return pad_problem(problem, requests, couriers)[0]


def pad_problem(
    problem: Problem,
    requests: int | None,
    couriers: int | None,
    *,
    zero: float | None = None,
    landmarks: np.ndarray | None = None,
    every_rule: bool = False,
) -> tuple[Instance, np.ndarray]:
    """`to_instance` with the time that becomes 0, and the points of further places.

    With `every_rule` the unused rules are there too, so that problems share a compiled program.
    """
    real_requests, real_couriers = problem.num_requests, problem.num_couriers
    requests = max(real_requests, 1) if requests is None else requests
    couriers = max(real_couriers, 1) if couriers is None else couriers
    if requests < real_requests or couriers < real_couriers:
        raise CrowdshipError(
            f"{real_requests} requests × {real_couriers} couriers do not fit in "
            f"{requests} × {couriers}: pad to a larger size."
        )

    size = _Padding(problem, requests, couriers)
    values = {field.name: problem.values(field.name) for field in BASIC}
    if "on_board" in problem.features:
        values |= _times_with_bags(problem)
    is_own_zero = zero is None
    zero = _zero(problem, values) if zero is None else zero
    for field in BASIC:
        if field.kind == "time":
            values[field.name] = values[field.name] - zero
    floor = min(values["start"].min(initial=0), 0) if is_own_zero else -DAY
    values["earliest"] = np.maximum(values["earliest"], floor)
    limits = np.concatenate([values["latest"], values["end"]])
    approach, ride, _ = problem.backup_legs
    places = problem.places if landmarks is None else np.concatenate([problem.places, landmarks])
    points, further = np.split(_centred(problem.travel.points(places)), [len(problem.places)])
    rules = rule_arrays(problem, zero, size.pad, every_rule)
    instance = Instance(
        points=size.by_node(points),
        minutes=_minutes(problem, size),
        backup_cost=size.pad(problem.backup_cost, "request"),
        backup_approach=size.pad(approach, "request"),
        backup_ride=size.pad(ride, "request"),
        request_mask=np.arange(requests) < real_requests,  # type: ignore[arg-type]
        courier_mask=np.arange(couriers) < real_couriers,  # type: ignore[arg-type]
        has_destination=size.pad(problem.has_destination, "courier"),
        pace=size.pad(problem.pace, "courier", 1),
        curvature=_scalar((problem.metric == "haversine") / EARTH_RADIUS[problem.unit]),
        time_tolerance=_tolerance(limits, np.abs(values["earliest"]).max(initial=0) + 1440),
        load_tolerance=_tolerance(problem.capacity, problem.weight.sum()),
        metric=problem.metric,
        rules=with_every_rule(rules, requests, couriers) if every_rule else rules,
        **{field.name: size.field(field, values[field.name]) for field in ON_DEVICE},
    )
    return instance, further


def to_problem(instance: Instance) -> Problem:
    """A generator's instance on the host: planar, with no optional rules and its padding last."""
    requests, couriers = (np.asarray(m) for m in (instance.request_mask, instance.courier_mask))
    masks = {"request": requests, "stop": np.tile(requests, 2), "courier": couriers}
    masks["node"] = np.concatenate([masks["stop"], couriers, couriers])

    def real(values: Any, owner: str) -> np.ndarray:
        values = np.asarray(values, float)[masks[owner]]
        return np.where(values < NEVER, values, np.inf)

    columns: dict[str, Any] = {f.name: real(getattr(instance, f.name), f.owner) for f in ON_DEVICE}
    return Problem(
        request_ids=tuple(f"r{number}" for number in range(requests.sum())),
        courier_ids=tuple(f"c{number}" for number in range(couriers.sum())),
        metric=instance.metric,
        unit="mi",
        places=real(instance.points, "node"),
        minutes=None,
        own_backup_cost=real(instance.backup_cost, "request"),
        has_destination=np.asarray(instance.has_destination)[couriers],
        speed=60 / real(instance.pace, "courier"),
        backup=Backup(np.zeros(2), **{field.key: field.default for field in BACKUP}),
        **columns,
    )


class _Padding:
    """Lengthens a problem's arrays to the padded size. Numbers become finite float32."""

    def __init__(self, problem: Problem, requests: int, couriers: int) -> None:
        self.requests, self.couriers, self.real_requests = requests, couriers, problem.num_requests

    def pad(self, values: np.ndarray, owner: str, fill: Any = 0) -> Any:
        """The owner `end` stands for the origins and then the destinations."""
        if owner == "node":
            return self.by_node(values)
        size = self.couriers if owner in ("courier", "end") else self.requests
        parts, rest = 2 if owner in ("stop", "end") else 1, values.shape[1:]
        dtype = {"b": bool, "i": np.int32, "f": np.float32}[values.dtype.kind]
        if dtype is np.float32:
            values = np.maximum(np.minimum(values, NEVER), -NEVER)
        result: np.ndarray = np.empty((parts, size, *rest), dtype)
        result.fill(fill)
        count = len(values) // parts
        result[:, :count] = values.reshape(parts, count, *rest)
        return result.reshape(parts * size, *rest)

    def field(self, field: Field, values: np.ndarray) -> Any:
        values = np.asarray(values, DTYPES[field.kind])
        return self.pad(values, field.owner, field.padding or 0)

    def by_node(self, values: np.ndarray) -> Any:
        stops, ends = values[: 2 * self.real_requests], values[2 * self.real_requests :]
        return np.concatenate([self.pad(stops, "stop"), self.pad(ends, "end")])


def _times_with_bags(problem: Problem) -> dict[str, np.ndarray]:
    bags, pickups = bags_of(problem), np.flatnonzero(problem.values("on_board"))
    earliest, latest = problem.earliest.copy(), bags.latest.copy()
    earliest[pickups] = latest[pickups] = problem.start[problem.values("courier")[pickups]]
    return {"earliest": earliest, "latest": latest, "end": bags.end}


def _scalar(value: float) -> Any:
    return np.asarray(value, np.float32)


def _tolerance(limits: np.ndarray, reachable: float) -> Any:
    """Lenient enough for a limit that is met exactly; the host catches what slips through."""
    largest = limits[np.isfinite(limits)].max(initial=0)
    return _scalar(TOLERANCE + ROUNDING * min(largest, reachable))


def _zero(problem: Problem, values: dict[str, np.ndarray]) -> float:
    """The time that becomes zero.

    A courier who starts ages before any request is ready (0 against epoch minutes, say) must not
    set the zero, or float32 could not tell the requests' minutes apart.
    """
    if not (problem.num_requests and problem.num_couriers):
        return 0.0
    zero = max(values["start"].min(), values["earliest"][: problem.num_requests].min())
    if zero == 0 and (values["earliest"] > 0).any():
        times = np.concatenate([values[name] for name in ("earliest", "start", "latest", "end")])
        first = times[np.isfinite(times) & (times != 0)].min(initial=np.inf)
        zero = first if 1e5 < first < np.inf else 0
    return float(zero)


def _centred(points: np.ndarray) -> np.ndarray:
    """About their median, where float32 is finest."""
    if not len(points):
        return points
    ordered = np.sort(points, axis=0)  # several times quicker than np.median on small problems
    return points - (ordered[(len(points) - 1) // 2] + ordered[len(points) // 2]) / 2


def _minutes(problem: Problem, size: _Padding) -> Any:
    if problem.travel.has_coordinates:
        return None
    minutes = problem.travel.table(size.by_node(problem.places))
    for courier, bag in enumerate(
        bags_of(problem).routes if "on_board" in problem.features else ()
    ):
        if stand_ins := [delivery - problem.num_requests for delivery in bag]:
            minutes[np.ix_([2 * size.requests + courier, *stand_ins], stand_ins)] = 0
    return minutes


def _device_routes(problem: Problem, instance: Instance, routes: HostRoutes) -> list[list[int]]:
    """Each with its bag, which stand-in pickups load right behind the origin."""
    count = problem.num_requests
    if "on_board" in problem.features:
        bags, routes = bags_of(problem), with_bags(problem, routes)
        # The host limits a late bag's total lateness, but the device that of each stop.
        late = np.flatnonzero(bags.lateness).tolist()
        for _, table in timetables(problem, routes, np.arange(len(routes)), late):
            limits = table.at_stops(bags.latest, bags.end[table.couriers, None]) + TOLERANCE
            for courier in table.couriers[(table.departure > limits).any(1)].tolist():
                routes[courier] = list(bags.routes[courier])
        pairs = zip(bags.routes, routes, strict=True)
        routes = [[*(delivery - count for delivery in bag), *stops] for bag, stops in pairs]
    return [_renumber(stops, count, instance.num_requests) for stops in routes]


def pad_routes(problem: Problem, instance: Instance, routes: HostRoutes, max_stops: int) -> Routes:
    stops = np.full((instance.num_couriers, max_stops), EMPTY, np.int32)
    for courier, route in enumerate(_device_routes(problem, instance, routes)):
        stops[courier, : len(route)] = route
    return Routes(stops)  # type: ignore[arg-type]


def link_routes(problem: Problem, instance: Instance, routes: HostRoutes) -> LinkedRoutes:
    first_origin, couriers = 2 * instance.num_requests, instance.num_couriers
    successor = np.full(first_origin + couriers, EMPTY, np.int32)
    successor[first_origin:] = first_origin + couriers + np.arange(couriers)
    for courier, stops in enumerate(_device_routes(problem, instance, routes)):
        successor[[first_origin + courier, *stops]] = [*stops, first_origin + couriers + courier]
    return LinkedRoutes(successor)  # type: ignore[arg-type]


def to_host_routes(
    problem: Problem, instance: Instance, routes: Routes | LinkedRoutes
) -> list[list[int]]:
    couriers, padded_requests = range(problem.num_couriers), instance.num_requests
    if isinstance(routes, Routes):
        found = [row[row != EMPTY].tolist() for row in np.asarray(routes.stops)[: len(couriers)]]
    else:
        successor, found = np.asarray(routes.successor).tolist(), [[] for _ in couriers]
        for courier, route in enumerate(found):
            node = 2 * padded_requests + courier
            while (node := successor[node]) < 2 * padded_requests:
                route.append(node)
    if "on_board" in problem.features:
        stand_ins = set(np.flatnonzero(problem.values("on_board")).tolist())
        found = [[stop for stop in route if stop not in stand_ins] for route in found]
    return [_renumber(route, padded_requests, problem.num_requests) for route in found]


def _renumber(stops: Sequence[int], requests: int, new_requests: int) -> list[int]:
    return [stop if stop < requests else stop - requests + new_requests for stop in stops]
