"""VROOM's JSON, in and out. docs/vroom.md says how it maps to a problem."""

from crowdship_jax.formats.vroom.output import is_from_vroom, plan_to_vroom, vroom_error
from crowdship_jax.formats.vroom.problem import from_vroom
from crowdship_jax.formats.vroom.reading import is_vroom

__all__ = ["from_vroom", "is_from_vroom", "is_vroom", "plan_to_vroom", "vroom_error"]
