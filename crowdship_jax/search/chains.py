"""An annealing run's state between rounds: the current plan, and the best."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from crowdship_jax.routing.linked import LinkedRoutes, link
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.blocks import Fact, Layout, real_sources
from crowdship_jax.search.kernel import BLOCK, as_one_kernel, count, read_block
from crowdship_jax.search.legs import blank_table, refresh
from crowdship_jax.search.tables import POOLED, UNSERVED, LegTable


class RoundCounts(NamedTuple):
    """Sums over rounds, as float32."""

    rounds: Array
    work: Array
    accepted: Array  # rounds that changed the cost
    improved: Array  # rounds that lowered it
    gain: Array  # the fall in the best cost


def no_counts() -> RoundCounts:
    return RoundCounts(*[jnp.float32(0)] * len(RoundCounts._fields))


class Chain(NamedTuple):
    """One annealing run. Between rounds, `table` holds the current plan, which is feasible."""

    table: LegTable
    accepted: Array  # [slot] a copy of the table's successors, to undo a round by
    accepted_wages: Array  # [slot] and of its wages
    best: Array  # [slot] the successors of the cheapest plan seen
    excess: Array  # [] current cost less best cost; totals would lose small differences
    built: Array  # [] how many requests the first construction has dealt with
    rng: Array  # [] uint32 random state
    tally: RoundCounts
    wage_excess: Array  # [] the parts of `excess`, of which the last two may be huge
    backup_excess: Array
    fee_excess: Array
    absences: Array  # [slot] at a pickup: the rounds that failed to place it


def left_out(facts: Array, successor: Array) -> Array:
    """[slot] the pickups that a plan leaves to the backup vehicle."""
    return (successor == UNSERVED) & (facts[Fact.IS_PICKUP] > 0)


def fees_due(layout: Layout, facts: Array, successor: Array) -> Array:
    """[slot] the fixed costs that a plan pays."""
    is_busy = (successor >= 0) & (successor < layout.first_destination)
    return is_busy * facts[Fact.FIXED_COST]


def lumps_over_best(layout: Layout, chain: Chain) -> tuple[Array, Array]:
    """The current plan's backup and fixed costs, less the best's. Equal terms cancel first."""

    # By blocks: XLA hands a long sum to a library, which a kernel cannot call.
    def add(block: Array, sums: tuple) -> tuple:
        facts = lax.dynamic_slice_in_dim(layout.facts, block * BLOCK, BLOCK, 1)
        now, best = (read_block(plan[None], 0, block) for plan in (chain.accepted, chain.best))
        change = left_out(facts, now).astype(jnp.float32) - left_out(facts, best)
        fees = fees_due(layout, facts, now) - fees_due(layout, facts, best)
        return sums[0] + change * facts[Fact.BACKUP_COST], sums[1] + fees

    backups, fees = count(0, layout.num_blocks, add, (jnp.zeros(BLOCK, jnp.float32),) * 2)
    return backups.sum(), fees.sum()


@as_one_kernel
def fill_table(layout: Layout, table: LegTable) -> LegTable:
    def fill(courier: Array, table: LegTable) -> LegTable:
        return refresh(layout, table, layout.origin(courier))

    return count(0, layout.num_couriers, fill, table)


def start_chain(layout: Layout, routes: LinkedRoutes, key: Array) -> Chain:
    instance = layout.instance
    targets = jnp.where(routes.successor == EMPTY, UNSERVED, layout.slot[routes.successor])
    by_node = jnp.where(real_sources(instance), targets, POOLED)  # so that it is never looked at
    by_node = jnp.pad(by_node, (0, instance.num_couriers + 1), constant_values=POOLED)
    table = fill_table(layout, blank_table(layout, by_node[layout.node]))
    return Chain(
        table=table,
        accepted=table.successor,
        accepted_wages=table.wages,
        best=table.successor,
        excess=jnp.float32(0),
        built=jnp.int32(0),
        rng=jax.random.bits(key, dtype=jnp.uint32),
        tally=no_counts(),
        wage_excess=jnp.float32(0),
        backup_excess=jnp.float32(0),
        fee_excess=jnp.float32(0),
        absences=jnp.zeros_like(table.wages),
    )


def best_routes(layout: Layout, chain: Chain) -> LinkedRoutes:
    instance = layout.instance
    successor = chain.best[layout.slot[: 2 * instance.num_requests + instance.num_couriers]]
    idle = link(instance).successor
    return LinkedRoutes(jnp.where(successor >= 0, layout.node[successor], idle))


def return_to_best(layout: Layout, chain: Chain) -> Chain:
    """Make the best plan the current one."""
    table = fill_table(layout, chain.table._replace(successor=chain.best))
    return as_best(chain._replace(table=table, accepted=chain.best, accepted_wages=table.wages))


def as_best(chain: Chain) -> Chain:
    """For a chain whose current plan and best are now one."""
    zero = jnp.float32(0)
    return chain._replace(excess=zero, wage_excess=zero, backup_excess=zero, fee_excess=zero)
