"""Rounds of ruin and recreate, accepted by simulated annealing."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.instance import NEVER
from crowdship_jax.routing.linked import LinkedRoutes, link
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.search.blocks import LIMITLESS, Fact, Layout
from crowdship_jax.search.exchange import exchange_tails
from crowdship_jax.search.kernel import (
    as_one_kernel,
    below,
    count,
    loop,
    read,
    scramble,
    uniform,
    when,
    write,
)
from crowdship_jax.search.legs import (
    POOLED,
    UNSERVED,
    LegTable,
    blank_table,
    refresh,
)
from crowdship_jax.search.recreate import Terms, recreate
from crowdship_jax.search.ruin import POOL_SIZE, Draft, Extent, begin_draft, draw_seed, ruin
from crowdship_jax.search.tactic import Tactic

MOST_UNSERVED = 4  # pooled in an ordinary round
BUILT_A_ROUND = 8  # requests that one round of the first construction inserts
EAGER_SHARE, MOST_EAGER = 0.05, 2  # such rounds try to put a courier to work
CLEARING_SHARE = 0.015  # and such rounds to send one home
BLIND_SIZE, MOST_BLIND = 3.5, 5  # requests; blind rounds pay only with few places to guess from
ROUNDING = 1e-5  # in mean request costs: a smaller change is none
ROUND_INCREMENT = np.uint32(0x632BE5AB)  # odd, so the random state visits every value


class Stream:
    """A round's independent random draws."""

    ALLOWANCE, BLIND, KIND, LEADERS, STRINGS = range(1, 6)
    SEED, RUIN, RECREATE, EXCHANGE, UNSERVED = range(6, 11)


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


class Burst(NamedTuple):
    tactic: Tactic
    unit_cost: Array  # [] a served request's mean cost
    temperature: Array  # [] in money
    rounds: Array  # [] the burst ends after so many rounds
    work: Array  # [] or so much work
    eager_share: Array | None = None  # [] in place of EAGER_SHARE


def _burst(layout: Layout, chain: Chain, burst: Burst) -> Chain:
    """Make rounds. While the first plan is still being built, make rounds of that kind only."""
    building = chain.built < layout.num_requests

    def goes_on(chain: Chain) -> Array:
        within = (chain.tally.rounds < burst.rounds) & (chain.tally.work < burst.work)
        return within & (building == (chain.built < layout.num_requests))

    chain = chain._replace(tally=no_counts())
    return loop(goes_on, lambda chain: _round(layout, chain, burst, building), chain)


run_burst = as_one_kernel(_burst)


def _round(layout: Layout, chain: Chain, burst: Burst, building: Array) -> Chain:
    chain = chain._replace(rng=chain.rng + ROUND_INCREMENT)
    rng, tactic = scramble(chain.rng, 0), burst.tactic
    allowance = -burst.temperature * jnp.log(1 - uniform(rng, Stream.ALLOWANCE))
    terms, extent, may_exchange = _draw_round(layout, burst, allowance, building, rng)

    seed = draw_seed(layout, chain.table, scramble(rng, Stream.SEED))
    draft = exchange_tails(layout, begin_draft(chain.table), tactic, seed, may_exchange, allowance)
    extent = extent._replace(strings=jnp.where(draft.num_touched > 0, 0, extent.strings))
    draft = ruin(layout, draft, tactic, seed, extent, scramble(rng, Stream.RUIN))
    built = jnp.minimum(chain.built + BUILT_A_ROUND, layout.num_requests)
    draft = count(chain.built, built, lambda i, d: _pool_unbuilt(layout, d, i), draft)
    draft, backup_rise, complete = recreate(
        layout, draft, tactic, terms, scramble(rng, Stream.RECREATE)
    )

    rise, is_feasible = _route_rise(layout, chain, draft)
    rise += backup_rise
    keep = complete & is_feasible & (rise <= allowance)
    chain = _settle(layout, chain._replace(table=draft.table, built=built), draft, keep)
    return _record(chain, jnp.where(keep, rise, 0), ROUNDING * burst.unit_cost)


def _draw_round(
    layout: Layout, burst: Burst, allowance: Array, building: Array, rng: Array
) -> tuple[Terms, Extent, Array]:
    """How this round reinserts, how much it removes, and whether it first tries an exchange."""
    tactic, size = burst.tactic, layout.num_requests.astype(np.float32)
    is_blind = uniform(rng, Stream.BLIND) < jnp.minimum(0.5, (BLIND_SIZE / size) ** 3)
    is_blind &= ~building & (layout.num_couriers > 0)
    kind = uniform(rng, Stream.KIND)
    eager_share = EAGER_SHARE if burst.eager_share is None else burst.eager_share
    is_eager, is_clearing = ~building & (kind < eager_share), kind > 1 - CLEARING_SHARE
    patient = building | is_blind
    terms = Terms(
        allowance=jnp.where(patient, 2 * NEVER, allowance),
        least_cost=tactic.impatience * burst.unit_cost * jnp.minimum(1, size / POOL_SIZE) ** 2,
        eager=jnp.where(is_eager, 1 + below(rng, Stream.LEADERS, MOST_EAGER), 0),
        blind=jnp.where(is_blind, 1 + below(rng, Stream.LEADERS, MOST_BLIND), 0),
    )
    extent = Extent(
        strings=jnp.where(building, 0, 1 + below(rng, Stream.STRINGS, tactic.strings)),
        unserved=MOST_UNSERVED + jnp.where(is_eager, below(rng, Stream.UNSERVED, POOL_SIZE), 0),
        whole_route=is_clearing,
    )
    return terms, extent, ~patient & (uniform(rng, Stream.EXCHANGE) < tactic.exchange)


def _record(chain: Chain, rise: Array, noise: Array) -> Chain:
    """Count a settled round, and keep its plan if it is the best so far."""
    excess = chain.excess + rise
    is_record = excess < -noise
    best = when(is_record, lambda best: jnp.where(is_record, chain.accepted, best), chain.best)
    tally = RoundCounts(
        rounds=chain.tally.rounds + 1,
        work=chain.tally.work + chain.table.work,
        accepted=chain.tally.accepted + (jnp.abs(rise) > noise),
        improved=chain.tally.improved + (rise < -noise),
        gain=chain.tally.gain - jnp.where(is_record, excess, 0),
    )
    return chain._replace(best=best, excess=jnp.where(is_record, 0, excess), tally=tally)


def _pool_unbuilt(layout: Layout, draft: Draft, index: Array) -> Draft:
    pickup = read(layout.pickups, index)
    return draft._replace(
        pool=write(draft.pool, pickup, draft.pooled),
        homes=write(draft.homes, UNSERVED, draft.pooled),
        pooled=draft.pooled + (read(draft.table.successor, pickup) == UNSERVED),
    )


def _route_rise(layout: Layout, chain: Chain, draft: Draft) -> tuple[Array, Array]:
    """What the changed routes cost more than before, and whether all are feasible."""
    table = draft.table

    def add(index: Array, sums: tuple) -> tuple:
        origin = read(draft.touched, index)
        wages = read(table.wages, origin)
        was_busy = read(chain.accepted, origin) < layout.first_destination
        is_busy = read(table.successor, origin) < layout.first_destination
        fixed = read(layout.facts, Fact.FIXED_COST, origin) * (
            is_busy.astype(np.float32) - was_busy
        )
        wage_rise = wages - read(chain.accepted_wages, origin)
        return sums[0] + wage_rise, sums[1] + fixed, sums[2] & (wages < LIMITLESS)

    zero = np.float32(0)
    wages, fixed, is_feasible = count(0, draft.num_touched, add, (zero, zero, np.True_))
    return wages + fixed, is_feasible


def _settle(layout: Layout, chain: Chain, draft: Draft, keep: Array) -> Chain:
    """Make the draft the current plan, or undo it. Both touch only what the round changed."""

    def copy(source: Array, target: Array) -> Array:
        def copy_route(index: Array, target: Array) -> Array:
            def copy_link(carry: tuple) -> tuple:
                following = read(source, carry[0])
                return following, write(carry[1], following, carry[0])

            carry = read(draft.touched, index), target
            return loop(lambda c: c[0] < layout.first_destination, copy_link, carry)[1]

        def copy_request(index: Array, target: Array) -> Array:
            pickup = read(draft.pool, index)
            delivery = read(layout.facts, Fact.PARTNER, pickup).astype(np.int32)
            target = write(target, read(source, pickup), pickup)
            return write(target, read(source, delivery), delivery)

        target = count(0, draft.num_touched, copy_route, target)
        return count(0, draft.pooled, copy_request, target)

    table = chain.table
    accepted = when(keep, lambda target: copy(table.successor, target), chain.accepted)
    successor = when(~keep, lambda target: copy(accepted, target), table.successor)
    table = table._replace(successor=successor, work=table.work + 300)

    def undo(index: Array, table: LegTable) -> LegTable:
        return refresh(layout, table, read(draft.touched, index))

    def note(index: Array, wages: Array) -> Array:
        origin = read(draft.touched, index)
        return write(wages, read(table.wages, origin), origin)

    table = count(0, jnp.where(keep, 0, draft.num_touched), undo, table)
    wages = count(0, jnp.where(keep, draft.num_touched, 0), note, chain.accepted_wages)
    return chain._replace(table=table, accepted=accepted, accepted_wages=wages)


@as_one_kernel
def fill_table(layout: Layout, table: LegTable) -> LegTable:
    def fill(courier: Array, table: LegTable) -> LegTable:
        return refresh(layout, table, read(layout.slot, layout.instance.origin(courier)))

    return count(0, layout.num_couriers, fill, table)


def start_chain(layout: Layout, routes: LinkedRoutes, key: Array) -> Chain:
    instance = layout.instance
    targets = jnp.where(routes.successor == EMPTY, UNSERVED, layout.slot[routes.successor])
    is_real = jnp.concatenate([instance.request_mask] * 2 + [instance.courier_mask])
    by_node = jnp.where(is_real, targets, POOLED)  # for good, so that padding is never looked at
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
    )


def best_routes(layout: Layout, chain: Chain) -> LinkedRoutes:
    instance = layout.instance
    successor = chain.best[layout.slot[: 2 * instance.num_requests + instance.num_couriers]]
    idle = link(instance).successor
    return LinkedRoutes(jnp.where(successor >= 0, layout.node[successor], idle))


def return_to_best(layout: Layout, chain: Chain) -> Chain:
    """Make the best plan the current one, and have the construction go over it again."""
    table = fill_table(layout, chain.table._replace(successor=chain.best))
    return chain._replace(
        table=table,
        accepted=chain.best,
        accepted_wages=table.wages,
        excess=jnp.float32(0),
        built=jnp.int32(0),
    )
