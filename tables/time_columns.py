"""Finding the columns that say when each row is, by their cells as well as by their headings."""

import re
from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.units import DAY, HOUR
from consigne.hydraulics.wall_clock import WallClock, as_datetime
from consigne.runtime.arrays import Ints
from consigne.runtime.errors import InputError
from consigne.tables.columns import Column, Table
from consigne.tables.dates import Period, Stamp, looks_timed, parse_period
from consigne.tables.headings import BEGINNINGS, ENDINGS, has_any, rank, words
from consigne.tables.moments import Moments
from consigne.tables.time_zones import UTC, zone_named_in

_SAMPLE = 30  # distinct cells, by which a column is judged
_OF_THE_FILE = "publish published created updated modified issued version"
_NUMBERED = "period periodo interval sp quarter"
_PERIODS_IN_A_DAY = (24, 48, 96, 288)
_LEAST_SERIES = 24  # rows, from which dates that follow one another show their order


@dataclass(frozen=True)
class TimeColumns:
    """Each is a position in the table."""

    found: tuple[int, ...]  # all that give a time, used or not
    begin: int | None
    end: int | None
    date: int | None
    last_date: int | None
    number: int | None  # of the period within the day, or within the hour
    zone: int | None

    @staticmethod
    def of(table: Table, has_zone: bool) -> "TimeColumns | None":
        kinds: dict[str, list[Column]] = {}
        for column in table.columns:
            if kind := _kind(column):
                ends = kind in ("stamp", "clock", "date") and _is_end(column.heading)
                kinds.setdefault(f"last {kind}" if ends else kind, []).append(column)

        def one(*names: str) -> int | None:
            columns = next((kinds[name] for name in names if name in kinds), [])
            return _preferred(table, columns, has_zone).position if columns else None

        is_stamped = "stamp" in kinds or ("last stamp" in kinds and "clock" not in kinds)
        found = TimeColumns(
            found=tuple(column.position for columns in kinds.values() for column in columns),
            begin=one("stamp") if is_stamped else one("clock"),
            end=one("last stamp", "last clock"),
            date=None if is_stamped else one("date"),
            last_date=None if is_stamped else one("last date"),
            number=None if is_stamped else one("number"),
            zone=one("zone"),
        )
        return found if {found.begin, found.end, found.date, found.number} != {None} else None

    def others(self, table: Table) -> Table:
        return table.without(*(x for x in table.columns if x.position in self.found))

    def moments(self, table: Table, wall: WallClock, periods: bool = True) -> Moments:
        """Rows that are `periods`, and not instants, may be marked by their ends."""
        at = {column.position: column for column in table.columns}
        first = next(k for k in (self.begin, self.end, self.number, self.date) if k is not None)
        column, count = at[first].called("time"), len(at[first].cells)
        zeros, by_ends = np.zeros(count, np.int64), self.begin is None and first == self.end
        zone = zone_named_in(" ".join(at[self.zone].distinct) if self.zone is not None else "")
        zone = zone or zone_named_in(column.heading)
        parsed = [] if first == self.number else _periods(column)
        dates = column if self.date is None else at[self.date].called("date")
        days, warnings = _days(dates, parsed if dates is column else _periods(dates), wall)
        if first == self.number:
            return _numbered(column, days, zone, warnings)
        clocks = np.array([each.begin.clock or 0 for each in parsed])
        offsets = np.array([each.begin.offset for each in parsed], dtype=float)
        ends = [each.end for each in parsed]
        if self.end is not None and not by_ends:
            ends = [each.begin.clock or 0 for each in _periods(at[self.end].called("end"))]
        lengths = np.array([_length(*each) for each in zip(clocks.tolist(), ends, strict=True)])
        found = Moments(column, days * DAY + clocks, lengths, offsets, zeros, zone, (), warnings)
        if not periods:
            return found
        if days.any() and all(cell.isdigit() and len(cell) < 3 for cell in column.distinct):
            found = replace(
                found, counted_from=_odd_days(days, clocks // HOUR, 24, clocks.min() > 0)
            )
        if by_ends or (not lengths.any() and _runs_to_midnight(found)):
            found = _from_their_ends(found)
        if self.number is not None:
            found = _within_hours(found, at[self.number].called("period"))
        return found


def usual_gap(times: Ints) -> int:
    """Between one time and the next, or 0 if there is only one."""
    gaps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else 0


def _kind(column: Column) -> str:
    heading = column.heading
    sample = list(filter(None, dict.fromkeys(column.cells[: 100 * _SAMPLE])))[:_SAMPLE]
    if not sample or has_any(heading, _OF_THE_FILE):
        return ""
    if has_any(heading, "timezone tz zone") and all(map(zone_named_in, sample)):
        return "zone"
    is_named = rank(heading, "time") or words(heading) & (ENDINGS | BEGINNINGS)
    periods = [period for cell in sample if looks_timed(cell) and (period := parse_period(cell))]
    if any(each.begin.days for each in periods) and (is_named or not has_any(heading, "id")):
        return "stamp" if any(each.begin.clock for each in periods) else "date"
    is_whole = all(re.fullmatch(r"\d{1,4}(?:[.,]0+)?", cell) for cell in sample)
    if is_whole and has_any(heading, _NUMBERED) and not has_any(heading, "hour time"):
        return "number"
    if 2 * len(periods) > len(sample) and not has_any(heading, "months season days duration"):
        return "clock"
    if rank(heading, "date") > 1:
        return "date"
    is_clock = is_named and all(map(parse_period, sample[:20]))
    return "clock" if is_clock or rank(heading, "time") > 1 else ""


def _is_end(heading: str) -> bool:
    return bool(words(heading) & ENDINGS) and not words(heading) & BEGINNINGS


def _preferred(table: Table, columns: list[Column], has_zone: bool) -> Column:
    """Of times in UTC and local ones, the first are exact if the network's zone is known."""
    columns = [x for x in columns if (zone_named_in(x.heading) == UTC) == has_zone] or columns
    best = max(rank(column.heading, "time") for column in columns)
    first, *others = (x for x in columns if best < 2 or rank(x.heading, "time") == best)
    if other := next((x for x in others if x.cells != first.cells), None):
        if not (first.heading and other.heading):
            raise InputError(
                f"{table.header_place}: columns {first.position + 1} and {other.position + 1} both "
                "hold times, and this line, which was taken for the header, does not say which is "
                "which. Head them, as in start,end."
            )
        raise InputError(
            f"{table.header_place}: both '{first.heading}' and '{other.heading}' could be the "
            "time. Remove or rename one."
        )
    return first


def _periods(column: Column) -> list[Period]:
    def parse(cell: str) -> Period | None:
        return Period(Stamp(None, 25 * HOUR)) if cell == "25" else parse_period(cell)  # a long day

    found = column.parsed(parse, "a clock time such as 07:00, or a date such as 2026-03-14")
    if found[0].may_be_offset and len({each.end for each in found}) <= 2:
        raise column.refuse(
            0,
            "is ambiguous: it may be a range or have an offset from UTC. Give only the time at "
            "which it begins, or add seconds, as in 07:00:00-05:00",
        )
    return found


def _length(begin: int, end: int | None) -> int:
    """An end such as 15:59 is the period's last minute."""
    if end is None:
        return 0
    end += 1 if end % 60 == 59 else 60 if end % 300 == 240 else 0
    return (end - begin) % DAY or DAY


def _days(column: Column, periods: list[Period], wall: WallClock) -> tuple[Ints, tuple[str, ...]]:
    """Ordinals, or zeros. The day or the month is first, whichever fits every row."""
    pairs = [each.begin.days for each in periods]
    if not any(pairs):
        return np.zeros(len(column.cells), np.int64), ()
    if None in pairs:
        raise column.refuse(pairs.index(None), "has no date, though others have")
    orders = np.array(pairs).T
    if not (possible := [days for days in orders if days.all()]):
        row = int(max(days.argmin() for days in orders))
        raise column.refuse(row, "has its day and month in another order than an earlier row")
    one, other = possible[0], possible[-1]
    for fits in (
        lambda days: days is one and np.array_equal(one, other),
        lambda days: wall.day in days or wall.day + 1 in days,
        lambda days: len(days) >= _LEAST_SERIES and usual_gap(days) == 1,
    ):
        if len(fitting := [days for days in possible if fits(days)]) == 1:
            return fitting[0], ()
    dates = " or ".join(f"--date {as_datetime(int(x.min()) * DAY).date()}" for x in (one, other))
    if (differs := one - one[0] != other - other[0]).any():
        cause = f"is ambiguous: its day or its month may come first. Give {dates}"
        raise column.refuse(int(differs.argmax()), cause)
    return one, (f"In {column.file}, the day was taken to come before the month. Give {dates}.",)


def _odd_days(days: Ints, numbers: Ints, usual: int, from_one: bool) -> Ints:
    """The midnight of each row whose day ends on a number that is an hour from the usual last."""
    lasts = np.zeros(days.max() - days.min() + 1, np.int64)
    np.maximum.at(lasts, days - days.min(), numbers + (not from_one))
    return np.where(abs(lasts[days - days.min()] - usual) == usual // 24, days * DAY, 0)


def _numbered(column: Column, days: Ints, zone: str, warnings: tuple[str, ...]) -> Moments:
    """Periods that count from 1 through each day."""
    numbers = np.array(column.called("period").numbers(), dtype=np.int64)
    usual = min(_PERIODS_IN_A_DAY, key=lambda count: abs(count - numbers.max()))
    if abs(usual - numbers.max()) > usual // 24 or numbers.min() < 1:
        cause = "is not the last of a day of 24, 48, 96 or 288 periods. Give times such as 07:00"
        raise column.called("period").refuse(int(numbers.argmax()), cause)
    lengths, counted = np.full(len(days), DAY // usual), _odd_days(days, numbers, usual, True)
    local, offsets = days * DAY + (numbers - 1) * lengths, np.full(len(days), np.nan)
    note = f"Its periods of {DAY // usual // 60} min count from 1 at midnight."
    return Moments(column, local, lengths, offsets, counted, zone, (note,), warnings)


def _runs_to_midnight(found: Moments) -> bool:
    """A series from just after one midnight up to another gives the ends of its periods."""
    gap, heading = usual_gap(found.local), found.column.heading
    if words(heading) & BEGINNINGS or not 0 < gap <= HOUR or len(found.local) < 3:
        return False
    if found.is_dated and words(heading) >= {"settlement", "date"}:
        return True
    last = int(found.local.argmax())
    is_last = found.local[last] % DAY == 0 or found.counted_from[last] > 0
    if not (found.local.min() % DAY == gap and is_last):
        return False
    if not found.is_dated:
        raise found.column.refuse(
            last,
            "is ambiguous: rows up to 24:00 may give the end of each period. Head the column "
            "'hour ending' or 'hour beginning'",
        )
    return not found.is_universal


def _from_their_ends(found: Moments) -> Moments:
    lengths = np.full(len(found.local), usual_gap(found.local) or HOUR)
    if not found.is_dated:
        ends = np.unique(found.local % DAY)
        lengths = (found.local - ends[ends.searchsorted(found.local % DAY) - 1]) % DAY
        lengths[lengths == 0] = DAY
    local = found.local - lengths if found.is_dated else (found.local - lengths) % DAY
    return replace(found, local=local, lengths=lengths, notes=("Its times end their periods.",))


def _within_hours(found: Moments, column: Column) -> Moments:
    """Numbers that count from 1 in each hour. Any others only label the rows."""
    numbers = np.array(column.numbers(), dtype=np.int64)
    if numbers.max() not in (2, 4, 12) or 2 * len(np.unique(found.local)) > len(numbers) + 1:
        return found
    lengths = np.full(len(numbers), HOUR // numbers.max())
    return replace(found, local=found.local + (numbers - 1) * lengths, lengths=lengths)
