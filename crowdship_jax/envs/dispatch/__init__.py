"""A live day as an environment."""

from crowdship_jax.envs.dispatch.controllers import FIXED, MYOPIC
from crowdship_jax.envs.dispatch.decision import Order
from crowdship_jax.envs.dispatch.env import DispatchAction, DispatchEnv
from crowdship_jax.envs.dispatch.generator import Day, DayGenerator
from crowdship_jax.envs.dispatch.replanning import Prices

__all__ = [
    "FIXED",
    "MYOPIC",
    "Day",
    "DayGenerator",
    "DispatchAction",
    "DispatchEnv",
    "Order",
    "Prices",
]
