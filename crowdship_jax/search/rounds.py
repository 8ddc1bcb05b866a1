"""Rounds of ruin and recreate, accepted by simulated annealing."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import NEVER
from crowdship_jax.search.blocks import LIMITLESS, Layout
from crowdship_jax.search.chains import Chain, RoundCounts, as_best, lumps_over_best, no_counts
from crowdship_jax.search.drafts import POOL_SIZE, Draft, begin_draft, partner_of
from crowdship_jax.search.easing import Easing, Tariff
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
from crowdship_jax.search.legs import refresh
from crowdship_jax.search.recreate import Terms, recreate
from crowdship_jax.search.ruin import Extent, draw_seed, ruin
from crowdship_jax.search.squeezing import send_one_home
from crowdship_jax.search.tables import UNSERVED, LegTable
from crowdship_jax.search.tactic import Tactic

BUILDING_ROUNDS, LEAST_BUILT = 64, 8  # of the first construction, and requests in each
MOST_EAGER = 2  # requests that lead an eager round, which tries to put a courier to work
CLEARING_SHARE = 0.015  # of the rounds try to send one home
BLIND_SIZE, MOST_BLIND = 3.5, 5  # requests; blind rounds pay only with few places to guess from
FOCUS_SHARE = 0.6  # with eased backup prices, this share of rounds ruin around an unserved request
FOCUS_SIZE = 100.0  # requests; with more, that share falls
ABSENT_FIRST_SHARE = 0.6  # and such rounds insert the unserved first
ROUNDING = 1e-5  # in mean request costs: a smaller change is none
ROUND_INCREMENT = np.uint32(0x632BE5AB)  # odd, so the random state visits every value


class Stream:
    """A round's independent random draws."""

    ALLOWANCE, BLIND, KIND, LEADERS, STRINGS = range(1, 6)
    SEED, RUIN, RECREATE, EXCHANGE, UNSERVED, FOCUS, ORDER = range(6, 13)


class Burst(NamedTuple):
    tactic: Tactic
    unit_cost: Array  # [] a served request's mean cost
    temperature: Array  # [] in money
    rounds: Array  # [] the burst ends after so many rounds
    work: Array  # [] or so much work
    easing: Easing | None = None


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
    rng, tactic, easing = scramble(chain.rng, 0), burst.tactic, burst.easing
    allowance = -burst.temperature * jnp.log(1 - uniform(rng, Stream.ALLOWANCE))
    terms, extent, may_exchange = _draw_round(layout, chain, burst, allowance, building, rng)

    focus, draft, is_void = None, begin_draft(chain.table), jnp.bool_(False)
    if easing is not None:
        # On a large day, the few that are left over must not take most of the rounds.
        share = FOCUS_SHARE * jnp.where(
            easing.squeezes, 1, jnp.minimum(FOCUS_SIZE / layout.num_requests, 1)
        )
        focus = (easing.floor < NEVER) & (uniform(rng, Stream.FOCUS) < share)
        # Such a round changes the current plan itself, and is undone only to recompute the route.
        chain, draft = send_one_home(layout, chain, draft, terms.purse < 0, rng)
        is_void = draft.num_touched > 0
    seed = settled(draw_seed(layout, draft.table, focus, scramble(rng, Stream.SEED)))
    draft = exchange_tails(layout, draft, tactic, seed, may_exchange & ~is_void, allowance)
    extent = extent._replace(strings=jnp.where(draft.num_touched > 0, 0, extent.strings))
    draft = ruin(layout, draft, tactic, terms.tariff, seed, extent, scramble(rng, Stream.RUIN))
    batch = jnp.clip(layout.num_requests // BUILDING_ROUNDS, LEAST_BUILT, POOL_SIZE)
    built = jnp.minimum(chain.built + batch, layout.num_requests)
    draft = count(chain.built, built, lambda i, d: _pool_unbuilt(layout, d, i), draft)
    draft, backup_rise, complete = recreate(
        layout, draft, tactic, terms, scramble(rng, Stream.RECREATE)
    )

    wage_rise, is_feasible = _wage_rise(chain, draft)
    rise = wage_rise + draft.fee_rise + backup_rise
    judged = rise if easing is None else jnp.where(easing.is_on, draft.rise, rise)
    keep = complete & is_feasible & (judged <= allowance) & ~is_void
    keep &= draft.fee_rise <= jnp.maximum(terms.purse, 0)
    chain = _settle(layout, chain._replace(table=draft.table, built=built), draft, keep)
    if easing is not None:
        chain = _count_absences(chain, draft, easing.floor < NEVER)
    chain = chain._replace(wage_excess=chain.wage_excess + jnp.where(keep, wage_rise, 0))
    has_lumps = is_void | (keep & ((draft.fee_rise != 0) | (backup_rise != 0)))
    return _record(layout, chain, has_lumps, ROUNDING * burst.unit_cost)


def _draw_round(
    layout: Layout, chain: Chain, burst: Burst, allowance: Array, building: Array, rng: Array
) -> tuple[Terms, Extent, Array]:
    """How this round reinserts, how much it removes, and whether it first tries an exchange."""
    tactic, size, easing = burst.tactic, layout.num_requests.astype(np.float32), burst.easing
    is_blind = uniform(rng, Stream.BLIND) < jnp.minimum(0.5, (BLIND_SIZE / size) ** 3)
    is_blind &= ~building & (layout.num_couriers > 0)
    kind = uniform(rng, Stream.KIND)
    is_eager, is_clearing = ~building & (kind < tactic.eager), kind > 1 - CLEARING_SHARE
    patient = building | is_blind
    purse, lead = jnp.float32(NEVER), jnp.asarray(tactic.unserved_first, np.float32)
    if easing is not None:
        purse = jnp.where(easing.squeezes, -chain.fee_excess - burst.unit_cost * 0.01, NEVER)
        absent_first = (easing.floor < NEVER) & (uniform(rng, Stream.ORDER) < ABSENT_FIRST_SHARE)
        lead = jnp.where(absent_first, 1, lead)
    terms = Terms(
        allowance=jnp.where(patient, 2 * NEVER, allowance),
        least_cost=tactic.impatience * burst.unit_cost * jnp.minimum(1, size / POOL_SIZE) ** 2,
        eager=jnp.where(is_eager, 1 + below(rng, Stream.LEADERS, MOST_EAGER), 0),
        blind=jnp.where(is_blind, 1 + below(rng, Stream.LEADERS, MOST_BLIND), 0),
        unserved_lead=lead,
        purse=purse,
        tariff=Tariff(easing, chain.absences),
    )
    further = jnp.where(is_eager, below(rng, Stream.UNSERVED, POOL_SIZE), 0)
    extent = Extent(
        strings=jnp.where(building, 0, 1 + below(rng, Stream.STRINGS, tactic.strings)),
        unserved=jnp.asarray(tactic.unserved, np.int32) + further,
        whole_route=is_clearing,
    )
    return terms, extent, ~patient & (uniform(rng, Stream.EXCHANGE) < tactic.exchange)


def _count_absences(chain: Chain, draft: Draft, is_wanted: Array) -> Chain:
    def add(index: Array, absences: Array) -> Array:
        pickup = read(draft.pool, index)
        is_absent = read(chain.accepted, pickup) == UNSERVED
        return write(absences, read(absences, pickup) + is_absent, pickup)

    pooled = jnp.where(is_wanted, draft.pooled, 0)
    return chain._replace(absences=count(0, pooled, add, chain.absences))


def _record(layout: Layout, chain: Chain, has_lumps: Array, noise: Array) -> Chain:
    """Count a settled round, and keep its plan if it is the best so far."""
    lumps = chain.backup_excess, chain.fee_excess
    backups, fees = when(has_lumps, lambda _: lumps_over_best(layout, chain), lumps)
    excess = chain.wage_excess + (backups + fees)
    rise, is_record = excess - chain.excess, excess < -noise
    tally = RoundCounts(
        rounds=chain.tally.rounds + 1,
        work=chain.tally.work + chain.table.work,
        accepted=chain.tally.accepted + (jnp.abs(rise) > noise),
        improved=chain.tally.improved + (rise < -noise),
        gain=chain.tally.gain - jnp.where(is_record, excess, 0),
    )
    chain = chain._replace(excess=excess, backup_excess=backups, fee_excess=fees, tally=tally)

    def keep_as_best(chain: Chain) -> Chain:
        return as_best(chain._replace(best=jnp.where(is_record, chain.accepted, chain.best)))

    return when(is_record, keep_as_best, chain)


def _pool_unbuilt(layout: Layout, draft: Draft, index: Array) -> Draft:
    pickup = read(layout.pickups, index)
    return draft._replace(
        pool=write(draft.pool, pickup, draft.pooled),
        homes=write(draft.homes, UNSERVED, draft.pooled),
        pooled=draft.pooled + (read(draft.table.successor, pickup) == UNSERVED),
    )


def _wage_rise(chain: Chain, draft: Draft) -> tuple[Array, Array]:
    """What the changed routes earn more than before, and whether all are feasible."""

    def add(index: Array, sums: tuple) -> tuple:
        origin = read(draft.touched, index)
        wages = read(draft.table.wages, origin)
        return sums[0] + (wages - read(chain.accepted_wages, origin)), sums[1] & (wages < LIMITLESS)

    return count(0, draft.num_touched, add, (np.float32(0), np.True_))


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
            delivery = partner_of(layout, pickup)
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
