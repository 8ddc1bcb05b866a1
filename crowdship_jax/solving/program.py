"""A solver compiled for one kind of instance and a number of lanes."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp

from crowdship_jax.routing.solver import Outcome, Solver
from crowdship_jax.solving.compiling import Compilation, settings_in_force
from crowdship_jax.solving.lanes import Lanes


def jitted_steps(solver: Solver, lanes: Lanes) -> tuple[Any, Any]:
    """`start(None, own) -> runs` and `advance(shared, runs) -> runs, outcome`, which donates them.

    `own` is each lane's (instance, routes, key data), and `shared` is (params, stretch).
    """

    def start(_: None, own: Any) -> Any:
        instance, routes, key_data = own
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
        return _as_arrays((instance, solver.start(instance, routes, key)))

    def advance(shared: Any, run: Any) -> Any:
        (params, stretch), (instance, state) = shared, run
        state = solver.advance(params, instance, state, stretch)
        return _as_arrays(((instance, state), solver.outcome(instance, state)))

    return lanes.jit(start), lanes.jit(advance, donate_argnums=1)


class Program:
    def __init__(
        self, solver: Solver, lanes: Lanes, shared: Any, own: Any, on_compile: Callable[[], None]
    ) -> None:
        """`shared` and `own` are examples of the arguments."""
        on_compile = functools.cache(on_compile)  # once for the two steps
        start, advance = jitted_steps(solver, lanes)
        name, devices = f"{solver!r} on {lanes.each} lanes", lanes.devices
        starting = Compilation(start, (None, own), f"start {name}", devices, on_compile)
        runs = shapes_of(starting.results)
        with ThreadPoolExecutor(1) as beside:
            started = beside.submit(starting.finish)
            advancing = Compilation(advance, (shared, runs), f"advance {name}", devices, on_compile)
            self._advance = advancing.finish()
        self._start = started.result()
        # The first call of each sets up its dispatch, which should not count against a time limit.
        jax.block_until_ready(self.advance(shared, self.start(own)))

    def start(self, own: Any) -> Any:
        return self._start(None, own)

    def advance(self, shared: Any, runs: Any) -> tuple[Any, Outcome]:
        return self._advance(shared, runs)


_programs: dict[Any, Program] = {}
_locks: dict[Any, threading.Lock] = {}


def program_for(
    solver: Solver,
    lanes: Lanes,
    kind: Hashable,
    example: Callable[[], tuple[Any, Any]],
    on_compile: Callable[[], None],
    off_the_clock: Callable[[], AbstractContextManager[None]],
) -> Program:
    """`example()` gives shared and own arguments, whose shapes `kind` and the solver determine."""
    key = solver, lanes, kind, settings_in_force()
    if key not in _programs:
        with off_the_clock(), _locks.setdefault(key, threading.Lock()):
            if key not in _programs:
                shared, own = example()
                _programs[key] = Program(solver, lanes, shared, own, on_compile)
    return _programs[key]


def shapes_of(tree: Any) -> Any:
    """Without weak types, which a run would not keep from one stretch to the next."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


def _as_arrays(tree: Any) -> Any:
    return jax.tree.map(jnp.asarray, tree)
