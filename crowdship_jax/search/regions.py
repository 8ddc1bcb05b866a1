"""Split a chain into regions of whole routes that can be searched at once, and merge them again.

It is NumPy on the host. A region's chain is the whole table with the other slots hidden, so the
same kernel serves and no route has to be recomputed.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from crowdship_jax.search.blocks import LIMITLESS, Fact, Layout
from crowdship_jax.search.chains import Chain, RoundCounts, fees_due, left_out
from crowdship_jax.search.tables import POOLED, UNSERVED, Leg, LegTable

DIRECTIONS = 4  # that a cut chooses from
WOBBLE = 0.2  # of a region's size, so that cuts in one direction fall at different places
SHUFFLED_SHARE = 0.25  # of the cuts deal the idle couriers at random
ZERO: Any = np.float32(0)


class Atlas:
    """What cutting and merging need of a layout."""

    def __init__(self, layout: Layout) -> None:
        instance, node = layout.instance, np.array(layout.node)
        self.layout = layout.replace(facts=np.array(layout.facts))
        self.facts: Any = self.layout.facts
        self.pickups = np.array(layout.pickups)
        self.real_pickups = self.pickups[: int(layout.num_requests)]
        self.points = np.array(instance.points)[np.minimum(node, len(instance.points) - 1)].T
        couriers = 2 * instance.num_requests + np.arange(int(layout.num_couriers))
        self.origins, self.destinations = np.array(layout.slot)[
            [couriers, couriers + instance.num_couriers]
        ]
        self.partners = self.facts[Fact.PARTNER, self.real_pickups].astype(int)
        opens, closes = self.facts[Fact.EARLIEST], self.facts[Fact.LATEST].copy()
        closes[self.origins] = closes[self.destinations]
        self.times = np.where(closes < LIMITLESS, (opens + closes) / 2, opens)

    def cut(self, table: LegTable, count: int, rng: np.random.Generator) -> np.ndarray:
        """[slot] the region of each, so that they have about equally many requests."""
        pickups, partners, slots = self.real_pickups, self.partners, len(table.successor)
        legs, is_served = np.asarray(table.legs), np.asarray(table.successor)[pickups] != UNSERVED
        # A unit is a courier with their requests, or a request that nobody takes.
        heads = np.concatenate([self.origins, pickups[~is_served]])
        number = np.zeros(slots, int)
        number[heads] = np.arange(len(heads))
        unit = number[np.where(is_served, legs[Leg.ORIGIN, pickups].astype(int), pickups)]
        times = np.where(is_served, legs[Leg.DEPARTURE, pickups], self.times[partners])
        position = np.vstack([times, (self.points[:, pickups] + self.points[:, partners]) / 2])
        weight = np.bincount(unit, minlength=len(heads))
        sums = np.array([np.bincount(unit, axis, len(heads)) for axis in position])
        own = np.vstack([self.times[heads], self.points[:, heads]])
        centre = np.where(weight > 0, sums / np.maximum(weight, 1), own)
        offsets = position - centre[:, unit]
        scale = (offsets.std(1) + 0.02 * position.std(1) + 1e-9)[:, None]
        units = _Units((centre / scale).T, weight, np.cov(offsets / scale))

        region = np.zeros(len(heads), int)
        for at, some in enumerate(units.deal(np.arange(len(heads)), count, rng)):
            region[some] = at
        if rng.random() < SHUFFLED_SHARE:  # those at one depot would else all fall on one side
            region[weight == 0] = rng.integers(count, size=np.count_nonzero(weight == 0))
        by_slot = np.zeros(slots, int)
        by_slot[pickups] = by_slot[partners] = region[unit]
        by_slot[self.origins] = by_slot[self.destinations] = region[: len(self.origins)]
        return by_slot

    def part(self, layout: Layout, chain: Chain, is_own: np.ndarray) -> tuple[Layout, Chain]:
        """Its best plan is the current one. With no couriers counted, no move looks at them all."""
        pickups = self.real_pickups[is_own[self.real_pickups]]
        layout = layout.replace(
            pickups=np.pad(pickups, (0, len(self.pickups) - len(pickups))),
            num_requests=np.int32(len(pickups)),
            num_couriers=np.int32(0),
        )
        successor: Any = np.where(is_own, chain.table.successor, np.int32(POOLED))
        chain = chain._replace(table=chain.table._replace(successor=successor), best=chain.accepted)
        return layout, chain._replace(
            excess=ZERO, wage_excess=ZERO, backup_excess=ZERO, fee_excess=ZERO
        )

    def restored(self, layout: Layout) -> Layout:
        """The whole problem's, from a part's."""
        return layout.replace(
            pickups=self.pickups,
            num_requests=np.int32(len(self.real_pickups)),
            num_couriers=np.int32(len(self.origins)),
        )

    def merged(
        self, whole: Chain, parts: Sequence[Chain], tallies: Sequence[RoundCounts], region: Any
    ) -> Chain:
        """`tallies` are of the parts' rounds since the cut. The result has their sum."""
        masks = [region == at for at in range(1, len(parts))]

        def by_region(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
            for mask, rows in zip(masks, others, strict=True) if first.ndim else ():
                is_by_row = first.shape[-1] != len(mask)
                first = np.where(mask[:, None] if is_by_row else mask, rows, first)
            return first

        chain = jax.tree.map(by_region, *parts)
        wages = np.sum(chain.accepted_wages, dtype=float)
        over_whole = wages - np.sum(whole.accepted_wages, dtype=float) + whole.wage_excess
        over_parts = sum(float(part.wage_excess) for part in parts)
        gain = over_parts - over_whole - sum(self._lumps(chain.best, whole.best))
        best, wage_excess = (chain.best, over_parts) if gain > 0 else (whole.best, over_whole)
        backups, fees = self._lumps(chain.accepted, best)
        tally = RoundCounts(*np.sum(tallies, 0))._replace(gain=ZERO + np.float32(max(gain, 0)))
        return chain._replace(
            best=best,
            built=whole.built,
            excess=np.float32(wage_excess + (backups + fees)),
            wage_excess=np.float32(wage_excess),
            backup_excess=np.float32(backups),
            fee_excess=np.float32(fees),
            tally=tally,
        )

    def _lumps(self, plan: Any, other: Any) -> tuple[float, float]:
        """The backup and fixed costs of one plan over another's. Equal terms cancel first."""
        facts, due = self.facts, partial(fees_due, self.layout, self.facts)
        change = np.subtract(left_out(facts, plan), left_out(facts, other), dtype=float)
        fees = np.subtract(due(plan), due(other), dtype=float)
        return float((change * facts[Fact.BACKUP_COST]).sum()), float(fees.sum())


class _Units(NamedTuple):
    centre: np.ndarray  # [unit, axis]
    weight: np.ndarray  # [unit] its requests
    scatter: np.ndarray  # [axis, axis] the covariance of requests about their unit's centre

    def deal(self, some: np.ndarray, parts: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Halve them again and again, each time across the cleanest of a few random directions."""
        centre, weight = self.centre[some], self.weight[some]
        if parts == 1 or not weight.any():
            return [some, *[some[:0]] * (parts - 1)]
        directions = rng.normal(size=(centre.shape[1], DIRECTIONS))
        along = centre @ directions
        between = weight @ (along - weight @ along / weight.sum()) ** 2
        within = (directions * (self.scatter @ directions)).sum(0)
        order = np.argsort(along[:, np.argmax(between / (within + 1e-9))])
        half, before = parts // 2, np.cumsum(weight[order]) - weight[order] / 2
        share = half / parts * rng.uniform(1 - WOBBLE, 1 + WOBBLE)
        low, high = np.split(some[order], [np.searchsorted(before, share * weight.sum())])
        return self.deal(low, half, rng) + self.deal(high, parts - half, rng)
