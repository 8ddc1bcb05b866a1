"""More couriers like one that the problem has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.ids import IdFinder
from crowdship_jax.formats.faults import quote, suggest
from crowdship_jax.model.fields import BASIC, FIELDS
from crowdship_jax.model.problem import Problem


def with_fleet(problem: Problem, fleet: int | Mapping[str, int]) -> Problem:
    """Each count includes the original. Copies come last, so that the others keep their places."""
    sizes = _sizes(problem, fleet)
    if problem.num_couriers + sum(sizes.values()) - len(sizes) > limits.MAX_COURIERS:
        raise CrowdshipError(f"--fleet: over the limit of {limits.MAX_COURIERS:,} couriers.")
    ids, originals = dict.fromkeys(problem.courier_ids), list(range(problem.num_couriers))
    for courier, size in sizes.items():
        stem = problem.courier_ids[courier].removesuffix("-1")[: limits.MAX_ID_LENGTH - 5]
        names = (name for number in count(2) if (name := f"{stem}-{number}") not in ids)
        ids |= dict.fromkeys(islice(names, size - 1))
        originals += [courier] * (size - 1)
    stops = np.arange(2 * problem.num_requests)
    nodes = np.concatenate([stops, problem.origin(originals), problem.destination(originals)])
    basic: dict[str, Any] = {
        field.name: problem.values(field.name)[originals]
        for field in BASIC
        if field.owner == "courier"
    }
    return replace(
        problem,
        courier_ids=tuple(ids),
        places=problem.places[nodes],
        has_destination=problem.has_destination[originals],
        rule_values={
            name: values[originals] if FIELDS[name].owner == "courier" else values
            for name, values in problem.rule_values.items()
        },
        **basic,
    )


def _sizes(problem: Problem, fleet: int | Mapping[str, int]) -> dict[int, int]:
    ids = problem.courier_ids
    if not ids:
        raise CrowdshipError("--fleet: there is no courier to copy. Add one, or drop the sheet.")
    if not isinstance(fleet, Mapping):
        if len(ids) > 1:
            raise CrowdshipError(
                f"--fleet: there are {len(ids)} couriers. Say which to copy, as in "
                f"--fleet {quote(f'{ids[0]}={fleet}')}."
            )
        return {0: fleet}
    finder, sizes = IdFinder(ids), {}
    for name, size in fleet.items():
        if (courier := finder.find(str(name))) is None:
            remedy = suggest(str(name), ids[:100])
            raise CrowdshipError(f"--fleet: {quote(name)} is not among the couriers. {remedy}")
        sizes[courier] = size
    return sizes
