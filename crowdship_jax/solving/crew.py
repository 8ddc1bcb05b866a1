"""One timed run, made by several threads in epochs."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.solver import Outcome
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.solving.budget import Budget, stretches
from crowdship_jax.solving.program import Program
from crowdship_jax.solving.regions import cut, join

FIRST_SHARE, LAST_SHARE = 0.03, 0.02  # of the run, on the whole problem
SETUPS_AN_EPOCH, LEAST_EPOCHS, MOST_EPOCHS = 30, 3, 60


@dataclass
class Crew:
    program: Program
    params: Any
    stride: int
    size: int  # threads
    seconds_left: Callable[[], float]
    stop: threading.Event
    on_epoch: Callable[[float, Outcome], None]  # told the share that is done
    setup_seconds: float = 0.0  # of the latest start

    def run(self, instance: Instance, routes: LinkedRoutes, key: np.ndarray) -> Outcome:
        """The first plan and the last offer of what is left over need the whole problem."""
        rng, on_device = np.random.default_rng(key), jax.device_put(instance)
        outcome = self._epoch((0, FIRST_SHARE), (on_device, routes, key), reserve=0)
        iterations = float(outcome.iterations)
        affordable = self.seconds_left() / (SETUPS_AN_EPOCH * self.setup_seconds + 1e-6)
        epochs = int(np.clip(affordable, LEAST_EPOCHS, MOST_EPOCHS))
        marks, reserve = np.linspace(FIRST_SHARE, 1 - LAST_SHARE, epochs + 1), self.setup_seconds
        with ThreadPoolExecutor(self.size, "crowdship") as pool:
            for span in pairwise(marks):
                self.on_epoch(span[0], outcome)
                if self.stop.is_set() or self.seconds_left() < 3 * reserve:
                    break
                regions = cut(instance, outcome.routes, self.size, rng)
                owns = [(*region.of(on_device, outcome.routes), _key(rng)) for region in regions]
                parts = list(pool.map(partial(self._epoch, span, reserve=reserve), owns))
                iterations += sum(float(part.iterations) for part in parts)
                joined = join(regions, [part.routes for part in parts])
                outcome = Outcome(joined, np.sum([part.cost for part in parts]), outcome.finished)
        if not self.stop.is_set() and self.seconds_left() > reserve:
            own = on_device, outcome.routes, _key(rng)
            outcome = self._epoch((1 - LAST_SHARE, 1), own, reserve=0)
            iterations += float(outcome.iterations)
        return outcome._replace(iterations=iterations)

    @standard_settings()
    def _epoch(self, span: tuple[float, float], own: Any, reserve: float) -> Outcome:
        """It gets its share of the time left, less `reserve` seconds for the last start."""
        (begin, end), left = span, self.seconds_left()
        later = reserve + (left - reserve) * (1 - end) / (1 - begin)
        state = jax.block_until_ready(self.program.start(own))
        self.setup_seconds = left - self.seconds_left()
        budget = Budget(None, lambda: self.seconds_left() - later, begin, end)
        for part in stretches(budget, self.stride):
            state, outcome = self.program.advance((self.params, part), state)
            outcome = jax.tree.map(np.asarray, outcome)
            if self.stop.is_set() or outcome.finished:
                break
        return outcome


def _key(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**32, size=2, dtype=np.uint32)
