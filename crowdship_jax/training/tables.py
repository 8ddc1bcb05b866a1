"""Between plain tables, as in TOML and JSON, and typed records of settings."""

from __future__ import annotations

import dataclasses
import difflib
import math
import sys
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

from crowdship_jax.errors import CrowdshipError

Record = TypeVar("Record")
KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def from_table(
    kind: type[Record], table: Any, where: str, homes: Mapping[str, str] | None = None
) -> Record:
    """Build a dataclass or NamedTuple. Unknown keys and wrong types are all named at once."""
    if not isinstance(table, Mapping):
        raise CrowdshipError(f"{where} must be a table of settings, not {table!r}.")
    names, hints = field_names(kind), typing.get_type_hints(kind)
    values, faults = {}, []
    for key, value in table.items():
        if key not in names:
            faults.append(f"unknown key {where}.{key}. {suggestion(key, names, homes or {})}")
            continue
        try:
            values[key] = convert(hints[key], value, f"{where}.{key}")
        except CrowdshipError as error:
            faults.append(str(error))
    if faults:
        raise CrowdshipError("\n".join(faults))
    try:
        record: Any = kind(**values)
        if isinstance(record, tuple) and hasattr(record, "check"):  # it has no __post_init__
            record.check()
    except ValueError as error:
        is_placed = str(error).startswith(f"{where}.")
        raise CrowdshipError(str(error) if is_placed else f"[{where}] {error}") from error
    return record


def to_table(record: Any) -> Any:
    """The inverse of `from_table`. TOML has no null, so None is left out."""
    if _is_record(type(record)):
        values = {name: getattr(record, name) for name in field_names(type(record))}
        return {name: to_table(value) for name, value in values.items() if value is not None}
    return [to_table(item) for item in record] if isinstance(record, tuple | list) else record


def suggestion(key: str, known: Sequence[str], homes: Mapping[str, str]) -> str:
    """`homes` gives the dotted names of keys that belong in other tables."""
    close = [homes[key]] if key in homes else difflib.get_close_matches(key, known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known)}."


def convert(kind: Any, value: Any, where: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        (kind,) = (option for option in arguments if option is not types.NoneType)
        return None if value is None else convert(kind, value, where)
    if origin is Literal:
        for option in arguments:
            if str(value).strip().lower() == str(option).lower():
                return option
        choices = ", ".join(map(str, arguments))
        raise CrowdshipError(f"{where} must be one of {choices}, not {value!r}.")
    if origin is tuple:
        return _convert_list(arguments, value, where)
    if _is_record(kind):
        return from_table(kind, value, where)
    if kind is int and type(value) is float and value.is_integer():
        return int(value)
    if kind is float and type(value) is int and abs(value) <= sys.float_info.max:
        return float(value)
    if type(value) is not kind or (kind is float and math.isnan(value)):
        raise CrowdshipError(f"{where} must be {KIND_NAMES[kind]}, not {value!r}.")
    return value


def _convert_list(kinds: tuple[Any, ...], values: Any, where: str) -> tuple[Any, ...]:
    if not isinstance(values, list | tuple):
        raise CrowdshipError(f"{where} must be a list in square brackets, not {values!r}.")
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(values)
    if len(kinds) != len(values):
        raise CrowdshipError(f"{where} must hold {len(kinds)} values, not {len(values)}.")
    return tuple(
        convert(kind, value, f"{where}[{index}]")
        for index, (kind, value) in enumerate(zip(kinds, values, strict=True))
    )


def _is_record(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


def field_names(kind: Any) -> tuple[str, ...]:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind) if field.init)
    return kind._fields
