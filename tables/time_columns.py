"""The columns that say when each row is: which they are, their dates, and their zone."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from consigne.hydraulics.units import DAY, HOUR
from consigne.hydraulics.wall_clock import as_datetime
from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import Column, Table
from consigne.tables.headings import BEGINNINGS, ENDINGS, PERIODS, SYNONYMS, has, rank
from consigne.tables.spellings import NUMBERED, looks_timed, parse_stamp
from consigne.tables.time_zones import Zone, checked_zone, zone_named_in

ZONE_CURE = "Give its zone in the heading, as in (UTC+10), or a tariff's with --price-timezone"
_OF_THE_FILE = r"publish\w*|creat\w+|updated?|modified|issued|version|lastchanged|id"
_NO_TIMES = f"months?|season|days|duration|resolution|per|lmp|{SYNONYMS['price']}"
_MARKET_ZONES = {"rrp": 10 * HOUR, "hoep": -5 * HOUR}  # markets that never change their clocks
_UNCLEAR_ZONE = re.compile(
    r"((?<=\()[A-Z]{1,3}T(?=\))|\b[CIJKMP]ST\b|\bMSK\b)"
    r"|(?i:\b(eastern|central|mountain|pacific)(?=\)| time| date| hour| standard))"
)


def kind_of(column: Column) -> str:
    """Return "stamp" (a date and a time), "date", "clock", "period" (a number), "zone" or ""."""
    heading, sample = column.heading, column.sample
    if not sample or has(heading, _OF_THE_FILE):
        return ""
    stamps = [stamp for cell in sample if looks_timed(cell) and (stamp := parse_stamp(cell))]
    if any(each.dmy or each.mdy for each in stamps):
        return "stamp" if any(each.clock for each in stamps) else "date"
    if has(heading, "time ?zone|tz|(utc|gmt) offset"):
        return "zone"
    if has(heading, _NO_TIMES):
        return ""
    is_numbered = all(NUMBERED.fullmatch(plain(cell)) for cell in sample)
    if is_numbered and has(heading, PERIODS) and not has(heading, "^hour"):
        return "period"
    is_named = has(heading, f"{SYNONYMS['time']}|{BEGINNINGS}|{ENDINGS}")
    is_clock = is_named and (is_numbered or all(map(parse_stamp, sample)))
    if is_clock or 2 * len(stamps) > len(sample) or rank(heading, "time") > 1:
        return "clock"
    return "date" if rank(heading, "date") > 1 else ""


def is_end(heading: str) -> bool:
    return has(heading, ENDINGS) and not has(heading, BEGINNINGS)


def time_columns(table: Table, has_zone: bool) -> dict[str, Column]:
    """Return the columns to use, by their roles: begin, end, period, date, last date and zone."""
    kinds = {column: kind_of(column) for column in table.columns}
    times = [x for x, kind in kinds.items() if kind in ("stamp", "clock")]
    # Of times in UTC and local ones, the first are exact if the network's zone is known.
    times = [x for x in times if (zone_named_in(x.heading) == 0) == has_zone] or times
    stamps = [x for x in times if kinds[x] == "stamp"]
    dates = [x for x, kind in kinds.items() if kind == "date" and not stamps]
    roles = {
        "begin": [x for x in stamps or times if not is_end(x.heading)],
        "end": [x for x in stamps if is_end(x.heading)] or [x for x in times if is_end(x.heading)],
        "period": [x for x, kind in kinds.items() if kind == "period"],
        "date": [x for x in dates if not is_end(x.heading)] or dates,
        "last date": [x for x in dates if is_end(x.heading)],
        "zone": [x for x, kind in kinds.items() if kind == "zone"],
    }
    found = {role: _only(table, columns) for role, columns in roles.items() if columns}
    units = ("year|año|jahr", "month|mes|monat", "day|d[ií]a|tag")
    parts = [x for unit in units for x in table.columns if has(x.heading, f"^({unit})$")]
    if len(parts) == 3 and not (stamps or dates):
        cells = parts[0].cells + "-" + parts[1].cells + "-" + parts[2].cells
        found["date"] = replace(parts[0], name="date", cells=cells)
    return found


def _only(table: Table, columns: list[Column]) -> Column:
    best = max(rank(column.heading, "time") for column in columns)
    first, *others = (x for x in columns if best < 2 or rank(x.heading, "time") == best)
    for other in (x for x in others if (x.cells != first.cells).any()):
        both = f"columns {first.position + 1} and {other.position + 1} both hold times"
        raise InputError(f"{table.header_place}: {both}. Head them start,end, or remove one.")
    return first.called("date" if kind_of(first) == "date" else "time")


def read_stamps(column: Column) -> Floats:
    """Return an array for each field of `Stamp`."""
    stamps = column.parsed(parse_stamp, "a clock time such as 07:00, or a date such as 2026-03-14")
    if stamps[0].dmy + stamps[0].mdy and re.search(r" \d\d:\d\d-\d\d:\d\d$", column.cells[0]):
        cause = "may be a range or have an offset from UTC. Add seconds, as in 07:00:00-05:00"
        column.forbid(np.array([len({each.end for each in stamps}) <= 2]), cause)
    return np.array(stamps, dtype=float).T


def read_days(column: Column, orders: Floats, given: str | None) -> Ints:
    """Return each row's date in the one order of day and month that fits them all, or zeros."""
    dmy, mdy = orders.astype(np.int64)
    if not orders.any():
        return dmy
    column.forbid(dmy + mdy == 0, "has no date, though others have")
    if not (dmy.all() or mdy.all()):
        row = int(max(dmy.argmin(), mdy.argmin()))
        raise column.refuse(row, "has its day and month in another order than an earlier row")
    fitting = [days for days in (dmy, mdy) if days.all()]
    if len(fitting) == 1 or (dmy == mdy).all():
        return fitting[0]
    if given or re.search(r"\d\.\d\d?\.\d", column.cells[0]):
        return mdy if given == "mdy" else dmy
    unbroken = [x for x in fitting if 1 < np.ptp(x) + 1 == len(np.unique(x)) < len(x)]
    if len(unbroken) != 1:
        cause = "is ambiguous: its day or its month may come first"
        column.forbid(dmy != mdy, f"{cause}. Give --date-order dmy or --date-order mdy")
    return unbroken[0]


def stated_zone(table: Table, found: dict[str, Column], network: str, local: Ints) -> Zone | None:
    """Return the zone that the user or the table gives to its times, or None."""
    if given := table.hints.price_timezone:
        is_offset = re.match(r"(?i)(utc|gmt)? ?[+-]|utc$", given)
        offset = zone_named_in(given) if is_offset else None
        return checked_zone(given, "--price-timezone") if offset is None else offset
    own = [" ".join(x.distinct) if role == "zone" else x.heading for role, x in found.items()]
    # A title that gives a time says when the file was made.
    titles = [x for x in table.title if not re.search(r"(?<![+\d-])\d\d?:\d\d", x)]
    titles = [x for x in titles if has(x, rf"{SYNONYMS['time']}|time\w+|utc|gmt|ces?t")]
    for text in (*own, *(re.sub(r"\b([Ee]st|[Ww]et)\b", "", x) for x in titles)):
        if (zone := zone_named_in(text)) is not None:
            return zone
        unclear = _UNCLEAR_ZONE.search(f"({text})")
        if unclear and network and local.min() > 100 * DAY:
            ends = (as_datetime(int(time)) for time in (local.min(), local.max()))
            names = {ZoneInfo(network).tzname(time) or "" for time in ends}
            start = unclear[1] or f"A?{unclear[2][0].upper()}[SD]T"
            if not all(re.fullmatch(start, name) for name in names):
                raise InputError(f"{table.header_place}: '{text}' names no one zone. {ZONE_CURE}.")
    headings = " ".join(column.heading for column in table.columns)
    return next((zone for name, zone in _MARKET_ZONES.items() if has(headings, name)), None)
