"""How a burst of rounds removes, reinserts and accepts. It is data, so it costs no branches."""

from __future__ import annotations

from typing import NamedTuple

from jax.typing import ArrayLike


class Tactic(NamedTuple):
    strings: ArrayLike = 4.0  # a round cuts between one and this many strings of stops
    string_length: ArrayLike = 7.0  # each of between one and this many stops
    likeness: ArrayLike = 0.9  # how much the other stop of a request counts in nearness to the seed
    scatter: ArrayLike = 0.7  # noise on that nearness
    hardest_first: ArrayLike = 0.25  # 0 reinserts in random order
    blink: ArrayLike = 0.02  # the chance to overlook a place
    breadth: ArrayLike = 16.0  # blocks of slots that an insertion looks at
    impatience: ArrayLike = 0.15  # what a pooled request is assumed to cost, in mean request costs
    exchange: ArrayLike = 0.85  # the share of rounds that first try to exchange route tails
    heat: ArrayLike = 1.0  # the temperature, in mean request costs
    unserved: ArrayLike = 4.0  # the most unserved requests that an ordinary round pools
    unserved_first: ArrayLike = 0.0  # at 1, they are inserted before the others
    dearest_first: ArrayLike = 0.0  # a request's lead in that order, for each unit of backup cost
    eager: ArrayLike = 0.05  # the share of rounds whose first requests ignore all prices
    timeliness: ArrayLike = 1.0  # how much time apart counts in nearness to the seed
    twice: ArrayLike = 0.2  # the share of rounds that may cut one route twice, as long ones need
