"""Ruin-and-recreate search as an environment."""

from crowdship_jax.envs.search.env import SearchEnv
from crowdship_jax.envs.search.generator import MixedGenerator

__all__ = ["MixedGenerator", "SearchEnv"]
