"""One cell's number, date or time, as people and spreadsheets spell them."""

import math
import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from consigne.hydraulics.units import DAY
from consigne.scenarios.clock_times import parse_clock, plain
from consigne.tables.time_zones import split_offset

# A numbered hour or period: 7, HE07, Hour 3B (the second 3), or H7Q2 (a quarter of that hour).
NUMBERED = re.compile(r"(?:h[a-z ]*)?(\d{1,3})(?:[.,]0+|[abx*])?(?: ?q([1-4]))?")
_PLAIN = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([ '.,])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?")
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_VALUE = re.compile(r"\W*\d[\d\W]*(e[+-]?\d+)?\D{0,8}|on|off|open|closed|true|false|=.*")
_DATED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}[-/.]\d\d?[-/.]\d\d?(?:\d\d)?|(?:19|20)\d{6}"
    r"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?[a-z]{3,9}\.?,?[-/ ]?\d\d(?:\d\d)?"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})(?:(?:t|,? )(.+))?"
)
_BETWEEN = re.compile(r" - | to | bis |/(?=\d{4}-\d\d-)")
_HOUR = r"\d\d?(?:[:h](?:\d\d)?)?(?: ?[ap]m)?"
_DASHED = re.compile(rf"((?:.* )?{_HOUR}) ?- ?({_HOUR})|((?:.* )?[\d:]{{7,8}})-([\d:]{{7,8}})")
_UNIX = re.compile(r"([12]\d{9})(?:000)?")  # in seconds or milliseconds, from 2001 to 2065


class Number(NamedTuple):
    value: float
    mark: str  # its decimal mark, if it shows one
    doubtful: bool  # the mark may as well separate thousands, as in 1,234


class Stamp(NamedTuple):
    dmy: int  # the date's ordinal if its day comes first; or 0
    mdy: int  # and if its month does
    clock: int  # s from midnight
    offset: float  # s ahead of UTC, or NaN
    end: float = math.nan  # the clock time at which a range ends


def parse_number(text: str) -> Number | None:
    text = re.sub(r"^\((.*)\)$", r"-\1", plain(text))  # as accountants write a negative
    sign = -1 if text.startswith("-") else 1
    digits = re.sub(r"^[+-] ?", "", text)
    doubtful, groups = bool(_DOUBTFUL.fullmatch(digits)), _GROUPED.fullmatch(digits)
    if groups and not doubtful:
        digits = groups[1].replace(groups[2], "") + (groups[3] or "")
    size = float(digits.replace(",", ".")) if _PLAIN.fullmatch(digits) else math.nan
    mark = "".join(mark for mark in ".," if mark in digits)
    return Number(sign * size, mark, doubtful) if math.isfinite(size) else None


def parse_stamp(cell: str) -> Stamp | None:
    """Read a date, a time of day or both; or a range from one such to another."""
    text = re.sub(
        r" ?\(([a-z]+)\)", r" \1", plain(cell).translate(str.maketrans("年月", "--", "日"))
    )
    ends = _BETWEEN.split(text)
    if len(ends) == 1 and (dashed := _DASHED.fullmatch(text)):
        ends = list(filter(None, dashed.groups()))
    first, last = _instant(ends[0]), _instant(ends[-1])
    if not (first and last) or len(ends) > 2:
        return None
    return Stamp(*first[:4], last.clock) if len(ends) == 2 else first


def looks_timed(cell: str) -> bool:
    """Tell whether a cell is a date or a time, whatever its heading. A bare number is neither."""
    stamp = parse_stamp(cell) if len(cell) < 120 else None
    return bool(stamp and (stamp.dmy or stamp.mdy or not parse_number(cell)))


def is_value(cell: str) -> bool:
    """Tell a number, a setting, a time or a formula from a name."""
    return bool(_VALUE.fullmatch(plain(cell))) or looks_timed(cell)


@lru_cache(maxsize=16)  # a period's end is the next one's beginning
def _instant(text: str) -> Stamp | None:
    if unix := _UNIX.fullmatch(text):
        days, seconds = divmod(int(unix[1]), DAY)
        day = date(1970, 1, 1).toordinal() + days
        return Stamp(day, day, seconds, 0)
    dated = _DATED.fullmatch(text)
    dmy, mdy = _ordinals(dated[1]) if dated else (0, 0)
    clock, offset = _clock((dated[2] or "0") if dated else text)
    return None if clock is None or (dated and not dmy + mdy) else Stamp(dmy, mdy, clock, offset)


@lru_cache(maxsize=4096)
def _ordinals(text: str) -> tuple[int, int]:
    first = re.match(r"(\d\d?)[-/.]\d", text)
    try:
        dmy, mdy = parser.parse(text, dayfirst=bool(first)), parser.parse(text)
    except (ValueError, OverflowError):
        return 0, 0
    fits = (dmy.day == int(first[1]), mdy.month == int(first[1])) if first else (True, True)
    if not 1900 <= dmy.year < 2200:
        return 0, 0
    return dmy.toordinal() if fits[0] else 0, mdy.toordinal() if fits[1] else 0


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[int | None, float]:
    text, offset = split_offset(text)
    return parse_clock(re.sub(r"(?<=:\d\d:\d\d)[.,]\d+", "", text)), offset
