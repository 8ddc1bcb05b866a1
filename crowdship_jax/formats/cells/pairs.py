"""Two values in one cell."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from crowdship_jax.formats.cells.numbers import to_float
from crowdship_jax.formats.cells.times import DATES, parse_time

LONGEST = 100
POINTS = [
    re.compile(rf"(point ?)?[(\[]? ?({number})°?(?:{between})({number})°? ?[)\]]?")
    for number, between in (
        (r"[+-]?\d+(?:\.\d+)?", r" ?[;|/] ?| ?, | "),
        (r"[+-]?\d+(?:,\d+)?", r" ?[;|/] ?| ?, | "),
        (r"[+-]?\d+(?:\.\d+)?", ","),
        (r"[+-]?\d+,\d+", ","),
    )
]
SLOT = re.compile(r"(.+?) ?(?:[-–—]| to | until ) ?(.+)")
HALF = re.compile(r"[ap]\.?m\.?$")


class Point(NamedTuple):
    values: tuple[float, float]
    is_x_first: bool = False  # as in POINT (4.88 52.37), whatever the column's order


def _plain(cell: object) -> str:
    if not isinstance(cell, str) or len(cell) > LONGEST:
        return ""
    return " ".join(unicodedata.normalize("NFKC", cell).replace("−", "-").lower().split())


def split_point(cell: object) -> Point | None:
    if isinstance(cell, list | tuple) and len(cell) == 2:
        try:
            return Point((to_float(cell[0]), to_float(cell[1])))
        except ValueError:
            return None
    text = _plain(cell).lstrip("'")
    if found := next(filter(None, (pattern.fullmatch(text) for pattern in POINTS)), None):
        first, second = (float(half.replace(",", ".")) for half in found.groups()[1:])
        return Point((first, second), bool(found[1]))
    return None


def split_slot(cell: object, *, may_have_zone: bool = False) -> tuple[str, str] | None:
    """Where a column `may_have_zone`, 2026-03-14 09:00-10:00 is one time, ten hours behind UTC."""
    text = _plain(cell)
    if not re.search("[-–—]| to | until ", text):
        return None
    dated = next(filter(None, (pattern.match(text) for pattern in DATES)), None)
    day = text[: dated.end()] if dated else ""
    if not (found := SLOT.fullmatch(text[len(day) :])):
        return None
    if day and may_have_zone and _minutes(text) is not None:
        return None
    opening, closing = found.groups()
    if (end := _minutes(closing)) is None:
        return None
    if HALF.search(closing) and not HALF.search(opening):  # 9-11 am, or 11-1 pm
        readings = [f"{opening} {half}" for half in ("am", "pm")]
        opening = min(readings, key=lambda one: (end - (_minutes(one) or 0) - 1) % (24 * 60))
    if (begin := _minutes(opening)) is None:
        return None
    if day and not any(pattern.match(closing) for pattern in DATES):
        closing = day + closing + " +1d" * (end < begin)
    return day + opening, closing


def _minutes(text: str) -> float | None:
    """Of a time of day; None for anything else."""
    try:
        time = parse_time(text)
    except ValueError:
        return None
    return None if time.form == "minutes" or time.is_whole_day else time.minutes
