"""Amounts, windows and breaks in one cell. Each may also be the JSON of the problem file."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Any

from crowdship_jax.formats.cells.numbers import EITHER_MARK, read_cell
from crowdship_jax.formats.cells.pairs import split_slot
from crowdship_jax.formats.cells.times import parse_time
from crowdship_jax.formats.faults import quote
from crowdship_jax.model.clock import DAY

LONGEST = 2_000
NUMBER = r"\d+(?:[.,]\d+)?"
BETWEEN_ITEMS = re.compile(r"[;|\n]|,(?!\d)|(?<!\d),|(?<=:\d\d),")
MINUTES_SPAN = re.compile(rf"(-?{NUMBER}) ?[-–—] ?(-?{NUMBER})")
AMOUNT = re.compile(r"(.+?) ?[=:] ?([^=:]+)")
SIZE_FIRST = re.compile(rf"({NUMBER}) ?([^\W\d].*)")
BREAK = re.compile(rf"({NUMBER}) ?(?:min(?:utes|s)?\.? ?)?(?:in |within |@| ) ?(.+)", re.IGNORECASE)


def amounts_in(text: str) -> Any:
    """`litres=40; boxes=2`, or `40 litres`. Like the others, it raises ValueError with a remedy."""

    def pair(item: str) -> tuple[str, Any]:
        if found := AMOUNT.fullmatch(item):
            return found[1], _number(found[2])
        if found := SIZE_FIRST.fullmatch(item):
            return found[2], _number(found[1])
        raise ValueError(f"{quote(item)} is no named amount. Write it as litres=40; boxes=2.")

    if _is_json(text):
        return _json(text)
    pairs = list(map(pair, _items(text)))
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"{quote(text)} has a name twice. Keep one.")
    return dict(pairs)


def windows_in(text: str) -> Any:
    """`09:00-10:00; 14:00-15:00`."""
    return _json(text) if _is_json(text) else list(map(_window, _items(text)))


def has_several_windows(cell: object) -> bool:
    return len(_windows_or_none(cell)) > 1


def first_opening(cell: object) -> object:
    """Of a cell of windows, as it is written; None for any other cell."""
    return next((window[0] for window in _windows_or_none(cell)), None)


def _windows_or_none(cell: object) -> list[Any]:
    try:
        found = windows_in(cell) if isinstance(cell, str) else cell
    except ValueError:
        return []
    is_pairs = isinstance(found, list) and all(isinstance(one, list) and one for one in found)
    return found if is_pairs else []  # type: ignore[return-value]


def breaks_in(text: str) -> Any:
    """`30 in 12:00-14:00; 10 in 15:00-16:00 or 17:00-18:00`, or just `12:00-12:30`."""

    def entry(item: str) -> dict[str, Any]:
        if slot := split_slot(item):  # it lasts from one time to the other
            opens, closes = (parse_time(end).minutes for end in slot)
            return {"duration": (closes - opens) % DAY, "windows": [_window(item)]}
        if not (found := BREAK.fullmatch(item)):
            raise ValueError(f"{quote(item)} is no break. Write it as 30 in 12:00-14:00.")
        spans = re.split(" or ", found[2], flags=re.IGNORECASE)
        return {"duration": _number(found[1]), "windows": list(map(_window, spans))}

    return _json(text) if _is_json(text) else list(map(entry, _items(text)))


def amounts_text(amounts: dict[str, float]) -> str:
    text = "; ".join(f"{name}={_text(size)}" for name, size in amounts.items())
    return _if_read_back(text, amounts, amounts_in)


def windows_text(windows: list[list[Any]]) -> str:
    return _if_read_back("; ".join(map(_span_text, windows)), windows, windows_in)


def breaks_text(breaks: list[dict[str, Any]]) -> str:
    text = "; ".join(
        f"{_text(one['duration'])} in {' or '.join(map(_span_text, one['windows']))}"
        for one in breaks
    )
    return _if_read_back(text, breaks, breaks_in)


def _is_json(text: str) -> bool:
    if len(text) > LONGEST:
        raise ValueError(f"{quote(text)} is over the limit of {LONGEST:,} characters. Shorten it.")
    return text.lstrip().startswith(("[", "{"))


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(f"{quote(text)} is not valid JSON. Check its brackets.") from None


def _items(text: str) -> list[str]:
    items = (" ".join(item.split()) for item in BETWEEN_ITEMS.split(text.strip().lstrip("'")))
    return list(filter(None, items))


def _number(text: str) -> Any:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{quote(text)} is ambiguous. Use a decimal point and no other mark.")
    return read_cell(text, EITHER_MARK)


def _window(text: str) -> list[Any]:
    if slot := split_slot(text):
        return [half.upper().replace("D", "d") for half in slot]
    found = MINUTES_SPAN.fullmatch(text)
    halves = found.groups() if found else text.split(" to ")
    if len(halves) != 2 or any(re.fullmatch(r"0\d{3}", half) for half in halves):
        raise ValueError(f"{quote(text)} is no window. Write it as 09:00-10:00; 14:00-15:00.")
    return list(map(_number, halves))


def _text(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _span_text(window: list[Any]) -> str:
    opens, closes = map(_text, window)
    return f"{opens} to {closes}" if re.search("[-+ ]", opens + closes) else f"{opens}-{closes}"


def _if_read_back(text: str, value: Any, read: Callable[[str], Any]) -> str:
    try:
        if read(text) == value:
            return text
    except ValueError:
        pass
    return json.dumps(value, ensure_ascii=False)
