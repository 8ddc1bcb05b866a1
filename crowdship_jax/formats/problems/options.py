"""What a user may say about a file beyond what it holds, and how that is saved."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date, datetime
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.text import parse_json, read_text
from crowdship_jax.formats.faults import quote, suggest, warn
from crowdship_jax.formats.problems.columns import COLUMNS

SETTINGS_VERSION = 1
NEED_SHEETS = {"columns": "--column", "ignore": "--ignore", "skip_faulty": "--skip-faulty"}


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
    ignore: Sequence[str] = ()  # headings
    due_after: float | None = None  # minutes from ready, for requests without a deadline
    fleet: int | Mapping[str, int] | None = None  # how many like the one courier, or like each id
    skip_faulty: bool = False
    vehicles_first: bool = False  # a benchmark's published objective
    roads: Any = None  # they measure VROOM's input where it has coordinates and no matrix
    day: date | None = None
    each_day: bool = False  # set by `read_each_day`, and no option of `read`

    def __post_init__(self) -> None:
        known = [name for table in COLUMNS.values() for name in table]
        qualified = [f"{table}.{name}" for table in COLUMNS for name in COLUMNS[table]]
        for flag, names, allowed in (
            ("--column", self.columns, known + qualified),
            ("--default", self.defaults, [name for name in known if name not in ("id", "date")]),
            ("--date-order", [self.date_order or "dmy"], ["dmy", "mdy"]),
        ):
            for name in names:
                if name not in allowed:
                    remedy = suggest(str(name), dict.fromkeys(allowed))
                    raise CrowdshipError(f"{flag}: {quote(name)} is not known. {remedy}")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        """What is given outranks the file named by `settings`, key by key."""
        known = [option.name for option in fields(cls) if option.name != "each_day"]
        for name in given:
            if name not in (*known, "settings"):
                raise CrowdshipError(f"There is no option {name!r}. {suggest(name, known)}")
        values = {name: value for name, value in given.items() if value is not None}
        if isinstance(values.get("ignore"), str):
            values["ignore"] = [values["ignore"]]
        for name in values.keys() & ("ignore", "due_after", "fleet"):
            _check(name, values[name], f"--{name.replace('_', '-')}")
        if "day" in values:
            values["day"] = _day(values["day"])
        saved = _read_saved(Path(values.pop("settings"))) if "settings" in values else {}
        for name, value in saved.items():
            if isinstance(value, Mapping) and isinstance(values.get(name), Mapping):
                values[name] = {**value, **values[name]}
            elif name == "ignore":
                values[name] = list(dict.fromkeys([*value, *values.get(name, ())]))
        return cls(**saved | values)

    @property
    def is_by_day(self) -> bool:
        return self.each_day or self.day is not None

    def as_settings(self) -> dict[str, Any]:
        """The content of a settings file; empty if there is nothing to save."""
        values = {name: getattr(self, name) for name in SHAPES}
        values["matrix"] = self.matrix and os.path.abspath(self.matrix)
        used = {name: value for name, value in values.items() if value}
        return {"version": SETTINGS_VERSION, **used} if used else {}

    def without_sheets(self, source: object) -> Options:
        """For a format that has no rows and columns to choose from."""
        if self.is_by_day:
            raise CrowdshipError(f"{source}: a day can be chosen only from sheets. Convert it.")
        for name, flag in NEED_SHEETS.items():
            if getattr(self, name):
                warn(f"{source}: {flag} does not apply to this format.")
        return self

    def warn_of_unused(self, source: object, kind: str, but: Sequence[str]) -> None:
        """For a format that says everything itself."""
        for name in SHAPES:
            if name not in but and getattr(self, name) not in (None, False, {}):
                warn(f"{source}: the option {name} does not apply to {kind}.")


def dump_settings(options: Options, indent: int | None = None) -> str:
    return json.dumps(options.as_settings() or {"version": SETTINGS_VERSION}, indent=indent)


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_count(value: Any) -> bool:
    return (
        isinstance(value, Integral) and value is not True and 1 <= int(value) <= limits.MAX_COURIERS
    )


def _is_duration(value: Any) -> bool:
    is_number: bool = isinstance(value, Real) and value is not True
    return is_number and 0 < value < limits.MAX_NUMBER


def _object_of(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, Mapping) and all(map(test, value.values()))


# The options that are saved, each with its test. Not the day: the next export is of another.
SHAPES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "columns": (_object_of(_is_text), "an object of headings"),
    "ignore": (
        lambda value: isinstance(value, list | tuple) and all(map(_is_text, value)),
        "a list of headings",
    ),
    "defaults": (
        _object_of(lambda value: isinstance(value, str | int | float)),
        "an object of values",
    ),
    "backup": (_object_of(lambda value: True), "an object"),
    **dict.fromkeys(("unit", "metric", "matrix", "encoding", "date_order"), (_is_text, "text")),
    "due_after": (_is_duration, "minutes above 0"),
    "fleet": (
        lambda value: _is_count(value) or _object_of(_is_count)(value),
        f"a count from 1 to {limits.MAX_COURIERS:,}, or such counts by courier",
    ),
    **dict.fromkeys(
        ("skip_faulty", "vehicles_first"), (lambda value: isinstance(value, bool), "true or false")
    ),
}


def _check(name: str, value: object, where: str) -> None:
    test, wanted = SHAPES[name]
    if not test(value):
        raise CrowdshipError(f"{where}: {quote(value)} does not fit here. Give {wanted}.")


def _day(value: Any) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise CrowdshipError(f"--day: {quote(value)} is no date. Write it as 2026-03-14.") from None


def _read_saved(path: Path) -> dict[str, Any]:
    data = parse_json(read_text(path), path)
    if not isinstance(data, dict):
        raise CrowdshipError(f"{path}: these are not settings. Write some with --save-settings.")
    saved = {_plain_key(key): value for key, value in data.items() if value is not None}
    if (version := saved.pop("version", SETTINGS_VERSION)) not in (SETTINGS_VERSION, "1"):
        raise CrowdshipError(
            f"{path}: {quote(version)} is not a known version of settings. This release reads "
            f"version {SETTINGS_VERSION}: upgrade crowdship-jax for more."
        )
    saved = {name: value for name, value in saved.items() if not name.startswith(("_", "$"))}
    for name, value in saved.items():
        if name not in SHAPES:
            raise CrowdshipError(f"{path}: unknown key {quote(name)}. {suggest(name, SHAPES)}")
        _check(name, value, f"{path}, {name}")
    for name in saved.keys() & ("columns", "defaults"):
        saved[name] = {_plain_key(key): value for key, value in saved[name].items()}
    if "matrix" in saved:
        saved["matrix"] = path.parent / saved["matrix"]
    try:
        Options(**saved)
    except CrowdshipError as error:
        raise CrowdshipError(f"{path}: {error}") from None
    return saved


def _plain_key(key: str) -> str:
    return "_".join(key.lower().replace("-", " ").split())
