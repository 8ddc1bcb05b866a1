"""The hand-set schedule, and the agent's actions as departures from it."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.search.tactic import Tactic

RUINS = {
    "standard": Tactic(),
    "small": Tactic(strings=3, string_length=5, breadth=10),
    "large": Tactic(strings=5, string_length=11, breadth=24, hardest_first=0.1, impatience=0.05),
}
HEATS = {"steady": 1.0, "cool": 0.5, "hot": 2.5}
ACTIONS = {
    f"{ruin}/{heat}": tactic._replace(heat=factor)
    for ruin, tactic in RUINS.items()
    for heat, factor in HEATS.items()
}
FIXED_ACTION = 0
FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.6, 0.06


def tactic_of(action: Array) -> Tactic:
    table = jax.tree.map(lambda *values: np.array(values, np.float32), *ACTIONS.values())
    return jax.tree.map(lambda column: jnp.asarray(column)[action], table)


def scheduled_temperature(progress: Array) -> Array:
    """Geometric cooling, in mean request costs."""
    return FIRST_TEMPERATURE * (LAST_TEMPERATURE / FIRST_TEMPERATURE) ** progress
