"""What a user may say about a file beyond what it holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.faults import quote, suggest
from crowdship_jax.formats.problems.columns import COLUMNS


@dataclass(frozen=True)
class Options:
    unit: str | None = None
    metric: str | None = None
    backup: Mapping[str, Any] = field(default_factory=dict)  # as in the problem file
    defaults: Mapping[str, Any] = field(default_factory=dict)  # by column, for what is left out
    columns: Mapping[str, str] = field(default_factory=dict)  # our name -> the sheet's heading
    matrix: Any = None  # a file, a square array or a data frame of minutes
    encoding: str | None = None  # of files that are not Unicode
    date_order: str | None = None  # dmy or mdy

    def __post_init__(self) -> None:
        known = [name for table in COLUMNS.values() for name in table]
        qualified = [f"{table}.{name}" for table in COLUMNS for name in COLUMNS[table]]
        for flag, names, allowed in (
            ("--column", self.columns, known + qualified),
            ("--default", self.defaults, [name for name in known if name != "id"]),
            ("--date-order", [self.date_order or "dmy"], ["dmy", "mdy"]),
        ):
            for name in names:
                if name not in allowed:
                    remedy = suggest(str(name), dict.fromkeys(allowed))
                    raise CrowdshipError(f"{flag}: {quote(name)} is not known. {remedy}")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        known = [option.name for option in fields(cls)]
        for name in given:
            if name not in known:
                raise CrowdshipError(f"There is no option {name!r}. {suggest(name, known)}")
        return cls(**{name: value for name, value in given.items() if value is not None})
