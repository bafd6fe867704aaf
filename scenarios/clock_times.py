"""Times of day and elapsed times, as people and spreadsheets spell them."""

import re
import unicodedata

from consigne.hydraulics.units import DAY, HOUR

_TIME = re.compile(
    r"(\d{1,5})(?: ?[:h] ?([0-5]\d)(?::([0-5]\d)(?:[.,]0+)?)?|[.,]0{1,2})?"
    r" ?(?:([ap])\.? ?m\.?|h|hrs?|hours?|uhr)?"
)


_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2010\u2011\u2019", "----'")


def plain(text: str) -> str:
    """Return text in lower case, with ordinary spaces, digits and dashes."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).lower().split())


def parse_clock(text: str) -> int | None:
    """Read the seconds from midnight, up to 24:00."""
    text = re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", plain(text))  # 0730
    time = _seconds(text)
    return time if time is not None and time <= DAY else None


def parse_elapsed(text: str) -> int | None:
    """Read the seconds from the start. A spreadsheet may have turned 13:00 into 1:00 PM."""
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
