"""All the times of one problem, put on one axis of minutes."""

from __future__ import annotations

from collections import Counter
from datetime import date, datetime, time, timedelta

from crowdship_jax.formats.cells.times import Time
from crowdship_jax.formats.faults import Faults, KeyPath, warn
from crowdship_jax.model.clock import DAY, Clock

LONGEST_NIGHT_WINDOW = 12 * 60  # 10:00 to 09:00 is a slip of the pen, not 23 hours
PAUSE = 4 * 60  # with nothing going on for this long, the night is over

Window = tuple[KeyPath, KeyPath]


class Timeline:
    """`minutes` and `clock` are the result; times that are at fault are left out of it.

    Clock times without a date lie on `day`, or else on the first day that other times name.
    """

    def __init__(
        self,
        times: dict[KeyPath, Time],
        windows: list[Window],
        faults: Faults,
        date_order: str | None = None,
        clock: Clock | None = None,
        day: date | None = None,
    ) -> None:
        self.faults, self.times, self.day = faults, dict(times), day
        self.notes: list[str] = []
        if clock is None:
            self._refuse_mixed_numbers()
        self.minutes = {field: entry.minutes for field, entry in self.times.items()}
        forms = Counter(entry.form for entry in self.times.values())
        self.clock = clock or Clock("12h" if forms["12h"] else "24h" if forms["24h"] else "minutes")
        dated = [field for field, entry in self.times.items() if entry.form == "date"]
        if dated:
            self._settle_whole_days(dated)
            self._place_dates(dated, date_order)
        if forms["12h"] or forms["24h"]:
            self._place_clock_times(windows, dated)

    def _refuse_mixed_numbers(self) -> None:
        numbers, others = [], []
        for field, entry in self.times.items():
            if entry.form != "minutes":
                others.append(field)
            elif 0 < abs(entry.minutes) < float("inf"):
                numbers.append(field)
        if numbers and others:
            few, many = sorted([numbers, others], key=len)
            for field in few:
                self._refuse(
                    field,
                    "plain minutes and clock times are mixed, so it is unclear when minute 0 is. "
                    f"Write this time in the form of {self.faults.locate(many[0])}.",
                )
        elif len(numbers) > 2:
            values = [self.times[field].minutes for field in numbers]
            if max(values) - min(values) < 1 and any(value % 1 for value in values):
                warn(
                    f"{self.faults.locate(numbers[0])}: all times lie within one minute. If these "
                    "are a spreadsheet's fractions of a day, format the cells as times."
                )

    def _has_whole_days(self) -> bool:
        return any(entry.is_whole_day for entry in self.times.values())

    def _refuse(self, field: KeyPath, message: str) -> None:
        self.faults.add(field, message)
        self.times.pop(field, None)

    def _settle_whole_days(self, dated: list[KeyPath]) -> None:
        whole = [field for field in dated if self.times[field].is_whole_day]
        zone = next(filter(None, (self.times[field].zone for field in dated)), None)
        for field in whole:
            self.times[field] = self.times[field]._replace(zone=zone)
        for side, minutes in ("start", 0), ("end", DAY):
            if fields := [field for field in whole if self.times[field].minutes == minutes]:
                self.notes.append(
                    f"{self.faults.locate(fields[0])}: a date without a time is read as the "
                    f"{side} of that day ({len(fields)} such)."
                )

    def _place_dates(self, dated: list[KeyPath], date_order: str | None) -> None:
        date_order = date_order or self._order_by_other_dates(dated)
        days = self._read_dates(dated, date_order)
        zoned = [field for field in dated if self.times[field].zone]
        if days and 0 < len(zoned) < len(dated):
            plain = [field for field in dated if not self.times[field].zone]
            for field in min(zoned, plain, key=len):
                self.faults.add(field, "only some times have a zone. Give it for all or for none.")
            days = {}
        if not days:
            for field in dated:
                del self.minutes[field]
            return
        moments = {
            field: datetime.combine(day, time(), self.times[field].zone)
            + timedelta(minutes=self.times[field].minutes)
            for field, day in days.items()
        }
        first = min(
            datetime.combine(days[field], time(), at.tzinfo)
            if self.times[field].is_whole_day
            else at
            for field, at in moments.items()
        )
        midnight = datetime.combine(self.day or first.date(), time(), first.tzinfo)
        zero = self.clock.zero or midnight
        if bool(zero.tzinfo) != bool(midnight.tzinfo):
            self.faults.add(("clock",), "only some times have a zone. Give it for all or for none.")
            zero = midnight
        self.minutes |= {field: (at - zero) / timedelta(minutes=1) for field, at in moments.items()}
        is_known = date_order or not self._is_ambiguous(dated)
        self.clock = Clock("date", zero) if is_known else Clock("24h")

    def _order_by_other_dates(self, dated: list[KeyPath]) -> str | None:
        """Beside 2026-03-02, the date 02/03/2026 is that day and not one a month earlier."""
        times = [self.times[field] for field in dated]
        if not any(entry.dmy == entry.mdy for entry in times):
            return None
        near = [
            order
            for order in ("dmy", "mdy")
            if all(days := [getattr(entry, order) for entry in times])
            and max(days) - min(days) < timedelta(weeks=1)
        ]
        return near[0] if len(near) == 1 else None

    def _is_ambiguous(self, dated: list[KeyPath]) -> bool:
        readings = {(self.times[field].dmy, self.times[field].mdy) for field in dated}
        return all(map(all, readings)) and any(dmy != mdy for dmy, mdy in readings)

    def _read_dates(self, dated: list[KeyPath], date_order: str | None) -> dict[KeyPath, date]:
        readings = {
            order: {field: getattr(self.times[field], order) for field in dated}
            for order in ([date_order] if date_order else ["dmy", "mdy"])
        }
        days = max(readings.values(), key=lambda reading: sum(map(bool, reading.values())))
        for field in dated:
            if not days[field]:
                self.faults.add(field, "day and month are the other way round here. Swap them.")
        if not date_order and self._is_ambiguous(dated):
            field = next(field for field in dated if self.times[field].dmy != self.times[field].mdy)
            doubt = f"the date is ambiguous: {self.times[field].dmy} or {self.times[field].mdy}"
            remedy = "Give --date-order dmy or mdy."
            if len(set(days.values())) > 1:
                # The doubt is the file's, so it is not tied to a row that could be skipped.
                self.faults.add(str(self.faults.locate(field)), f"{doubt}. {remedy}")
                return {}
            warn(f"{self.faults.locate(field)}: {doubt}, so the plan shows no date. {remedy}")
        return days if all(days.values()) else {}

    def _place_clock_times(self, windows: list[Window], dated: list[KeyPath]) -> None:
        """Move the times that lie after midnight to the next day."""
        minutes = self.minutes
        loose = {
            field
            for field, entry in self.times.items()
            if entry.form != "minutes" and not entry.names_day
        }
        fixed = [minutes[field] for field in dated if field in minutes and not self.day]
        if loose and fixed and max(fixed) - min(fixed) > DAY:
            for field in sorted(loose):
                self.faults.add(field, "other times span several days. Add the date here.")
                del minutes[field]
            return
        spans, crossing = [], set()
        for opening, closing in windows:
            if opening in minutes and closing in minutes:
                length = minutes[closing] - minutes[opening]
                if closing in loose and (length < 0 or minutes[closing] == 0):
                    if length + DAY > LONGEST_NIGHT_WINDOW and minutes[closing] != 0:
                        continue
                    crossing.add(closing)
                    length += DAY
                spans.append((minutes[opening] % DAY, max(length, 0)))
            elif closing in loose and minutes[closing] == 0:
                crossing.add(closing)  # due at 00:00 is due at the end of the day
            elif opening in loose and minutes[opening] == 0:
                loose.remove(opening)  # "from 00:00 on" is no limit at all
        spans += [(minutes[field], 0) for field in loose - crossing]
        dawn = _dawn(spans)
        moved = crossing | {field for field in loose if dawn and minutes[field] < dawn}
        for field in moved:
            minutes[field] += DAY
        if dawn and fixed and min(fixed) < dawn and not self._has_whole_days():
            for field in loose:  # the dates begin after midnight
                minutes[field] -= DAY
        if dawn and moved:
            self.notes.append(f"Times before {Clock('24h').write(dawn)} are on the next day.")
        elif dawn is None and any(minutes[field] > DAY for field in crossing):
            warn(
                f"{self.faults.locate(min(crossing))}: work goes on round the clock, so only the "
                "ends of windows that cross midnight are put on the next day. Mark any other "
                "time of that day as in 00:30 +1d, or use dates."
            )


def _dawn(spans: list[tuple[float, float]]) -> float | None:
    """When the working day begins: 0 if it does not pass midnight, None if it has no pause."""
    if not spans:
        return 0
    past_midnight = max(begin + length for begin, length in spans) - DAY
    busy_until, pauses = max(past_midnight, 0), []
    for begin, length in sorted(spans):
        pauses.append((begin - busy_until, begin))
        busy_until = max(busy_until, begin + length)
    longest, after_longest = max(pauses)
    if past_midnight <= 0:
        is_night = pauses[0][0] - past_midnight < PAUSE and longest >= DAY / 2
        return after_longest if is_night else 0
    first = next((begin for length, begin in pauses if length >= PAUSE), None)
    return first or (after_longest if longest >= 60 else None)
