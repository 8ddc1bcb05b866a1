"""A problem as a pytree of fixed shapes."""

from __future__ import annotations

from dataclasses import field
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.routing.optional import ARRAYS, filled, widths_of
from crowdship_jax.runtime.pytrees import STATIC, pytree

NEVER = 1e9  # stands for "no limit" and "no road"; finite, so that differences stay numbers


@pytree
class Instance:
    """Nodes are numbered pickups, deliveries, courier origins, then destinations.

    The first two kinds are the stops. Times are float32 minutes from the problem's start. Padding
    is masked out; it follows the real requests and couriers and holds harmless finite values.
    """

    points: Array  # [node, 2] in distance units; [node, 3] in space with the haversine metric
    minutes: Array | None  # [node, node] with the matrix metric, row = from
    earliest: Array  # [stop]
    latest: Array  # [stop] service must be finished by then
    service: Array  # [stop]
    weight: Array  # [request]
    backup_cost: Array  # [request] 0 for padding
    backup_approach: Array  # [request] the backup vehicle's minutes from its depot to the pickup
    backup_ride: Array  # [request] and from there to the delivery
    request_mask: Array  # [request]
    courier_mask: Array  # [courier] like all down to `fixed_cost`
    has_destination: Array
    start: Array
    end: Array
    capacity: Array
    pace: Array  # minutes for one unit of `distance`
    pay: Array  # a minute
    fixed_cost: Array
    curvature: Array  # [] 1 / the Earth's radius with the haversine metric
    time_tolerance: Array  # [] minutes by which float32 may overshoot a limit that is met exactly
    load_tolerance: Array  # [] the same for loads
    metric: str = field(default="euclidean", metadata=STATIC)
    # The optional rules in use. One that is absent is compiled away.
    rules: dict[str, Array] = field(default_factory=dict)

    if TYPE_CHECKING:  # `pytree` adds it

        def replace(self, **changes: Any) -> Instance: ...

    @property
    def num_requests(self) -> int:
        """Padding included, as for `num_couriers`."""
        return self.weight.shape[-1]

    @property
    def num_couriers(self) -> int:
        return self.start.shape[-1]

    def origin(self, courier: ArrayLike) -> Array:
        return 2 * self.num_requests + jnp.asarray(courier)

    def destination(self, courier: ArrayLike) -> Array:
        return self.origin(courier) + self.num_couriers

    def span(self, offsets: list[Array]) -> Array:
        """The distance between points that lie `offsets` apart, one array for each axis."""
        if self.metric == "manhattan":
            return jnp.abs(offsets[0]) + jnp.abs(offsets[1])
        chord = jnp.sqrt(sum(offset * offset for offset in offsets))
        if self.metric == "euclidean":
            return chord
        # The series of 2R asin(chord / 2R): exact in float32 up to 3,000 km, and it vectorises.
        bend = jnp.square(chord * self.curvature)
        return chord * (1 + bend * (1 / 24 + bend * (3 / 640 + bend * (5 / 7168))))

    def distance(self, source: ArrayLike, target: ArrayLike) -> Array:
        """From node to node, broadcast. The end of an open route is at no distance."""
        if self.minutes is not None:
            distance = self.minutes[source, target]
        else:
            offset = self.points[source] - self.points[target]
            distance = self.span([offset[..., axis] for axis in range(offset.shape[-1])])
        courier = target - self.destination(0)
        is_open_end = (courier >= 0) & ~self.has_destination[jnp.maximum(courier, 0)]
        return jnp.where(is_open_end, 0.0, distance)

    def ride(self, courier: ArrayLike, source: ArrayLike, target: ArrayLike) -> Array:
        """Minutes from node to node, by the courier's own pace and profile."""
        if "tables" not in self.rules:
            return self.pace[courier] * self.distance(source, target)
        place, profiles = self.rules["place"], self.rules.get("profile")
        table = 0 if profiles is None else profiles[courier]
        minutes = self.pace[courier] * self.rules["tables"][table, place[source], place[target]]
        is_open_end = (target >= self.destination(0)) & ~self.has_destination[courier]
        return jnp.where(is_open_end, 0.0, minutes)


def stack(instances: list[Instance]) -> Instance:
    """Instances of one padded size as a batch for `jax.vmap`. They may use different rules."""
    rule_sets = [instance.rules for instance in instances]
    keys, widths = set().union(*rule_sets), widths_of(*rule_sets)
    if "tables" in keys and not all("tables" in rules for rules in rule_sets):
        widths["place"] = max(widths["place"], len(instances[0].points))
    if keys <= ARRAYS.keys():
        instances = [_with_rules(instance, keys, widths) for instance in instances]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *instances)


def _with_rules(instance: Instance, keys: set[str], widths: dict[str, int]) -> Instance:
    rules = instance.rules
    if "tables" in keys and "tables" not in rules and instance.minutes is not None:
        rules = rules | {
            "tables": instance.minutes[None],
            "place": jnp.arange(len(instance.points)),
        }
    sizes = instance.num_requests, instance.num_couriers
    return instance.replace(rules=filled(rules, keys, *sizes, widths))
