"""Several cores on one timed run of the search.

Between the steps of the run, each core anneals a region, and the regions are merged and cut anew
several times a second. The steps themselves are decided on the whole plan.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from crowdship_jax.routing.solver import Outcome, Stretch
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.search.chains import RoundCounts
from crowdship_jax.search.regions import Atlas
from crowdship_jax.solving.budget import LONGEST_STRETCH, stretch
from crowdship_jax.solving.program import Program

LEAST_REQUESTS, LEAST_COURIERS = 300, 8  # of a region
MOST_CORES = 8  # with more, cutting and merging would take most of the time
SPELL = 3.0  # iterations of a core between two cuts, for each request of the problem
LEAST_SPELL = 2000
STRETCHES, LONGEST_SHARED = 20, 0.3  # of a run, and the most seconds of one

Run = tuple[Any, Any]  # an instance and its `SolverState`


def crew_size(requests: int, couriers: int, cores: int) -> int:
    """1 if the cores do better to race each other."""
    return max(min(cores, MOST_CORES, requests // LEAST_REQUESTS, couriers // LEAST_COURIERS), 1)


def shared_stretch(seconds: float) -> float:
    """The longest of a run. After each, all cores but one wait, so a long run has longer ones."""
    return min(max(seconds / STRETCHES, LONGEST_STRETCH), LONGEST_SHARED)


class Crew:
    """Stands in for a `Program` of one lane. Each thread keeps a run, since a call donates it."""

    def __init__(self, program: Program, size: int) -> None:
        self.program, self.size = program, size
        self.pool = ThreadPoolExecutor(size - 1, "crowdship-crew")  # its threads end with the crew

    def start(self, own: Any) -> Run:
        self.rng = np.random.default_rng(own[-1])
        run, *self.spares = self._together(self.program.start, [own] * self.size)
        self.atlas = Atlas(run[1].layout)
        return _progress_on_host(run)

    def advance(self, shared: tuple[Any, Stretch], run: Run) -> tuple[Run, Outcome]:
        (params, part), requests = shared, len(self.atlas.real_pickups)
        if run[1].progress.chain.built >= requests:
            steps, total = int(part.steps), float(part.total)
            spells = max(round(steps / max(SPELL * requests, LEAST_SPELL)), 1)
            within_step = params, stretch(-(-steps // spells), 0, 0, total, True)
            # A squeeze spends one purse on the whole fleet.
            spell = self._race if run[1].progress.easing.squeezes else self._share
            for _ in range(spells):
                run = spell(within_step, run)
            part = stretch(0, float(part.begin), float(part.end), total, True)
        run, outcome = self.program.advance((params, part), run)
        return _progress_on_host(run), outcome

    def _share(self, shared: Any, run: Run) -> Run:
        whole, chain = run[1].progress, run[1].progress.chain
        region = self.atlas.cut(chain.table, self.size, self.rng)
        blank = RoundCounts(*np.zeros(len(whole.tally), np.float32))

        def own_part(at: int, state: Any) -> Any:
            layout, part = self.atlas.part(state.layout, chain, region == at)
            return state._replace(layout=layout, progress=whole._replace(chain=part, tally=blank))

        (instance, state), parts = self._search(shared, run, own_part)
        chains, tallies = [part.chain for part in parts], [part.tally for part in parts]
        chain = self.atlas.merged(chain, chains, tallies, region)
        tally = RoundCounts(*np.add(whole.tally, chain.tally))
        return instance, state._replace(progress=whole._replace(chain=chain, tally=tally))

    def _race(self, shared: Any, run: Run) -> Run:
        (instance, state), ends = self._search(
            shared, run, lambda _, state: state._replace(progress=run[1].progress)
        )
        winner = min(ends, key=lambda end: (-end.tally.gain, end.chain.excess))
        return instance, state._replace(progress=winner)

    def _search(
        self, shared: Any, run: Run, prepare: Callable[[int, Any], Any]
    ) -> tuple[Run, list[Any]]:
        """The first thread's run with the rounds of all, and each one's progress."""
        runs, seeds = [run, *self.spares], self.rng.integers(2**32, size=self.size, dtype=np.uint32)

        def search(at: int) -> Run:
            instance, state = runs[at][0], prepare(at, runs[at][1])
            progress = state.progress._replace(chain=state.progress.chain._replace(rng=seeds[at]))
            state = state._replace(progress=progress, rounds=np.float32(0))
            instance, state = _progress_on_host(self.program.advance(shared, (instance, state))[0])
            return instance, state._replace(layout=self.atlas.restored(state.layout))

        ends = self._together(search, range(self.size))
        (instance, state), *self.spares = ends
        rounds = run[1].rounds + sum(end.rounds for _, end in ends)
        return (instance, state._replace(rounds=rounds)), [end.progress for _, end in ends]

    def _together(self, function: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
        others = [self.pool.submit(standard_settings()(function), each) for each in arguments[1:]]
        return [function(arguments[0]), *(other.result() for other in others)]


def _progress_on_host(run: Run) -> Run:
    instance, state = run
    progress, rounds = jax.tree.map(np.asarray, (state.progress, state.rounds))
    return instance, state._replace(progress=progress, rounds=rounds)
