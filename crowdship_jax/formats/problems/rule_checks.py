"""Faults and doubts that show only once a problem's optional fields are read together."""

from __future__ import annotations

from collections.abc import Mapping

from crowdship_jax.formats.faults import Faults, warn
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


def warn_of_idle_fields(problem: Problem, entries: Mapping[str, Entries], faults: Faults) -> None:
    """Such as a target that costs nothing to miss."""
    for field in OPTIONAL:
        if not field.needs or field.name not in problem.rule_values:
            continue
        needed = FIELDS[field.needs].key
        if not any(needed in entry for _, entry in entries[field.owner]):
            first = int(field.is_set(problem.values(field.name)).argmax())
            where = faults.locate((*entries[field.owner][first][0], field.key))
            warn(f"{where}: {field.key} has no effect without {needed}. Add that.")
