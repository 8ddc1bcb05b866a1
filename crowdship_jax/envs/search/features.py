"""What a policy that sets the levers sees."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.envs.search.observation import Survey
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.easing import Easing

# Each with about its mean and standard deviation in training; a flag's is larger, as it is rare.
FEATURES = {
    "progress": (0.47, 0.29),
    "requests": (4.6, 0.7),
    "crowded": (0.15, 0.35),
    "workload": (0.32, 0.27),
    "is_rationing": (0.05, 0.3),
    "takes_turns": (0.1, 0.35),
    "squeezes": (0.07, 0.35),
    # The first of `Survey.shape`.
    "route_size": (0.92, 0.32),
    "busy": (0.54, 0.29),
    "left_over": (0.1, 0.25),
    "aboard": (0.97, 0.54),
    "slack": (0.75, 0.44),
    "waits": (0.26, 0.33),
    "full": (0.15, 0.16),
    "fixed_share": (0.14, 0.3),
}
RAREST = 3.0  # standard deviations; what lies further out looks like this


def features(plan: Survey, easing: Easing, progress: Array) -> Array:
    run = [
        progress,
        jnp.log(plan.requests),
        plan.crowded,
        jnp.clip(plan.workload, 0, 1),
        easing.is_rationing,
        (easing.floor < NEVER) & ~easing.squeezes,
        easing.squeezes,
    ]
    values = jnp.concatenate([jnp.stack(run), plan.shape])[: len(FEATURES)]
    mean, deviation = np.array(list(FEATURES.values()), np.float32).T
    return jnp.clip((values - mean) / deviation, -RAREST, RAREST)
