"""One time as it was written: minutes, a clock time, or a date and time."""

from __future__ import annotations

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import NamedTuple

from crowdship_jax.formats.cells.numbers import PLAIN, to_float
from crowdship_jax.formats.faults import quote
from crowdship_jax.model.clock import DAY, Clock

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
SPREADSHEET_ZERO = datetime(1899, 12, 31)
CLOCK = re.compile(
    r"(?P<hour>\d{1,3})(?:[:.h](?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m?\.?|h|uhr)?"
    r"(?: ?\(?(?P<days>[+-]\d{1,4}) ?d(?:ays?)?\)?)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?P<offset>[+-]\d\d?(?::?[0-5]\d)?)?"
)
DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{pattern}(?:t|,? (?:at )?|$)")
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|\d\d)",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    )
]


class Time(NamedTuple):
    form: str  # as in Clock
    minutes: float  # from midnight, unless the form is minutes
    names_day: bool = False  # as 25:30 and 01:30 +1d do
    dmy: date | None = None  # the date if the day is written first; None if it cannot be
    mdy: date | None = None  # and if the month is; the two agree unless it is like 02/03/2026
    zone: timezone | None = None
    is_whole_day: bool = False  # a date without a time of day


def parse_time(value: object) -> Time:
    """Raises ValueError with the fault and its remedy."""
    if isinstance(value, str) and re.fullmatch(r"0\d[0-5]\d", text := value.strip()):
        raise ValueError(f"{quote(value)} is ambiguous. Write {text[:2]}:{text[2:]} or minutes.")
    if isinstance(value, datetime) and value.year <= 1900 and not value.tzinfo:
        value = max(value - SPREADSHEET_ZERO, (value - SPREADSHEET_ZERO) % timedelta(1))
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds(), 2) / 60
        return Time("24h", minutes, names_day=not 0 <= minutes < DAY)
    if isinstance(value, date | time):
        value = value.isoformat()
    if not isinstance(value, str) or PLAIN.fullmatch(value.strip()) or value.startswith("="):
        return Time("minutes", to_float(value))
    text = " ".join(unicodedata.normalize("NFKC", value[:100]).lower().lstrip("'").split())
    dated = next(filter(None, (pattern.match(text) for pattern in DATES)), None)
    rest = text[dated.end() :] if dated else text
    try:
        clock = Time("date", 0, is_whole_day=True) if dated and not rest else _parse_clock(rest)
        dmy, mdy = _readings(dated.groupdict()) if dated else (None, None)
    except ValueError:
        raise ValueError(
            f"{quote(value)} is not a time. Write minutes, 08:35, 8:35 PM or 2026-03-14T08:35."
        ) from None
    if clock.zone and not dated:
        raise ValueError(f"{quote(value)} has a zone but no date. Add the date or drop the zone.")
    return clock._replace(form="date", names_day=True, dmy=dmy, mdy=mdy) if dated else clock


def minutes_on(clock: Clock, value: object) -> float:
    """A time as `clock.write` gives it, or minutes. Raises ValueError like `parse_time`."""
    given = parse_time(value)
    if given.form != "date":
        return given.minutes
    if given.is_whole_day:
        raise ValueError(f"{quote(value)} has no time of day. Add one, as in 2026-03-14 08:35.")
    day, zero = given.dmy or given.mdy, clock.zero
    if not (zero and day) or (given.mdy or day) != day or bool(given.zone) != bool(zero.tzinfo):
        raise ValueError(f"{quote(value)} is unclear here. Write it like {clock.write(0)}.")
    return (datetime.combine(day, time(), given.zone) - zero) / timedelta(minutes=1) + given.minutes


def _parse_clock(text: str) -> Time:
    parts = CLOCK.fullmatch(text)
    if not parts or not (parts["minute"] or parts["half"]):
        raise ValueError
    hour, minute = int(parts["hour"]), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if minute >= 60 or second >= 60 or hour > (12 if parts["half"] else 47):
        raise ValueError
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    zone = UTC if parts["utc"] else None
    if parts["offset"]:
        digits = parts["offset"][1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        sign = -1 if parts["offset"][0] == "-" else 1
        zone = timezone(sign * timedelta(hours=hours, minutes=minutes))
    total = int(parts["days"] or 0) * DAY + hour * 60 + minute + second / 60
    names_day = bool(parts["days"]) or hour >= 24
    return Time("12h" if parts["half"] else "24h", total, names_day, zone=zone)


def _readings(parts: dict[str, str]) -> tuple[date | None, date | None]:
    year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)

    def reading(month: str, day: str) -> date | None:
        try:
            return date(
                year, int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1, int(day)
            )
        except ValueError:
            return None

    if "first" in parts:
        dmy, mdy = (
            reading(parts["second"], parts["first"]),
            reading(parts["first"], parts["second"]),
        )
    else:
        dmy = mdy = reading(parts["month"], parts["day"])
    if not (dmy or mdy) or not 1900 < year < 3000:
        raise ValueError
    return dmy, mdy
