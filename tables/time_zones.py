"""Time zones, as tables and users name them."""

import re
import zoneinfo
from functools import cache

from consigne.runtime.errors import require_known
from consigne.scenarios.clock_times import plain
from consigne.tables.headings import words

UTC = "UTC"
# After a time, each of these stands for so many hours ahead of UTC.
OFFSETS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "aest": 10,
    "aedt": 11,
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
# Over a column, each stands for a zone. Markets write CET for its summer time too, but a name of
# standard time elsewhere means that their clocks never change.
_LABELS = {
    "Europe/Brussels": "cet cest mez mesz",
    "Europe/Athens": "eet eest",
    "Europe/Lisbon": "wet west",
    "Europe/London": "bst",
    "America/New_York": "ept edt",
    "America/Chicago": "cpt cdt",
    "America/Denver": "mpt mdt",
    "America/Los_Angeles": "ppt pdt",
    "Australia/Sydney": "aedt",
    "Etc/GMT-10": "aest",
    "Etc/GMT+5": "est",
    UTC: "utc gmt",
}


def zone_named_in(text: str) -> str:
    """Its name in the time zone database, or empty."""
    if ahead := re.search(r"(?:utc|gmt) ?([+-]) ?(\d\d?)(?::?00)?(?![:\d])", plain(text)):
        return _known().get(f"etc/gmt{-int(ahead[1] + ahead[2]):+}", "")
    for name in re.findall(r"[a-z]+/[a-z_/-]+", plain(text)):
        if name in _known():
            return _known()[name]
    return next((zone for zone, labels in _LABELS.items() if words(text) & {*labels.split()}), "")


def checked_zone(name: str) -> str:
    if name.lower() not in _known():
        require_known(name, list(_known().values()), "time zone", "--timezone")
    return _known()[name.lower()]


@cache
def _known() -> dict[str, str]:
    return {name.lower(): name for name in sorted(zoneinfo.available_timezones())}
