"""Ruin-and-recreate search as an environment."""

from crowdship_jax.envs.search.env import SearchEnv, SteeringEnv
from crowdship_jax.envs.search.generator import MixedGenerator
from crowdship_jax.envs.search.shapes import ShapeGenerator

__all__ = ["MixedGenerator", "SearchEnv", "ShapeGenerator", "SteeringEnv"]
