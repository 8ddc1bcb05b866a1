"""Several cores on one large problem: each improves the routes of a region, cut anew each epoch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.solving.sizes import Size

LEAST_REQUESTS, LEAST_COURIERS = 400, 8  # of a region
SECONDS_A_REQUEST = 3e-4  # of the padded size: with less, setting up the epochs takes the gain
DIRECTIONS = 8  # that a cut chooses from
WOBBLE = 0.25  # of a region's size, so that cuts in one direction fall at different places
SHUFFLED_SHARE = 0.25  # of the cuts deal the idle couriers at random


class Region(NamedTuple):
    requests: np.ndarray  # [request] a mask, like the next
    couriers: np.ndarray

    @property
    def nodes(self) -> np.ndarray:
        """[stop or origin]"""
        return np.concatenate([self.requests, self.requests, self.couriers])

    def of(self, instance: Instance, routes: LinkedRoutes) -> tuple[Instance, LinkedRoutes]:
        """The rest counts as padding, so the same program serves."""
        rules = instance.rules
        if "on_board" in rules:
            rules = rules | {"on_board": np.asarray(rules["on_board"]) * self.requests}
        part = instance.replace(request_mask=self.requests, courier_mask=self.couriers, rules=rules)
        stops, couriers = 2 * len(self.requests), len(self.couriers)
        idle = np.concatenate([np.full(stops, EMPTY), stops + couriers + np.arange(couriers)])
        successor = np.where(self.nodes, routes.successor, idle).astype(np.int32)
        return part, LinkedRoutes(successor)  # type: ignore[arg-type]


def count_regions(requests: int, couriers: int, size: Size, cores: int, seconds: float) -> int:
    """1 if the cores do better to race each other."""
    if size.max_stops or seconds < SECONDS_A_REQUEST * size.requests:
        return 1
    return max(min(cores, requests // LEAST_REQUESTS, couriers // LEAST_COURIERS), 1)


def cut(
    instance: Instance, routes: LinkedRoutes, count: int, rng: np.random.Generator
) -> list[Region]:
    """Whole routes, in regions of space and time with about equally many requests."""
    requests, couriers = instance.num_requests, instance.num_couriers
    # A unit is a courier with their requests, or a request that nobody takes.
    carrier = _carriers(instance, routes)
    unit = np.where(carrier == EMPTY, couriers + np.arange(requests), carrier)
    is_real = np.asarray(instance.request_mask)
    weight = np.bincount(unit, is_real, couriers + requests)
    by_request, by_courier = _positions(instance)
    sums = [np.bincount(unit, axis * is_real, len(weight)) for axis in by_request.T]
    centre = np.column_stack(sums) / np.maximum(weight, 1)[:, None]
    offsets = (by_request - centre[unit])[is_real]
    scale = offsets.std(0) + 0.02 * by_request[is_real].std(0) + 1e-9
    idle = np.flatnonzero(weight[:couriers] == 0)
    centre[idle] = by_courier[idle]

    units, label = (
        _Units(centre / scale, weight, np.cov((offsets / scale).T)),
        np.zeros_like(weight, int),
    )
    for at, some in enumerate(units.deal(np.arange(len(weight)), count, rng)):
        label[some] = at
    if rng.random() < SHUFFLED_SHARE:  # those at one depot would else all fall on one side
        label[idle] = rng.integers(count, size=len(idle))
    is_courier = np.asarray(instance.courier_mask)
    return [
        Region(is_real & (label[unit] == at), is_courier & (label[:couriers] == at))
        for at in range(count)
    ]


def join(regions: list[Region], found: list[LinkedRoutes]) -> LinkedRoutes:
    successor = np.array(found[0].successor)
    for region, routes in zip(regions, found, strict=True):
        np.copyto(successor, routes.successor, where=region.nodes)
    return LinkedRoutes(successor)  # type: ignore[arg-type]


def _carriers(instance: Instance, routes: LinkedRoutes) -> np.ndarray:
    """[request] its courier, or EMPTY."""
    requests, successor = instance.num_requests, np.asarray(routes.successor).tolist()
    carrier = [EMPTY] * requests
    for courier in range(instance.num_couriers):
        node = 2 * requests + courier
        while (node := successor[node]) < 2 * requests:
            carrier[node % requests] = courier
    return np.array(carrier)


def _positions(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    """[request, axis] and [courier, axis], with the time first."""

    def middle(opens: np.ndarray, closes: np.ndarray) -> np.ndarray:
        return np.where(closes < NEVER / 2, (opens + closes) / 2, opens)

    count, points = instance.num_requests, np.asarray(instance.points, float)
    ready = np.maximum(np.asarray(instance.earliest).reshape(2, -1).max(0), 0)
    times = middle(ready, np.asarray(instance.latest).reshape(2, -1).min(0))
    shifts = middle(np.asarray(instance.start), np.asarray(instance.end))
    return (
        np.column_stack([times, (points[:count] + points[count : 2 * count]) / 2]),
        np.column_stack([shifts, points[2 * count :][: instance.num_couriers]]),
    )


class _Units(NamedTuple):
    centre: np.ndarray  # [unit, axis]
    weight: np.ndarray  # [unit] its requests
    scatter: np.ndarray  # [axis, axis] the covariance of requests about their unit's centre

    def deal(self, some: np.ndarray, parts: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Halve them again and again, each time across the cleanest of a few random directions."""
        centre, weight = self.centre[some], self.weight[some]
        if parts == 1 or not weight.any():
            return [some, *[some[:0]] * (parts - 1)]
        directions = rng.normal(size=(centre.shape[1], DIRECTIONS))
        along = centre @ directions
        between = weight @ (along - weight @ along / weight.sum()) ** 2
        within = (directions * (self.scatter @ directions)).sum(0)
        order = np.argsort(along[:, np.argmax(between / (within + 1e-9))])
        half, before = parts // 2, np.cumsum(weight[order]) - weight[order] / 2
        share = half / parts * rng.uniform(1 - WOBBLE, 1 + WOBBLE)
        low, high = np.split(some[order], [np.searchsorted(before, share * weight.sum())])
        return self.deal(low, half, rng) + self.deal(high, parts - half, rng)
