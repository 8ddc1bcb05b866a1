"""A file is written in the oldest format version that can hold it."""

from __future__ import annotations

from collections.abc import Mapping

from crowdship_jax.formats.faults import Faults, quote

BASIC_VERSION = 1
RULES_VERSION = 2  # adds the optional rules, and logs


def version_for(*, has_rules: bool) -> int:
    return RULES_VERSION if has_rules else BASIC_VERSION


def check_version(data: object, faults: Faults) -> None:
    version = data.get("version") if isinstance(data, Mapping) else None
    known = range(BASIC_VERSION, RULES_VERSION + 1)
    if version not in (None, *known, *map(str, known)):
        remedy = f"This release reads up to version {known[-1]}: upgrade crowdship-jax for more."
        faults.add(("version",), f"{quote(version)} is not a known format version. {remedy}")
        faults.raise_if_any()
