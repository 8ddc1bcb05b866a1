"""The released path of `learning.policy`."""

from crowdship_jax.learning.policy import Policy, load_policy, save_policy

__all__ = ["Policy", "load_policy", "save_policy"]
