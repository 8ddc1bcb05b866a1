"""The released path of `model.plan`."""

from crowdship_jax.model.plan import Itinerary, Plan, Visit, make_plan

__all__ = ["Itinerary", "Plan", "Visit", "make_plan"]
