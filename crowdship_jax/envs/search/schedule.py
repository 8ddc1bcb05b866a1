"""When the search eases its prices, and how hot it runs."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.search.observation import Survey
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.chains import Chain, fees_due, left_out
from crowdship_jax.search.easing import Easing
from crowdship_jax.search.knobs import knob


def no_easing() -> Easing:
    return Easing(jnp.float32(NEVER), jnp.float32(0), jnp.float32(0), jnp.bool_(False))


def easing_for(layout: Layout, chain: Chain, plan: Survey, last: Easing, progress: Array) -> Easing:
    """For the step that begins at `progress`, from 0 to 1."""
    instance, unit = layout.instance, plan.unit_cost
    is_left, fees = left_out(layout, chain.best), fees_due(layout, chain.best)
    floor = knob(layout, "floor") * unit
    is_strained = (is_left & (layout.facts[Fact.BACKUP_COST] > floor)).any()
    is_strained |= (last.floor < NEVER) & ~last.squeezes & (knob(layout, "sticky") > 0)
    offered = jnp.where(instance.courier_mask, instance.fixed_cost, jnp.nan)
    is_mixed = jnp.nanmin(offered) < 0.9 * jnp.nanmax(offered)
    may_open = is_mixed | (is_left.any() & (fees.sum() < jnp.nansum(offered)))
    may_open &= jnp.nanmax(offered) > unit
    spread = jnp.where(may_open, jnp.maximum(1 - progress * 16 / knob(layout, "spread"), 0), 0)
    is_early = progress < knob(layout, "loose")
    is_scarce = is_left.sum() > 3 + 0.1 * layout.num_requests
    is_strained &= progress < jnp.where(is_scarce, 0.1, 0.75)
    squeezes = is_early & (spread == 0) & ((fees > 0).sum() > 1)
    squeezes &= fees.sum() > 0.5 * chain.accepted_wages.sum()
    squeezes &= ~is_left.any() | (progress > 0.15)
    return Easing(
        floor=jnp.where((spread == 0) & (is_strained | squeezes), floor, NEVER),
        step=knob(layout, "step") * unit,
        spread=spread,
        squeezes=squeezes,
    )
