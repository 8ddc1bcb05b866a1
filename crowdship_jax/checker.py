"""The released path of `model.checker.BrokenPlan`."""

from crowdship_jax.model.checker import BrokenPlan

__all__ = ["BrokenPlan"]
