"""Which rows of an export of several days belong to which day."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.lists import first_opening
from crowdship_jax.formats.cells.sheets import Row, cell_text
from crowdship_jax.formats.cells.table import Table
from crowdship_jax.formats.cells.times import Time, parse_time
from crowdship_jax.formats.cells.words import is_nothing
from crowdship_jax.formats.faults import quote, some_of, warn

# The first of these to hold a date gives a row its day.
DATED_BY = {
    "requests": (
        *("ready", "pickup_earliest", "delivery_earliest", "due", "delivery_latest"),
        *("pickup_windows", "windows", "delivery_windows", "date", "placed"),
    ),
    "couriers": ("start", "date", "end"),
}


def _dated(cell: object) -> Time | None:
    return _parsed(cell) if isinstance(cell, str | date) else None


@lru_cache(maxsize=1024)
def _parsed(cell: str | date) -> Time | None:
    try:
        time = parse_time(cell)
    except ValueError:
        return None
    return time if time.form == "date" else None


def _first_dates(table: Table, names: tuple[str, ...]) -> list[Time | None]:
    columns = (
        map(first_opening, table.cells(name)) if name.endswith("windows") else table.cells(name)
        for name in names
    )
    rows = zip(*columns, strict=True)
    return [next(filter(None, map(_dated, cells)), None) for cells in rows]


def count_days(requests: Table, *, by_column: bool = False) -> int:
    """Without regard to the order of day and month."""
    dates = _first_dates(requests, ("date",) if by_column else DATED_BY["requests"])
    return len({time.dmy or time.mdy for time in dates if time})


class Days:
    def __init__(self, tables: Mapping[str, Table], date_order: str | None) -> None:
        self.tables, requests = tables, tables["requests"]
        dates = {key: _first_dates(table, DATED_BY[key]) for key, table in tables.items()}
        ends = _first_dates(tables["couriers"], ("end",))
        self.order = date_order or _order([*dates["requests"], *dates["couriers"], *ends], requests)
        self.requests: dict[date | None, list[Row]] = defaultdict(list)
        for row, time in zip(requests.rows, dates["requests"], strict=True):
            self.requests[self._day(time)].append(row)
        undated = self.requests.pop(None, [])
        if not self.requests:
            raise CrowdshipError(
                f"{requests.source}: no request has a date, so there is no day to choose. If a "
                "column holds it, give --column date=HEADING."
            )
        if undated:
            warn(
                f"{requests.source}: left out, as they have no date that can be read "
                f"({len(undated)}): {some_of(f'row {number}' for number, _ in undated)}."
            )
        couriers = tables["couriers"]
        for index, cell in enumerate(couriers.cells("date")):
            if not is_nothing(cell) and not dates["couriers"][index]:
                where = couriers.where(index, "date")
                warn(f"{where}: {quote(cell)} is no date, so such couriers work on every day.")
                break
        self.shifts = [
            (row, self._day(begin), self._last_day(end))
            for row, begin, end in zip(
                tables["couriers"].rows, dates["couriers"], ends, strict=True
            )
        ]

    def _day(self, time: Time | None) -> date | None:
        return getattr(time, self.order) if time else None

    def _last_day(self, end: Time | None) -> date | None:
        day = self._day(end)
        is_midnight = end and end.minutes == 0 and not end.is_whole_day
        return day - timedelta(1) if day and is_midnight else day

    def all(self) -> list[date]:
        return sorted(filter(None, self.requests))

    def tables_of(self, day: date) -> dict[str, Table]:
        """The day's requests, the shifts that reach into it, and the couriers without a date."""
        requests, couriers = self.tables["requests"], self.tables["couriers"]
        if day not in self.requests:
            raise CrowdshipError(
                f"{requests.source}: no request is on {day}. Its days are {some_of(self.all())}."
            )
        shifts = [
            (row, first is not None and first < day)
            for row, first, last in self.shifts
            if first is None or first == day or first < day <= (last or first)
        ]
        return {
            "requests": replace(requests, rows=self.requests[day]),
            "couriers": replace(couriers, rows=_told_apart(shifts, couriers.position.get("id"))),
        }


def _told_apart(shifts: list[tuple[Row, bool]], column: int | None) -> list[Row]:
    """Someone who works every night has two shifts in a day: last night's gets another id."""
    if column is None:
        return [row for row, _ in shifts]
    todays = {cell_text(cells[column]) for (_, cells), is_earlier in shifts if not is_earlier}
    rows = []
    for (number, cells), is_earlier in shifts:
        if is_earlier and (name := cell_text(cells[column])) in todays:
            cells = [*cells[:column], f"{name} -1d", *cells[column + 1 :]]
        rows.append((number, cells))
    return rows


def _order(dates: list[Time | None], requests: Table) -> str:
    readings = {(time.dmy, time.mdy) for time in dates if time}
    unclear = sorted((dmy, mdy) for dmy, mdy in readings if dmy and mdy and dmy != mdy)
    dmy, mdy = (sum(pair[side] is not None for pair in readings) for side in (0, 1))
    if unclear and dmy == mdy:
        raise CrowdshipError(
            f"{requests.source}: the dates are ambiguous: {unclear[0][0]} or {unclear[0][1]}. "
            "Give --date-order dmy or mdy."
        )
    return "dmy" if dmy >= mdy else "mdy"
