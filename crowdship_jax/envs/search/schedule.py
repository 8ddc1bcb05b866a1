"""The hand-set schedule: a step's tactic and prices, from the plan's shape and the levers."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.envs.search.levers import Levers
from crowdship_jax.envs.search.observation import Survey, are_many
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import NEARBY_BLOCKS, Fact, Layout
from crowdship_jax.search.chains import Chain, fees_due, left_out
from crowdship_jax.search.easing import Easing
from crowdship_jax.search.tactic import Tactic

STANDARD = Tactic(hardest_first=0.45, breadth=18.4, impatience=0.123, unserved=4.9, timeliness=0.85)
STRINGS, STRING_LENGTH = (4.1, 3.3), (6.1, 4.3)  # the first and the last, like the heat
HEAT = 0.91, 0.066  # in mean request costs
FLOOR, STEP = 3.45, 0.03  # of an eased backup price, likewise
SHORT_RUN, LEAST_FLOOR = 200.0, 0.55  # beyond this effort, turns have a floor down to this share
FADING = 0.7  # what is left of the absences after a step
# Shares of the budget for which each kind of easing may last. Where many requests are left over,
# the true prices must choose among them.
SPREADING, SQUEEZING, FEW_LEFT, MANY_LEFT = 0.125, 0.5, 0.75, 0.1
EASING_ENDS = 0.9  # the rest always has the true prices
HIRING_SHARE = 0.35  # of the rounds are eager while fixed costs are spread
PATIENCE = 0.15  # after this, a squeeze does not wait for every request to be served
SMALL_DAY = 300  # requests; on a larger one, more is gained by riding less
SHORT_ROUTE = 5.0  # requests
BACKUP_HEAT = 3.0  # more heat, for a plan whose cost is all backup
# Rationing: the couriers' time is what keeps many requests out.
FULL_WORKLOAD = 0.9  # from here on
WORTH = 1.45, 3.5  # of a left-over request, in mean request costs
DEEP_SHORTAGE = 0.42  # of the requests; with fewer left over, each is worth more
RATIONING_HEAT = 0.56, 0.126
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


def tactic_for(plan: Survey, easing: Easing, levers: Array, progress: Array) -> Tactic:
    """Long routes need longer strings and more heat, and so does a choice among the left over."""
    choice = 1 + BACKUP_HEAT * plan.backup_share * plan.is_scarce
    swapping = SWAPPING._replace(heat=_geometric(*RATIONING_HEAT, progress))
    standard = STANDARD._replace(
        strings=_geometric(*STRINGS, progress),
        string_length=_geometric(*STRING_LENGTH, progress),
        heat=choice * _geometric(*HEAT, progress),
        eager=jnp.where(easing.spread > 0, HIRING_SHARE, STANDARD.eager),
    )
    usual = jax.tree.map(partial(jnp.where, easing.is_rationing), swapping, standard)
    factors = Levers(*jnp.exp(levers))
    length = jnp.clip(plan.route_size / SHORT_ROUTE, 1, 4) ** 0.3
    return usual._replace(
        strings=usual.strings * factors.strings,
        string_length=usual.string_length * length * factors.string_length,
        timeliness=usual.timeliness * factors.timeliness,
        twice=usual.twice * factors.twice,
        breadth=jnp.minimum(usual.breadth * factors.breadth, NEARBY_BLOCKS),
        impatience=usual.impatience * factors.impatience,
        unserved=usual.unserved * factors.unserved,
        heat=usual.heat * length * factors.heat,
        hardest_first=usual.hardest_first + Levers(*levers).hardest_first,
        dearest_first=usual.dearest_first / plan.backup_cost,
    )


def easing_for(
    layout: Layout,
    chain: Chain,
    plan: Survey,
    last: Easing,
    levers: Array,
    progress: Array,
    effort: Array,
) -> Easing:
    """For the step that begins at `progress`, from 0 to 1. It goes by the best plan."""
    is_left, fees = left_out(layout.facts, chain.best), fees_due(layout, layout.facts, chain.best)
    factors = Levers(*jnp.exp(levers))
    floor = FLOOR * factors.floor * plan.unit_cost
    spread = jnp.maximum(1 - progress / SPREADING, 0)
    spread *= _may_hire(layout, is_left.any(), fees.sum(), plan.unit_cost)
    is_free = (spread == 0) & (progress < EASING_ENDS)

    discount = _discount(layout, plan, last, factors, is_left.sum(), progress)
    discount = jnp.where(is_free, discount, 1)
    is_free &= discount == 1

    squeezes = is_free & (progress < SQUEEZING * factors.squeezing)
    squeezes &= ~is_left.any() | (progress > PATIENCE)
    squeezes &= ((fees > 0).sum() > 1) & (fees.sum() > 0.5 * chain.accepted_wages.sum())

    # A fleet that only just does is searched best by way of plans that leave a request out.
    left_costs = jnp.where(is_left, layout.facts[Fact.BACKUP_COST], 0)
    is_tight = plan.is_scarce | (left_costs > floor).any()
    is_tight |= ((last.floor < NEVER) & ~last.squeezes) | last.is_rationing
    few_left = jnp.clip(FEW_LEFT * SMALL_DAY / layout.num_requests, MANY_LEFT, FEW_LEFT)
    lasts = jnp.where(plan.is_scarce, MANY_LEFT, few_left) * factors.taking_turns
    is_tight &= is_free & (progress < lasts)
    # A long run has time for prices to rise from further down.
    lowered = floor * jnp.clip(jnp.sqrt(SHORT_RUN / (effort + 1e-6)), LEAST_FLOOR, 1)
    floor = jnp.where(squeezes | plan.is_scarce, floor, lowered)
    # One dear request must not keep out many cheap ones.
    floor = jnp.where(plan.is_scarce, jnp.minimum(floor, left_costs.max()), floor)
    floor = jnp.where(is_tight | squeezes, floor, NEVER)
    return Easing(floor, STEP * plan.unit_cost, spread, squeezes, discount)


def _discount(
    layout: Layout, plan: Survey, last: Easing, factors: Levers, left_over: Array, progress: Array
) -> Array:
    """Below 1 to ration. Not in the first step, which may find room for most of what is left."""
    rations = (plan.workload > FULL_WORKLOAD * factors.full_workload) | last.is_rationing
    rations &= are_many(left_over * factors.left_over, layout.num_requests) & (progress > 0)
    worth = plan.unit_cost * factors.worth * _geometric(*WORTH, progress)
    worth *= jnp.clip(DEEP_SHORTAGE * layout.num_requests / (left_over + 1e-6), 1, 2.5) ** 0.8
    return jnp.where(rations, jnp.minimum(worth / plan.backup_cost, 0.999), 1)


def _may_hire(layout: Layout, has_left: Array, paid: Array, unit_cost: Array) -> Array:
    """Whether a fixed cost may be keeping out a courier who would pay."""
    mask, fees = layout.instance.courier_mask, layout.instance.fixed_cost
    least, most = jnp.where(mask, fees, NEVER).min(), jnp.where(mask, fees, 0).max()
    has_spare = paid + least / 2 < jnp.where(mask, fees, 0).sum()
    return (most > unit_cost) & ((least < 0.9 * most) | (has_left & has_spare))


def _geometric(first: float, last: float, progress: Array) -> Array:
    return first * (last / first) ** progress
