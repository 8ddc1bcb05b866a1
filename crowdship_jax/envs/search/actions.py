"""The choices of a DQN, as departures from the hand-set schedule."""

from __future__ import annotations

from math import log

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.envs.search.levers import Levers
from crowdship_jax.search.easing import Easing

RUINS = {
    "standard": Levers(),
    "small": Levers(strings=-0.29, string_length=-0.34, breadth=-0.47),
    "large": Levers(
        strings=0.22, string_length=0.45, breadth=0.4, hardest_first=-0.15, impatience=-1.1
    ),
}
HEATS = {"steady": 1.0, "cool": 0.5, "hot": 2.5}
ACTIONS = {
    f"{ruin}/{heat}": levers._replace(heat=log(factor))
    for ruin, levers in RUINS.items()
    for heat, factor in HEATS.items()
}
FIXED_ACTION = 0


def levers_of(action: Array, easing: Easing) -> Array:
    """All are the standard one while rationing, whose small rounds these departures only harm."""
    action = jnp.where(easing.is_rationing, FIXED_ACTION, action)
    return jnp.asarray(np.array(list(ACTIONS.values()), np.float32))[action]
