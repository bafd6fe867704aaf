"""One cell that gives a date, a time of day or both; or a period from one such to another."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from consigne.hydraulics.units import DAY, HOUR
from consigne.scenarios.clock_times import parse_clock, plain
from consigne.tables.time_zones import OFFSETS

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<m>{'|'.join(MONTHS)})[a-z]*\.?"
_DATES = tuple(
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{form}(?:(?P<t>t|,? )(?P<rest>.+))?")
    for form in (
        r"(?P<y>\d{4})[-/.年](?P<m>\d\d?)[-/.月](?P<d>\d\d?)日?",
        r"(?P<d>\d\d?)(?P<either>[-/])(?P<m>\d\d?)[-/](?P<y>\d{4}|\d\d)",
        r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}|\d\d)",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        rf"(?P<d>\d\d?)[- ]{_MONTH}[- ](?P<y>\d{{4}}|\d\d)",
        rf"{_MONTH} (?P<d>\d\d?),? (?P<y>\d{{4}})",
    )
)
_OFFSET = re.compile(r"(.*:.*?) ?(?:utc|gmt)?([+-])(0?\d|1[0-4]):?([0-5]\d)?")
_ZONE = re.compile(rf"(.*?) ?({'|'.join(OFFSETS)})")
_BETWEEN = re.compile(r" - | to | bis |/(?=\d{4}-\d\d-)")
_HOUR = r"\d\d?(?:[:h](?:\d\d)?)?(?: ?[ap]m)?"
_DASHED = re.compile(rf"((?:.* )?{_HOUR}) ?- ?({_HOUR})")
_DASHED_SECONDS = re.compile(r"((?:.* )?\d\d?:\d\d:\d\d) ?- ?(\d\d?:\d\d:\d\d)")
_UNIX = re.compile(r"([12]\d{9})(?:000)?")  # in seconds or milliseconds, from 2001 to 2065
_UNIX_DAY = date(1970, 1, 1).toordinal()


class Stamp(NamedTuple):
    days: tuple[int, int] | None  # ordinals with the day first, and the month first; 0 if invalid
    clock: int | None
    offset: int | None = None  # s ahead of UTC


class Period(NamedTuple):
    begin: Stamp
    end: int | None = None  # a time of day
    may_be_offset: bool = False  # as in 2026-03-14 00:00-01:00


def parse_period(cell: str) -> Period | None:
    text = plain(cell)
    if "(" in text:  # the name of a zone, which a market adds where clocks change
        text = re.sub(r" ?\([a-z/]+\)", "", text)
    first, *second = _BETWEEN.split(text, maxsplit=1)
    if not second and (dash := _DASHED.fullmatch(text) or _DASHED_SECONDS.fullmatch(text)):
        begin, end = _stamp(dash[1]), _clock(dash[2])
        return Period(begin, end[0], may_be_offset=bool(begin.days)) if begin and end else None
    begin, last = _stamp(first), _stamp(second[0]) if second else None
    if not begin or (second and not (last and last.clock is not None)):
        return None
    return Period(begin, last and last.clock)


def parse_day(cell: str) -> Stamp | None:
    stamp = _stamp(plain(cell))
    return stamp if stamp and stamp.days else None


def looks_timed(cell: str) -> bool:
    """Whether it is a date or a time whatever its heading. A bare number is neither."""
    if len(cell) > 120 or not (period := parse_period(cell)):
        return False
    if period.begin.days:
        return not _UNIX.fullmatch(cell) or int(cell[:10]) % 60 == 0
    return period.end is not None or bool(re.search(r"[:\uff1a]|\d ?(h|[ap]\.? ?m)", cell, re.I))


@lru_cache(maxsize=16)  # a period's end is the next one's beginning
def _stamp(text: str) -> Stamp | None:
    for form in _DATES:
        if match := form.fullmatch(text):
            days = _days(match["y"], match["m"], match["d"], "either" in form.groupindex)
            clock = _clock(match["rest"]) if match["rest"] else (None, None)
            return Stamp(days, *clock) if any(days) and clock else None
    if unix := _UNIX.fullmatch(text):
        days_since, seconds = divmod(int(unix[1]), DAY)
        return Stamp((_UNIX_DAY + days_since,) * 2, seconds, 0)
    return Stamp(None, *clock) if (clock := _clock(text)) else None


@lru_cache(maxsize=4096)
def _days(year: str, month: str, day: str, either: bool) -> tuple[int, int]:
    y = int(year) + 2000 * (len(year) == 2)
    m = int(month) if month.isdigit() else MONTHS.index(month) + 1
    usual = _ordinal(y, m, int(day))
    return usual, _ordinal(y, int(day), m) if either else usual


def _ordinal(year: int, month: int, day: int) -> int:
    try:
        return date(year, month, day).toordinal() if 1900 <= year < 2200 else 0
    except ValueError:
        return 0


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[int, int | None] | None:
    """Seconds from midnight, and seconds ahead of UTC if it says."""
    offset = None
    if match := _OFFSET.fullmatch(text):
        text, size = match[1], int(match[3]) * HOUR + int(match[4] or 0) * 60
        offset = size if match[2] == "+" else -size
    elif match := _ZONE.fullmatch(text):
        text, offset = match[1], OFFSETS[match[2]] * HOUR
    clock = parse_clock(re.sub(r"(?<=:\d\d:\d\d)[.,]\d+", "", text))
    return None if clock is None else (clock, offset)
