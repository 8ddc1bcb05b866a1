"""The routing cost of Eq. 14 and 15, whose fall is the reward."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jax import Array

from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.schedule import Schedule

if TYPE_CHECKING:
    from crowdship_jax.envs.paper.env import PaperEnv


def penalty(env: PaperEnv, instance: Instance, schedule: Schedule) -> Array:
    """What a route's violations add to its cost."""
    minutes = (
        env.lateness_penalty * schedule.lateness
        + env.overtime_penalty * schedule.overtime
        + env.overload_penalty * schedule.overloads
    )
    return instance.pay[schedule.courier] * minutes


def routing_cost(env: PaperEnv, instance: Instance, schedule: Schedule) -> Array:
    return schedule.cost + penalty(env, instance, schedule)
