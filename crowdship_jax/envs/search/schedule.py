"""What the shape of a plan does to a step: its tactic, and whether prices are eased."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.search.observation import Survey, are_many
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.chains import Chain, fees_due, left_out
from crowdship_jax.search.easing import Easing
from crowdship_jax.search.tactic import Tactic

FLOOR, STEP = 3.0, 0.03  # of an eased backup price, in mean request costs
FADING = 0.7  # what is left of the absences after a step
# Shares of the budget for which each kind of easing may last. Where many requests are left over,
# the true prices must choose among them.
SPREADING, SQUEEZING, FEW_LEFT, MANY_LEFT = 0.125, 0.5, 0.75, 0.1
PATIENCE = 0.15  # after this, a squeeze does not wait for every request to be served
SMALL_DAY = 300  # requests; on a larger one, more is gained by riding less
SHORT_ROUTE = 5.0  # requests
BACKUP_HEAT = 3.0  # more heat, for a plan whose cost is all backup
# Rationing: the couriers' time is what keeps many requests out.
FULL_WORKLOAD = 0.9  # from here on
RATIONING = 0.9  # of the budget; the rest has the true prices
FIRST_WORTH, LAST_WORTH = 1.45, 3.5  # of a left-over request, in mean request costs
FIRST_HEAT, LAST_HEAT = 0.93, 2.1
# Small rounds, in which a left-over request takes the place of a served one that is like it.
SWAPPING = Tactic(
    strings=2.25,
    string_length=2.8,
    likeness=7.0,
    scatter=7.0,
    hardest_first=0.0,
    breadth=9.0,
    impatience=0.01,
    exchange=1.0,
    unserved=2.0,
    unserved_first=1.5,
    dearest_first=1.6,  # for a typical backup cost
    eager=0.35,
)


def no_easing() -> Easing:
    return Easing(
        jnp.float32(NEVER), jnp.float32(0), jnp.float32(0), jnp.bool_(False), jnp.float32(1)
    )


def fitted(tactic: Tactic, plan: Survey, easing: Easing, progress: Array) -> Tactic:
    """Long routes need longer strings and more heat, and so does a choice among the left over.

    Rationing has a tactic of its own.
    """
    length = jnp.clip(plan.route_size / SHORT_ROUTE, 1, 4) ** 0.3
    choice = 1 + BACKUP_HEAT * plan.backup_share * plan.is_scarce
    swapping = SWAPPING._replace(
        dearest_first=SWAPPING.dearest_first / plan.backup_cost,
        heat=FIRST_HEAT * (LAST_HEAT / FIRST_HEAT) ** progress,
    )
    tactic = tactic._replace(heat=tactic.heat * choice)
    tactic = jax.tree.map(partial(jnp.where, easing.is_rationing), swapping, tactic)
    return tactic._replace(string_length=tactic.string_length * length, heat=tactic.heat * length)


def easing_for(layout: Layout, chain: Chain, plan: Survey, last: Easing, progress: Array) -> Easing:
    """For the step that begins at `progress`, from 0 to 1. It goes by the best plan."""
    is_left, fees = left_out(layout.facts, chain.best), fees_due(layout, layout.facts, chain.best)
    floor = FLOOR * plan.unit_cost
    spread = jnp.maximum(1 - progress / SPREADING, 0)
    spread *= _may_hire(layout, is_left.any(), fees.sum(), plan.unit_cost)

    squeezes = (progress < SQUEEZING) & (spread == 0) & (~is_left.any() | (progress > PATIENCE))
    squeezes &= ((fees > 0).sum() > 1) & (fees.sum() > 0.5 * chain.accepted_wages.sum())

    # A fleet that only just does is searched best by way of plans that leave a request out.
    left_costs = jnp.where(is_left, layout.facts[Fact.BACKUP_COST], 0)
    is_tight = plan.is_scarce | (left_costs > floor).any()
    is_tight |= ((last.floor < NEVER) & ~last.squeezes) | last.is_rationing
    few_left = jnp.clip(FEW_LEFT * SMALL_DAY / layout.num_requests, MANY_LEFT, FEW_LEFT)
    is_tight &= (spread == 0) & (progress < jnp.where(plan.is_scarce, MANY_LEFT, few_left))
    # One dear request must not keep out many cheap ones.
    floor = jnp.where(plan.is_scarce, jnp.minimum(floor, left_costs.max()), floor)
    # Not in the first step, which may well find room for most of what the first plan left.
    rations = (plan.workload > FULL_WORKLOAD) | last.is_rationing
    rations &= are_many(is_left.sum(), layout.num_requests)
    rations &= (spread == 0) & (progress > 0) & (progress < RATIONING)
    worth = plan.unit_cost * FIRST_WORTH * (LAST_WORTH / FIRST_WORTH) ** progress
    discount = jnp.where(rations, jnp.minimum(worth / plan.backup_cost, 0.999), 1)
    floor = jnp.where((is_tight | squeezes) & ~rations, floor, NEVER)
    return Easing(floor, STEP * plan.unit_cost, spread, squeezes & ~rations, discount)


def _may_hire(layout: Layout, has_left: Array, paid: Array, unit_cost: Array) -> Array:
    """Whether a fixed cost may be keeping out a courier who would pay."""
    mask, fees = layout.instance.courier_mask, layout.instance.fixed_cost
    least, most = jnp.where(mask, fees, NEVER).min(), jnp.where(mask, fees, 0).max()
    has_spare = paid + least / 2 < jnp.where(mask, fees, 0).sum()
    return (most > unit_cost) & ((least < 0.9 * most) | (has_left & has_spare))
