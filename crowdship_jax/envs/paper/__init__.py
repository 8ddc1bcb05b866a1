"""The environment of Ahamed et al.: five actions that build and improve a plan."""

from crowdship_jax.envs.paper.env import PaperEnv
from crowdship_jax.envs.paper.solver import PaperSolver
from crowdship_jax.envs.paper.state import Action, PaperState

__all__ = ["Action", "PaperEnv", "PaperSolver", "PaperState"]
