"""Faults and doubts that show only once a problem's optional fields are read together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import Faults, quote, warn
from crowdship_jax.formats.problems.field_reader import Entries
from crowdship_jax.model.bags import bag_faults
from crowdship_jax.model.fields import FIELDS, OPTIONAL
from crowdship_jax.model.problem import Problem


def check_bags(problem: Problem, faults: Faults) -> None:
    """A bag may be late, but it must be possible to deliver it."""
    if "on_board" not in problem.features:
        return
    for courier, fault in bag_faults(problem):
        faults.add(("couriers", courier), fault)
    faults.raise_if_any()


def check_amounts(problem: Problem, entries: Mapping[str, Entries], faults: Faults) -> None:
    """A name that no courier limits is more often a misspelling than meant."""
    if len(problem.amount_names) > limits.MAX_AMOUNTS:
        count = f"{len(problem.amount_names)} named amounts"
        faults.add(("requests",), f"{count} are over the limit of {limits.MAX_AMOUNTS}.")
        faults.raise_if_any()
    for key in ("amounts", "return_amounts") if problem.num_couriers else ():
        for request, amounts in enumerate(problem.rule_values.get(key, ())):
            if idle := [
                name for name, size in amounts if size and name not in problem.amount_names
            ]:
                where = faults.locate((*entries["request"][request][0], key))
                warn(f"{where}: no courier's capacities name {quote(idle[0])}, so it has no limit.")
                return


def warn_of_idle_fields(problem: Problem, entries: Mapping[str, Entries], faults: Faults) -> None:
    """Such as a target that costs nothing to miss."""
    for field in OPTIONAL:
        if not (field.needs and field.is_stated) or field.name not in problem.rule_values:
            continue
        needed = FIELDS[field.needs].key
        if not any(needed in entry for _, entry in entries[field.owner]):
            first = int(field.is_set(problem.values(field.name)).argmax())
            where = faults.locate((*entries[field.owner][first][0], field.key))
            warn(f"{where}: {field.key} has no effect without {needed}. Add that.")
    for key in ("pay_per_distance", "max_distance") if problem.tables else ():
        lacks = np.array([one.distances is None for one in problem.tables])[problem.table_of]
        for courier in np.flatnonzero(lacks & FIELDS[key].is_set(problem.values(key)))[:1]:
            where = faults.locate((*entries["courier"][courier][0], key))
            warn(f"{where}: {key} has no effect without a matrix of distances. Add that.")
