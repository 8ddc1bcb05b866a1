"""A live day as an environment."""

from crowdship_jax.envs.dispatch.env import DispatchEnv
from crowdship_jax.envs.dispatch.generator import Day, DayGenerator

__all__ = ["Day", "DayGenerator", "DispatchEnv"]
