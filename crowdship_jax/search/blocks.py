"""The instance rearranged for the search: nodes near in space and time share a block of slots.

An insertion then looks at a few nearby blocks with vector operations, whatever the problem's size.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array, lax

from crowdship_jax.routing.instance import NEVER, Instance
from crowdship_jax.routing.optional import has_fleet_rules
from crowdship_jax.runtime.pytrees import pytree
from crowdship_jax.search.crowds import find_crowds, shares_places, sweep_order
from crowdship_jax.search.fleet.facts import LIMITLESS, absent_stops, fleet_facts
from crowdship_jax.search.kernel import BLOCK, read
from crowdship_jax.search.rules import UNDROPPABLE, RuleFacts, is_on_board, rule_facts

NEARBY_BLOCKS = 32
LEVELS = 2**16  # of a coordinate in a sorting key
TIME_WEIGHT = 0.25  # minutes of travel that one minute of time apart counts as
SHARED_RIDE = 0.1  # of a mean trip: about the least that a request adds to a full route
NUDGE = 1e-4  # in the pay for a mean trip: the price of a ride to another place

Place = list[Array]  # coordinates; with a matrix, its row


class Fact(IntEnum):
    """The rows of `Layout.facts`."""

    EARLIEST = 0
    LATEST = 1  # tolerance included; a destination's is the end of the shift
    SERVICE = 2
    LOAD = 3  # the change in load; an origin holds the capacity, tolerance included
    REACH = 4  # 0 for the end of an open route, else 1
    PARTNER = 5  # the slot of the request's other stop; its own if it has only one
    IS_PICKUP = 6  # or its request's only stop
    BACKUP_COST = 7  # at both stops of a request
    DIFFICULTY = 8  # of placing the request, in standard deviations
    PACE = 9  # at an origin, like the next two
    PAY = 10
    FIXED_COST = 11
    PLACE = 12  # and on: the slot's place, then its partner's


@pytree
class Layout:
    """Slots hold the stops and origins in blocks, then the destinations, then spares."""

    instance: Instance
    facts: Array  # [Fact, slot]
    node: Array  # [slot] the instance's node
    slot: Array  # [node]
    pickups: Array  # [request] slots in the order of first insertion, real requests first
    nearby: Array  # [block, rank] the blocks whose nodes may best precede this one's
    num_blocks: Array  # [] that hold real nodes
    num_requests: Array  # [] without padding, as are the couriers
    num_couriers: Array
    pace: Array  # [] the couriers' mean
    rules: RuleFacts
    crowd: Array  # [slot] as `find_crowds` gives it
    has_crowded_pickups: Array  # []
    seat_cost: Array  # [slot] at an origin: the fixed cost for each request of a full route
    trip: Array  # [] minutes of a mean direct ride
    nudge: Array  # [] see NUDGE
    fleet: Any  # `FleetFacts`, with fleet rules

    if TYPE_CHECKING:  # `pytree` adds it

        def replace(self, **changes: Any) -> Layout: ...

    @property
    def first_destination(self) -> int:
        return self.nearby.shape[0] * BLOCK

    @property
    def spare(self) -> int:
        """Takes the writes that must change nothing."""
        return self.facts.shape[1] - 1

    @property
    def shares_places(self) -> bool:
        return shares_places(self.instance)

    @property
    def axes(self) -> int:
        return (self.facts.shape[0] - Fact.PLACE) // 2

    def origin(self, courier: Array) -> Array:
        """Its slot."""
        return read(self.slot, self.instance.origin(courier))

    def is_on_board(self, stop: Array) -> Array:
        return read(self.facts, Fact.BACKUP_COST, stop) > NEVER

    def place(self, row: Callable[[int], Array], first: int = Fact.PLACE) -> Place:
        return [row(first + axis) for axis in range(self.axes)]

    def nudged(self, cost: Any, length: Array) -> Any:
        """So that of two plans of equal cost, the one with fewer visits to a place wins."""
        return cost + jnp.where(length > 0, self.nudge, 0) if self.shares_places else cost

    def look_up(self, key: str, profile: Any, source: Place, target: Place) -> Array:
        """In one of the tables among the rules."""
        table = self.instance.rules[key]
        profile, row, column = (jnp.asarray(i, jnp.uint32) for i in (profile, source[0], target[0]))
        cell = (profile * table.shape[1] + row) * table.shape[2] + column
        return table.reshape(-1).at[cell].get(mode="clip")

    def distance(self, source: Place, target: Place, profile: Any = 0) -> Array:
        minutes = self.instance.minutes
        if "tables" in self.instance.rules:
            return self.look_up("tables", profile, source, target)
        if minutes is None:
            return self.instance.span([a - b for a, b in zip(source, target, strict=True)])
        rows, columns = source[0].astype(jnp.uint32), target[0].astype(jnp.uint32)
        return minutes.at[rows, columns].get(mode="clip")


def lay_out(instance: Instance) -> Layout:
    requests, couriers = instance.num_requests, instance.num_couriers
    num_sources = 2 * requests + couriers
    is_real, (no_pickup, no_delivery) = (
        real_sources(instance),
        absent_stops(instance).reshape(2, -1),
    )
    pace = _mean(instance.pace, instance.courier_mask)
    pickups = jnp.arange(requests)
    direct = instance.distance(pickups, pickups + requests) * pace

    times = _expected_times(instance, direct)
    ground = _ground_points(instance, is_real) * pace
    position = jnp.column_stack([times * TIME_WEIGHT, ground])
    filler = -num_sources % BLOCK
    position, is_real = jnp.pad(position, ((0, filler), (0, 0))), jnp.pad(is_real, (0, filler))
    order = _tile(position, is_real)

    spare_node = num_sources + couriers
    destinations = jnp.arange(num_sources, spare_node)
    node = jnp.concatenate([jnp.where(order < num_sources, order, spare_node), destinations])
    # Rows an odd number of cache lines long stay aligned and do not evict one another.
    node = jnp.pad(node, (0, (15 - len(node)) % 32 + 1), constant_values=spare_node)
    slot = jnp.zeros(spare_node + 1, jnp.int32).at[node].set(jnp.arange(len(node)))
    difficulty = _difficulty(instance, direct)
    crowd = find_crowds(instance, times)
    outward = jnp.linalg.norm(
        ground[:requests] - _mean(ground[:requests], instance.request_mask[:, None]), axis=1
    )
    trips = jnp.where(no_pickup | no_delivery, outward, direct)
    trip = _mean(jnp.where(trips < LIMITLESS, trips, 0), instance.request_mask)
    seats = _seats(instance, SHARED_RIDE * trip)
    sector = sweep_order(instance, crowd, ground, _mean(seats, instance.courier_mask))
    first = jnp.argsort(jnp.where(instance.request_mask, 64 * sector - difficulty, jnp.inf))
    is_crowded = jnp.pad(crowd, (0, couriers + filler))[order] > 0
    return Layout(
        instance=instance,
        facts=_facts(instance, slot, difficulty)[:, node],
        node=node,
        slot=slot,
        pickups=slot[first + requests * no_pickup[first]],
        nearby=_nearby_blocks(position[order], is_real[order], is_crowded),
        num_blocks=(is_real.sum() + BLOCK - 1) // BLOCK,
        num_requests=instance.request_mask.sum(),
        num_couriers=instance.courier_mask.sum(),
        pace=pace,
        rules=rule_facts(instance, node),
        crowd=jnp.pad(crowd, (0, 2 * couriers + 1))[node],
        has_crowded_pickups=crowd[:requests].any(),
        seat_cost=jnp.pad(instance.fixed_cost / seats, (2 * requests, couriers + 1))[node],
        trip=trip,
        nudge=NUDGE * trip * _mean(instance.pay, instance.courier_mask),
        fleet=fleet_facts(instance, node) if has_fleet_rules(instance.rules) else None,
    )


def real_sources(instance: Instance) -> Array:
    """[stop or origin] those that may stand on a route."""
    stops = jnp.tile(instance.request_mask, 2) & ~absent_stops(instance)
    return jnp.concatenate([stops, instance.courier_mask])


def _mean(values: Array, mask: Array, axis: int = 0) -> Array:
    return jnp.where(mask, values, 0).sum(axis) / jnp.maximum(mask.sum(axis), 1)


def _standardised(values: Array, mask: Array) -> Array:
    deviation = values - _mean(values, mask)
    return deviation / (jnp.sqrt(_mean(deviation**2, mask)) + 1e-3)


def _difficulty(instance: Instance, direct: Array) -> Array:
    """Long and heavy requests fit in fewer places, parcels on board in fewest: they go first."""
    mask = instance.request_mask
    length = _standardised(jnp.where(direct < LIMITLESS, direct, 0), mask)
    return jnp.where(is_on_board(instance), 8, length + 0.5 * _standardised(instance.weight, mask))


def _seats(instance: Instance, riding: Array) -> Array:
    """[courier] about the most requests that each can take, if each adds `riding` minutes."""
    mask = instance.request_mask
    minutes = riding + _mean(instance.service.reshape(2, -1).sum(0), mask)
    last = jnp.where(mask, instance.latest[len(mask) :], -NEVER).max()
    by_time = (jnp.minimum(instance.end, last) - instance.start) / (minutes + 1e-6)
    by_load = instance.capacity / (_mean(instance.weight, mask) + 1e-6)
    return jnp.clip(jnp.minimum(by_time, by_load), 1, jnp.maximum(mask.sum(), 1))


def _expected_times(instance: Instance, direct: Array) -> Array:
    """[stop or origin] about when a courier leaves each."""
    ready, opens = jnp.split(instance.earliest, 2)
    pick_by, due = jnp.split(instance.latest, 2)
    last = jnp.where(due < LIMITLESS, due, jnp.maximum(ready, opens))
    direct = jnp.where(direct < LIMITLESS, direct, 0)
    pickup = (ready + jnp.maximum(ready, jnp.minimum(pick_by, last - direct))) / 2
    delivery = (jnp.maximum(opens, ready + direct) + last) / 2
    first_ready = jnp.where(instance.request_mask, ready, NEVER).min()
    return jnp.concatenate([pickup, delivery, jnp.maximum(instance.start, first_ready)])


def _ground_points(instance: Instance, is_real: Array) -> Array:
    """[stop or origin, 2] the two axes along which the points spread most."""
    points = instance.points[: len(is_real)]
    if points.shape[1] == 2:
        return points
    spread = _mean(jnp.abs(points - _mean(points, is_real[:, None])), is_real[:, None])
    return points[:, (jnp.argmin(spread) + jnp.arange(1, 3)) % 3]


def _tile(position: Array, is_real: Array) -> Array:
    """Sort-tile-recursive order (Leutenegger et al.): slabs of time, cut by x, sorted by y."""
    blocks = jnp.ceil(is_real.sum() / BLOCK)
    centred = position - _mean(position, is_real[:, None])
    extent = _mean(jnp.abs(centred), is_real[:, None]) + 1e-6
    slabs = jnp.clip(jnp.round(extent[0] * jnp.cbrt(blocks / extent.prod())), 1, blocks)
    slab = jnp.ceil(blocks / slabs)
    strips = jnp.clip(jnp.round(jnp.sqrt(slab * extent[1] / extent[2])), 1, slab)
    rank = jnp.arange(len(position))
    block = rank // BLOCK
    groups = jnp.stack(
        [
            0 * block,
            block // slab,
            (block // slab) * slab + block % slab // jnp.ceil(slab / strips),
        ]
    )

    def sort_along(order: Array, level: tuple[Array, Array]) -> tuple[Array, None]:
        group, coordinate = level
        key = jnp.where(is_real[order], group * LEVELS + coordinate[order], 2**31 - 1)
        return lax.sort((key, order), num_keys=1)[1], None

    # One integer key sorts twice as fast as a pair of floats. The arctangent tames outliers.
    levels = ((0.5 + jnp.arctan(centred / extent) / 3.2) * LEVELS).astype(jnp.int32)
    return lax.scan(sort_along, rank, (groups.astype(jnp.int32), levels.T))[0]


def _nearby_blocks(position: Array, is_real: Array, is_crowded: Array) -> Array:
    members = is_real.reshape(-1, BLOCK, 1)
    centre = _mean(position.reshape(-1, BLOCK, 3), members, axis=1)
    offset = centre[None] - centre[:, None]
    # A courier can wait for a later stop, but cannot go back to an earlier one.
    lead = offset[..., 0] * jnp.where(offset[..., 0] > 0, 1.5, 0.75)
    apart = lead**2 + (offset[..., 1:] ** 2).sum(-1) - jnp.eye(len(centre))
    # A large crowd would fill the lists of all blocks around it.
    is_all_crowd = (is_crowded | ~is_real).reshape(-1, BLOCK).all(1)
    apart = jnp.where(is_all_crowd, LIMITLESS + 1e3 * apart, apart)
    apart = jnp.where(members.any((1, 2)), apart, jnp.inf)
    return lax.top_k(-apart, min(NEARBY_BLOCKS, len(centre)))[1]


def _facts(instance: Instance, slot: Array, difficulty: Array) -> Array:
    """[Fact, node], with a spare node last."""
    requests, couriers = instance.num_requests, instance.num_couriers

    def row(stops: Array | float = 0, origins: Array | float = 0, ends: Array | float = 0) -> Array:
        parts = (stops, 2 * requests), (origins, couriers), (ends, couriers), (0, 1)
        return jnp.concatenate([jnp.full(size, part, jnp.float32) for part, size in parts])

    def limit(values: Array, tolerance: Array) -> Array:
        return jnp.minimum(values, LIMITLESS) + tolerance

    stops, is_absent = jnp.arange(2 * requests), absent_stops(instance)
    is_alone = jnp.roll(is_absent, requests)
    partner = jnp.where(is_alone, stops, jnp.roll(stops, requests))
    capacity = limit(instance.capacity, instance.load_tolerance)
    rows = [
        row(instance.earliest, instance.start, -NEVER),
        limit(row(instance.latest, NEVER, instance.end), instance.time_tolerance),
        row(instance.service),
        row(jnp.concatenate([instance.weight, -instance.weight]), capacity),
        row(1, 1, instance.has_destination),
        row(slot[partner], -1, -1),
        row(((stops < requests) | is_alone) & ~is_absent),
        row(jnp.tile(jnp.where(is_on_board(instance), UNDROPPABLE, instance.backup_cost), 2)),
        row(jnp.tile(difficulty, 2)),
        row(origins=instance.pace),
        row(origins=instance.pay),
        row(origins=instance.fixed_cost),
    ]
    numbers = jnp.arange(len(instance.points))
    numbers = (instance.rules["place"] if "tables" in instance.rules else numbers)[None]
    numbers = numbers.astype(jnp.float32)
    places = instance.points.T if instance.minutes is None else numbers
    rows += [jnp.pad(axis, (0, 1)) for axis in places] + [row(axis[partner]) for axis in places]
    return jnp.stack(rows)
