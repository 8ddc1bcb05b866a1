"""Minutes written back in the form in which the user gave times."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

DAY = 24 * 60


@dataclass(frozen=True)
class Clock:
    form: str = "minutes"  # or date, or 24h or 12h, which count from the first day's midnight
    zero: datetime | None = None  # minute 0 of the date form, with the user's zone if any

    def write(self, minutes: float, *, exact: bool = False) -> float | str:
        """To the nearest minute on a clock, or as `exact` as a file needs to be read back."""
        if self.form == "minutes":
            return float(minutes) if exact else round(float(minutes), 4)
        seconds = round(float(minutes) * 60, 6) if exact else round(minutes) * 60
        if self.zero is not None:
            try:
                return (self.zero + timedelta(seconds=seconds)).isoformat()
            except OverflowError:
                return round(float(minutes), 4)
        days, seconds = divmod(seconds, DAY * 60)
        moment = datetime.min + timedelta(seconds=seconds)
        rest = moment.time().isoformat("auto" if seconds % 60 else "minutes")[2:]
        if self.form == "24h":
            text = f"{moment.hour:02}{rest}"
        else:
            text = f"{moment.hour % 12 or 12}{rest} {'AM' if moment.hour < 12 else 'PM'}"
        return f"{text} {days:+.0f}d" if days else text

    def say(self, minutes: float) -> str:
        """For use in a sentence."""
        return f"minute {minutes:.10g}" if self.form == "minutes" else str(self.write(minutes))
