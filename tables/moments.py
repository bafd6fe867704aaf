"""The time at which each row of a table begins, and how long the row lasts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.units import DAY, HOUR
from consigne.hydraulics.wall_clock import WallClock, offset_of_local, offset_of_universal
from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import Column, Table
from consigne.tables.headings import BEGINNINGS, has
from consigne.tables.spellings import NUMBERED
from consigne.tables.time_columns import is_end, read_days, read_stamps, stated_zone, time_columns
from consigne.tables.time_zones import Zone, split_offset


@dataclass(frozen=True)
class Moments:
    """Each array has a value for each row."""

    column: Column  # to quote in messages
    local: Ints  # as in `WallClock`; with no dates, from midnight
    lengths: Ints  # s, or 0 where the row does not say
    offsets: Floats  # s ahead of UTC, or NaN
    misfits: np.ndarray  # whether it ignores a change of the clocks that it was taken to follow
    zone: Zone | None = None  # that the table states
    notes: tuple[str, ...] = ()

    @property
    def is_dated(self) -> bool:
        return bool(self.local.min() > 100 * DAY)

    def anchored(self, wall: WallClock) -> WallClock:
        """Give a clock the table's first date and its zone, where the user has given none."""
        zone = wall.zone or (self.zone if isinstance(self.zone, str) else "")
        first, offset = int(self.local.min()), self.offsets[self.local.argmin()]
        if zone:
            first += offset_of_universal(zone, first - int(offset)) - int(offset)
        return WallClock(wall.start, wall.day or first // DAY, zone)

    def elapsed(self, wall: WallClock) -> Ints:
        """Return the seconds from the start. A network with no zone keeps the table's clock."""
        if np.isnan(self.offsets).all():
            return self.local - wall.first
        cause = "has no offset from UTC, though others have. Give the network's --timezone"
        self.column.forbid(np.isnan(self.offsets), cause)
        nearest = self.offsets[np.abs(self.local - wall.first).argmin()]
        at_start = offset_of_local(wall.zone, wall.first) if wall.zone else nearest
        return (self.local - self.offsets - (wall.first - at_start)).astype(np.int64)

    def doubts(self, wall: WallClock, rows: np.ndarray) -> tuple[str, ...]:
        """Return the warnings about how some rows were put on a clock that has no zone."""
        offsets, file = self.offsets[rows], self.column.file
        cure = "If the network's clocks differ, give its zone, as in --timezone Europe/Paris."
        if not wall.zone and (offsets == 0).all():
            return (f"The times in {file} are in UTC, and were taken as local. {cure}",)
        if not wall.zone and np.ptp(offsets) > 0:
            return (f"Clocks change in {file}, and all times are given by the first one. {cure}",)
        return ()


def read_instants(table: Table, wall: WallClock, links: Column | None = None) -> Moments:
    """Read the times of one gauge's readings, or of orders for several `links`."""
    found = time_columns(table, bool(wall.zone))
    column = _first(table, found)
    stamps, dates = read_stamps(column), found.get("date", column)
    # The order of one lone date changes nothing, unless there is a date to compare it with.
    orders = read_stamps(dates)[:2] if dates is not column else stamps[:2]
    is_idle = not wall.day and np.ptp(orders[0]) == 0
    days = read_days(dates, orders, table.hints.date_order or ("dmy" if is_idle else None))
    local = days * DAY + stamps[2].astype(np.int64)
    moments = Moments(column, local, np.zeros_like(local), stamps[3], local < 0)
    keys = links.ids() if links else [""] * len(local)
    return _zoned(moments, table, found, wall, local, keys)


def read_periods(table: Table, wall: WallClock, is_tariff: bool) -> Moments:
    """Read the times of prices or demands, which may be ends, ranges or numbers."""
    found = time_columns(table, bool(wall.zone))
    column, order = _first(table, found), table.hints.date_order
    ends = found.get("end") if "begin" in found else None
    is_numbered = not ends and all(NUMBERED.fullmatch(plain(x)) for x in column.sample)
    stamps = np.full((5, len(column.cells)), np.nan) if is_numbered else read_stamps(column)
    dates = found.get("date", column)
    orders = np.nan_to_num(stamps[:2]) if dates is column else read_stamps(dates)[:2]
    midnights = read_days(dates, orders, order) * DAY
    if is_numbered:
        clocks, lengths, is_counted = _numbered(column, midnights, column is found.get("period"))
    else:
        clocks, is_counted = stamps[2].astype(np.int64), midnights < 0
        lengths = _lengths(stamps, read_stamps(ends.called("end")) if ends else None)
    if column is found.get("date"):
        lengths = np.full_like(clocks, DAY)
    moments = Moments(column, midnights + clocks, lengths, stamps[3], clocks < 0)
    if not lengths.any():
        is_ending = _marks_ends(table, moments, clocks, is_numbered, is_tariff)
        moments = _with_lengths(moments, is_ending)
    if "period" in found and column is not found["period"]:
        moments = _within_hours(moments, found["period"])
    return _zoned(moments, table, found, wall, np.where(is_counted, midnights, moments.local), ())


def _first(table: Table, found: dict[str, Column]) -> Column:
    if not found.keys() - {"zone"}:
        raise InputError(f"{table.header_place}: no column holds times, such as 07:00.")
    return next(iter(found.values()))


def _lengths(stamps: Floats, ends: Floats | None) -> Ints:
    """Return the seconds up to each row's end. An end such as 15:59 is the period's last minute."""
    clocks = stamps[4] if ends is None else ends[2]
    clocks = clocks + np.where(clocks % 60 == 59, 1, np.where(clocks % 300 == 240, 60, 0))
    lengths = (clocks - stamps[2] - 1) % DAY + 1
    if ends is not None and ends[:2].any() and stamps[:2].any():
        days = np.where(ends[:2] * stamps[:2] > 0, abs(ends[:2] - stamps[:2]), np.inf).min(axis=0)
        lengths = np.where((days > 1) & (days < np.inf), days * DAY + clocks - stamps[2], lengths)
    return np.nan_to_num(lengths).astype(np.int64)


def _numbered(column: Column, midnights: Ints, is_period: bool) -> tuple[Ints, Ints, np.ndarray]:
    """Return the clock times and lengths of numbered rows, and which count on as clocks change."""
    matches = column.parsed(lambda cell: NUMBERED.fullmatch(plain(cell)), "a number such as 7")
    numbers = np.array([4 * int(x[1]) - 4 + int(x[2]) if x[2] else int(x[1]) for x in matches])
    is_period = is_period or bool(matches[0][2]) or bool(midnights.any() and numbers.max() > 25)
    length = _period(column, numbers, midnights) if is_period else HOUR
    index = numbers - (numbers.min() > 0)
    is_counted = midnights < 0
    order = np.argsort(midnights, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(midnights[order])) + 1):
        is_unbroken = np.ptp(index[rows]) + 1 == len(np.unique(index[rows]))
        is_repeated = np.ptp(np.bincount(index[rows] - index[rows].min())) > 0
        is_odd = (index[rows].max() + 1) * length != DAY
        is_counted[rows] = is_unbroken and is_odd and not is_repeated
    if is_period:
        return index * length, np.full_like(numbers, length), is_counted
    return numbers * HOUR, np.zeros_like(numbers), is_counted


def _period(column: Column, numbers: Ints, midnights: Ints) -> int:
    """Return the length of numbered periods: from their heading, or from a day that is whole."""
    if minutes := re.search(r"\b(5|10|15|30|60) ?min", plain(column.heading)):
        return int(minutes[1]) * 60
    is_whole = midnights < midnights.max() if midnights.any() else midnights == 0
    if not is_whole.any() and numbers.max() <= 50:
        if has(column.heading, "(settlement|trading) ?period|half hours?|hh|sp"):
            return HOUR // 2
    else:
        for count in (24, 48, 96, 288):
            if abs(numbers.max() - count) <= count // 24:
                return DAY // count
    cause = "does not show how long a period is. Say so in its heading, as in 'period (30 min)'"
    raise column.refuse(int(numbers.argmax()), cause)


def usual_gap(times: Ints) -> int:
    """Return the commonest time from one row to the next, or 0 if there is only one."""
    gaps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else 0


def _marks_ends(table: Table, found: Moments, clocks: Ints, numbered: bool, tariff: bool) -> bool:
    """Tell whether times are the ends of their periods. They are beginnings if nothing hints so."""
    column, given, gap = found.column, table.hints.stamps, usual_gap(found.local)
    text = f"{column.heading} {column.cells[0] if numbered else ''}"
    is_nem = any(has(x.heading, "rrp") for x in table.columns) and has(text, "settlement date")
    is_titled = any(has(line, "hours? ending") for line in table.title)
    if is_end(text) or has(text, BEGINNINGS) or is_titled:
        stated = "beginning" if has(text, BEGINNINGS) else "ending"
        if tariff and given not in (None, stated):
            raise column.refuse(0, f"marks its period's {stated}, but --stamps says {given}")
        return stated == "ending"
    is_series, is_late = 0 < gap <= HOUR, found.local.min() % DAY == gap
    closes = found.local.max() % DAY == 0
    if found.is_dated:
        is_sure = is_nem or (is_series and clocks.min() > 0 and clocks.max() >= DAY)
        is_late = is_late and (closes or np.isnan(found.offsets).all()) and not has(text, "utc|gmt")
        is_open = (is_series and is_late) or (numbered and clocks.min() > 0)
    else:
        is_sure, is_open = False, is_series and clocks[0] == gap and clocks[-1] % DAY == 0
    if given and (tariff or is_open):
        return given == "ending"
    if is_open and not is_sure:
        cause = "may mark the beginning or the end of each period"
        raise column.refuse(len(clocks) - 1, f"{cause}. Give --stamps beginning or --stamps ending")
    return is_sure


def _with_lengths(found: Moments, is_ending: bool) -> Moments:
    """Give each row of a dated series one interval, and move a time that ends it to its start."""
    local, lengths, gap = found.local, found.lengths, usual_gap(found.local)
    times = np.unique(local if found.is_dated else local % DAY)
    gaps = np.diff(times)
    if found.is_dated and 0 < gap <= HOUR:  # a market may change its interval from one day on
        days = np.split(times, np.flatnonzero(np.diff((times - is_ending) // DAY)) + 1)
        own = [np.full(len(x), usual_gap(x) if len(x) > 22 else gap) for x in days]
        lengths = np.concatenate(own)[times.searchsorted(local)]
    elif found.is_dated and (is_ending or ((gaps == gap).sum() > 1 and not (gaps % gap).any())):
        lengths = np.full_like(local, gap or HOUR)
    elif is_ending:
        lengths = (local - times[times.searchsorted(local % DAY) - 1] - 1) % DAY + 1
        lengths = np.full_like(local, HOUR) if gap == HOUR and len(times) > 12 else lengths
    if not is_ending:
        return replace(found, lengths=lengths)
    local = local - lengths if found.is_dated else (local - lengths) % DAY
    return replace(found, local=local, lengths=lengths, notes=("Its times end their periods.",))


def _within_hours(found: Moments, column: Column) -> Moments:
    """Apply numbers that count from 1 in each hour. Any others only label the rows."""
    numbers = np.nan_to_num(column.floats()).astype(np.int64)
    if numbers.max() not in (2, 4, 12) or 2 * len(np.unique(found.local)) > len(numbers) + 1:
        return found
    lengths = np.full_like(numbers, HOUR // numbers.max())
    return replace(found, local=found.local + (numbers - 1) * lengths, lengths=lengths)


def _zoned(
    found: Moments,
    table: Table,
    columns: dict[str, Column],
    wall: WallClock,
    read_at: Ints,
    keys: Sequence[str],
) -> Moments:
    """Give each row that has no offset the one that its zone had at the local time `read_at`."""
    offsets, zones = found.offsets, columns.get("zone")
    if zones and len(zones.distinct) > 1:
        offsets = np.array([split_offset(plain(f"0:00 {cell}"))[1] for cell in zones.cells])
    is_open = np.isnan(offsets)
    stated = stated_zone(table, columns, wall.zone, found.local) if is_open.any() else None
    zone = wall.zone if stated in (None, "") else stated
    found = replace(found, offsets=offsets, zone=stated)
    if zone == "" or not (found.is_dated and is_open.any()):
        return found
    if not isinstance(zone, str):
        return replace(found, offsets=np.where(is_open, float(zone or 0), offsets))
    times, at, counts = np.unique(read_at // 900 * 900, return_inverse=True, return_counts=True)
    both = [
        [offset_of_local(zone, time, fold) for time in times.tolist()] for fold in (False, True)
    ]
    first, second = np.array(both)[:, at]
    is_second = _second_readings(found.local, np.flatnonzero(first > second), keys)
    is_sure = table.hints.price_timezone or has(found.column.heading, "[ce]est|mesz")
    misfits = is_open & ((first < second) | ((first > second) & (counts[at] == 1))) & (not is_sure)
    offsets = np.where(is_open, np.where(is_second, second, first), offsets)
    return replace(found, offsets=offsets, misfits=misfits)


def _second_readings(local: Ints, rows: Ints, keys: Sequence[str]) -> np.ndarray:
    """Mark those rows of an hour that comes twice which are of its second time.

    A period is so if its time has come before. A reading or an order is so from the first row at
    which the clock goes back, or at which one key has the same time again.
    """
    found, seen, before = local < 0, set[tuple[str, int]](), None
    for row in rows[::-1] if local[0] > local[-1] else rows:
        mark = keys[row] if keys else "", int(local[row])
        found[row] = mark in seen
        if keys and before is not None and abs(local[row] - local[before]) < HOUR:
            found[row] |= found[before] or local[row] < local[before]
        seen.add(mark)
        before = row
    return found
