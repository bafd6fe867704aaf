"""Dated rows, as seconds from the midnight that begins the first date."""

import re
from dataclasses import dataclass
from datetime import date

from hydraulics.units import DAY, HOUR
from scenarios.reading.spellings import parse_clock, plain
from scenarios.reading.tables import Column

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = rf"(?P<m>{_MONTHS.replace(' ', '|')})[a-z]*\.?"
_DATES = tuple(
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{form}(?:(?:t|,? )(?P<rest>.+))?")
    for form in (
        r"(?P<y>\d{4})[-/.年](?P<m>\d\d?)[-/.月](?P<d>\d\d?)日?",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}|\d\d)",
        r"(?P<d>\d\d?)(?P<either>[-/])(?P<m>\d\d?)[-/](?P<y>\d{4}|\d\d)",
        rf"(?P<d>\d\d?)[- ]{_MONTH}[- ](?P<y>\d{{4}}|\d\d)",
        rf"{_MONTH} (?P<d>\d\d?),? (?P<y>\d{{4}})",
    )
)
_OFFSET = re.compile(r"(.*:.*?) ?([+-])(0\d|1[0-4]):?([0-5]\d)?")
UNIVERSAL = "is in UTC, and the network's time zone is not known. Give local times"


@dataclass(frozen=True)
class _Stamp:
    readings: tuple[date | None, date | None]  # day first, and month first; None if impossible
    rest: str  # the time, if the cell has one


def is_date(text: str) -> bool:
    return _stamp(text) is not None


def dated_times(dates: Column, times: Column) -> list[int]:
    """The time of each row. The two may be one column."""
    stamps = dates.parsed(_stamp, "a date such as 2026-03-14")
    days = _days(dates, stamps)
    texts = [stamp.rest or "0" for stamp in stamps] if dates is times else times.cells
    clocks, offsets = zip(*(_clock(times, k, plain(x)) for k, x in enumerate(texts)), strict=True)
    origin = min(days)
    local = [(day - origin).days * DAY + clock for day, clock in zip(days, clocks, strict=True)]
    if None in offsets and any(offset is not None for offset in offsets):
        raise times.refuse(offsets.index(None), "has no offset from UTC, though others have")
    # EPANET's clock is never put forward or back, so the first offset holds throughout.
    first = offsets[local.index(min(local))] or 0
    return [t + first - (x or 0) for t, x in zip(local, offsets, strict=True)]


def _stamp(text: str) -> _Stamp | None:
    text = plain(text)
    if not (match := next(filter(None, (form.fullmatch(text) for form in _DATES)), None)):
        return None
    year, day = int(match["y"]) + 2000 * (len(match["y"]) == 2), int(match["d"])
    month = int(match["m"]) if match["m"].isdigit() else _MONTHS.split().index(match["m"]) + 1
    usual = _date(year, month, day)
    other = _date(year, day, month) if "either" in match.groupdict() else usual
    return _Stamp((usual, other), match["rest"] or "") if usual or other else None


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def _days(dates: Column, stamps: list[_Stamp]) -> list[date]:
    """In the one order of day and month that fits every row, or in either if it does not matter."""
    orders = [[stamp.readings[k] for stamp in stamps] for k in (0, 1)]
    possible = [list(filter(None, days)) for days in orders if all(days)]
    if not possible:
        row = max(days.index(None) for days in orders)
        raise dates.refuse(row, "has its day and month in another order than an earlier row")
    one, other = possible[0], possible[-1]
    for row in range(len(one)):
        if one[row] - one[0] != other[row] - other[0]:
            raise dates.refuse(
                row,
                f"is ambiguous: its day or its month may come first. Write it as {one[row]} "
                f"or {other[row]}, and the others likewise",
            )
    return one


def _clock(times: Column, row: int, text: str) -> tuple[int, int | None]:
    """Seconds from midnight, and seconds ahead of UTC if it says."""
    if text.endswith(("z", "utc", "gmt")):
        raise times.refuse(row, UNIVERSAL)
    offset = None
    if match := _OFFSET.fullmatch(text):
        text, size = match[1], int(match[3]) * HOUR + int(match[4] or 0) * 60
        offset = size if match[2] == "+" else -size
        if match[2] == "-" and text.count(":") == 1:
            raise times.refuse(
                row,
                "is ambiguous: it may be a range or have an offset from UTC. Give only the time "
                "at which it begins, or add seconds, as in 07:00:00-05:00",
            )
    if (clock := parse_clock(text)) is None:
        raise times.refuse(row, "has no clock time such as 07:00")
    return clock, offset
