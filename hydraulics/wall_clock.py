"""The time since the start of the day, as a clock on the wall shows it.

EPANET's own clock is never put forward or back, and knows no date. A *local time* here is a reading
of the wall clock, in seconds: `date.toordinal()` days, plus the time of day.
"""

import datetime
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from consigne.hydraulics.units import DAY, clock_text

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def as_datetime(local: float) -> datetime.datetime:
    return datetime.datetime.min + datetime.timedelta(seconds=local - DAY)


def offset_of_local(zone: str, local: int, repeated: bool = False) -> int:
    """Return the seconds by which a local time is ahead of UTC.

    Where clocks go back, `repeated` chooses the second time that the clock shows it.
    """
    offset = as_datetime(local).replace(tzinfo=ZoneInfo(zone), fold=int(repeated)).utcoffset()
    return round(offset.total_seconds()) if offset else 0


def offset_of_universal(zone: str, universal: int) -> int:
    moment = as_datetime(universal).replace(tzinfo=datetime.UTC).astimezone(ZoneInfo(zone))
    return round((moment.utcoffset() or datetime.timedelta()).total_seconds())


@dataclass(frozen=True)
class WallClock:
    start: int = 0  # s from midnight
    day: int = 0  # the ordinal of the first date, or 0 if it is not known
    zone: str = ""  # the network's, if it is known

    @property
    def first(self) -> int:
        """The local time of the start."""
        return self.day * DAY + self.start

    def local(self, elapsed: float) -> int:
        local = self.first + int(elapsed)
        if not (self.day and self.zone):
            return local
        universal = local - offset_of_local(self.zone, self.first)
        return universal + offset_of_universal(self.zone, universal)

    def elapsed(self, local: int, repeated: bool = False) -> int:
        """Return the seconds from the start to a local time, or to its repeat if `repeated`."""
        if not (self.day and self.zone):
            return local - self.first
        shift = offset_of_local(self.zone, local, repeated) - offset_of_local(self.zone, self.first)
        return local - self.first - shift

    def comes_twice(self, local: int) -> bool:
        return self.elapsed(local, repeated=True) > self.elapsed(local)

    def next(self, clock: int, since: int = 0) -> int:
        """Return the first elapsed time, from `since` on, at which the clock shows this time."""
        local = self.first + (clock - self.start) % DAY
        while self.elapsed(local) < since:
            if self.elapsed(local, repeated=True) >= since:
                return self.elapsed(local, repeated=True)
            local += DAY
        return self.elapsed(local)

    def date(self, elapsed: float = 0) -> str:
        """Write the date as in 2026-03-16, or return nothing if no date is known."""
        return as_datetime(self.local(elapsed)).date().isoformat() if self.day else ""

    def time(self, elapsed: float) -> str:
        return clock_text(self.local(elapsed) % DAY)

    def distinct_time(self, elapsed: float) -> str:
        """Write the time of day, with its offset if it comes twice, as in 02:00 UTC+01:00."""
        local = self.local(elapsed)
        if not self.comes_twice(local):
            return self.time(elapsed)
        offset = offset_of_local(self.zone, local, repeated=int(elapsed) > self.elapsed(local))
        return f"{self.time(elapsed)} UTC{'-' if offset < 0 else '+'}{clock_text(abs(offset))}"

    def day_text(self, elapsed: float) -> str:
        """Name the day. With no date, days count from 1, and the first is not named."""
        if not self.day:
            later = self.local(elapsed) // DAY
            return f"day {later + 1}" if later else ""
        moment = as_datetime(self.local(elapsed))
        return f"{moment.day} {_MONTHS[moment.month - 1]}"

    def text(self, elapsed: float) -> str:
        return " on ".join(filter(None, (self.distinct_time(elapsed), self.day_text(elapsed))))
