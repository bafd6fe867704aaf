"""Time zones, as tables and users name them."""

import math
import re
import zoneinfo
from functools import cache

from consigne.hydraulics.units import HOUR
from consigne.runtime.errors import require_known
from consigne.scenarios.clock_times import plain
from consigne.tables.headings import has

Zone = str | int  # a name in the time zone database, or the seconds by which it is ahead of UTC

# After a time, each of these stands for so many hours ahead of UTC.
_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_HOURS |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cdt": -5}
_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSET = r"([+-]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?(?![\d.:])"
# Over a column, each stands for a zone. Markets write CET for its summer time too, but a name of
# standard time elsewhere means that their clocks never change.
_LABELS: dict[str, Zone] = {
    "ces?t|mes?z|central european": "Europe/Brussels",
    "ees?t|eastern european": "Europe/Athens",
    "wet(?! wells?)": "Europe/Lisbon",
    "bst|uk time": "Europe/London",
    "e[pd]t|eastern prevailing": "America/New_York",
    "c[pd]t|central prevailing": "America/Chicago",
    "m[pd]t|mountain prevailing": "America/Denver",
    "p[pd]t|pacific prevailing": "America/Los_Angeles",
    "aedt": "Australia/Sydney",
    "aest|nem time|australian eastern standard": 10 * HOUR,
    "est|eastern standard": -5 * HOUR,
    "utc|gmt": 0,
    "local": "",
}


def split_offset(text: str) -> tuple[str, float]:
    """Split a time from the seconds by which it is ahead of UTC, which are NaN if it gives none."""
    if match := re.fullmatch(rf"(.*:.*?) ?(?:utc|gmt)?{_OFFSET}", text):
        return match[1], _seconds(*match.groups()[1:])
    if match := re.fullmatch(rf"(.*?) ?({'|'.join(_HOURS)})", text):
        return match[1], _HOURS[match[2]] * HOUR
    return text, math.nan


def zone_named_in(text: str) -> Zone | None:
    """Return the zone that a heading names. Local time is the empty name."""
    for name in re.findall(r"[a-z]+/[\w/+-]+", plain(text)):
        if name in _known():
            return _known()[name]
    if match := re.search(rf"(?:utc|gmt|^) ?{_OFFSET}", plain(text)):
        return _seconds(*match.groups())
    return next((zone for label, zone in _LABELS.items() if has(text, label)), None)


def checked_zone(name: str, option: str = "--timezone") -> str:
    if name.lower() not in _known():
        require_known(name, list(_known().values()), "time zone", option)
    return _known()[name.lower()]


def _seconds(sign: str, hours: str, minutes: str | None) -> int:
    return int(sign + hours) * HOUR + int(sign + (minutes or "0")) * 60


@cache
def _known() -> dict[str, str]:
    return {name.lower(): name for name in sorted(zoneinfo.available_timezones())}
