"""Numbers and times of day, as people and spreadsheets spell them."""

import math
import re
import unicodedata
from dataclasses import dataclass

from hydraulics.units import DAY, HOUR

_TIME = re.compile(
    r"(\d{1,5})(?: ?[:h] ?([0-5]\d)(?::([0-5]\d)(?:[.,]0+)?)?|[.,]0{1,2})?"
    r" ?(?:([ap])\.? ?m\.?|h|hrs?|hours?|uhr)?"
)
_PLAIN = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([ '.,])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?")
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2010\u2011\u2019", "----'")


def plain(text: str) -> str:
    """In lower case, without no-break spaces, full-width digits and typographic dashes."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).lower().split())


@dataclass(frozen=True)
class Number:
    value: float
    mark: str  # its decimal mark, if it shows one
    doubtful: bool  # the mark may as well separate thousands, as in 1,234


def parse_number(text: str) -> Number | None:
    text = re.sub(r"^\((.*)\)$", r"-\1", plain(text))  # as accountants write a negative
    sign = -1 if text.startswith("-") else 1
    digits = re.sub(r"^[+-] ?", "", text)
    doubtful = bool(_DOUBTFUL.fullmatch(digits))
    if not doubtful and (groups := _GROUPED.fullmatch(digits)):
        digits = groups[1].replace(groups[2], "") + (groups[3] or "")
    if not _PLAIN.fullmatch(digits) or not math.isfinite(size := float(digits.replace(",", "."))):
        return None
    return Number(sign * size, "".join(mark for mark in ".," if mark in digits), doubtful)


def parse_clock(text: str) -> int | None:
    """Seconds from midnight, up to 24:00."""
    text = re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", plain(text))  # 0730
    time = _seconds(text)
    return time if time is not None and time <= DAY else None


def parse_elapsed(text: str) -> int | None:
    """Seconds from the start. A spreadsheet may have turned 13:00 into 1:00 PM."""
    days = re.fullmatch(r"(?:(\d{1,4}) days?,? )?(.*)", plain(text))
    time = _seconds(days[2]) if days else None
    return time + int(days[1] or 0) * DAY if days and time is not None else None


def _seconds(text: str) -> int | None:
    if not (match := _TIME.fullmatch(text)):
        return None
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
    if half := match[4]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (half == "p")
    return hours * HOUR + minutes * 60 + seconds
