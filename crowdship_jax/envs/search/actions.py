"""The hand-set schedule, and the agent's actions as departures from it."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.envs.search.tactic import Tactic

RUINS = {
    "standard": Tactic(),
    "small": Tactic(strings=3, string_length=3),
    "large": Tactic(strings=5, string_length=8),
}
HEATS = {"steady": 1.0, "cool": 0.5, "hot": 2.0}
ACTIONS = {
    f"{ruin}/{heat}": tactic._replace(heat=factor)
    for ruin, tactic in RUINS.items()
    for heat, factor in HEATS.items()
}
FIXED_ACTION = 0


def tactic_of(action: Array) -> Tactic:
    table = jax.tree.map(lambda *values: np.array(values, np.float32), *ACTIONS.values())
    return jax.tree.map(lambda column: jnp.asarray(column)[action], table)


def scheduled_temperature(progress: Array, effort: Array) -> Array:
    """In mean request costs. Cooling is geometric; a run with more `effort` may start hotter."""
    first = jnp.clip(0.12 * (effort / 100) ** 0.3, 0.04, 0.35)
    return first * (0.03 / first) ** progress
