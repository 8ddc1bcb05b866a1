"""The generator's instances as problems on the host."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from crowdship_jax.formats.problems.json_file import from_dict, to_dict
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import Backup
from crowdship_jax.routing.generator import Generator
from crowdship_jax.solving.padding import to_problem


def generate_problems(generator: Generator, seed: int, count: int) -> Iterator[Problem]:
    """A seed's first problems are the same whatever the count."""
    draw = jax.jit(lambda index: generator(jax.random.fold_in(jax.random.key(seed), index)))
    for index in range(count):
        name = f"p{generator.requests}_{generator.couriers}_s{seed}_{index:0{len(str(count - 1))}}"
        problem = _tidied(to_problem(jax.device_get(draw(index))), generator)
        yield from_dict(to_dict(problem), name=name)  # so that it is validated like any other


def _tidied(problem: Problem, generator: Generator) -> Problem:
    """What was drawn to three decimals, and what was set exactly as it was set."""
    changes: dict[str, Any] = {}
    for name in ("places", "weight", "earliest", "latest", "end"):
        changes[name] = getattr(problem, name).round(3)
    for name in ("service", "capacity", "speed", "pay", "fixed_cost"):
        changes[name] = np.full_like(problem.values(name), getattr(generator, name))
    return replace(
        problem,
        own_backup_cost=np.full(problem.num_requests, np.nan),
        backup=Backup(np.zeros(2), generator.backup_speed, generator.backup_pay, generator.service),
        **changes,
    )
