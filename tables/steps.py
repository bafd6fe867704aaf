"""A table's values through the horizon, each of which holds until the next.

Only the rows that the horizon needs are judged, so a fault elsewhere in a long file does no harm.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from consigne.hydraulics.units import DAY, HOUR
from consigne.hydraulics.wall_clock import WallClock, offset_of_local
from consigne.runtime.arrays import Ints
from consigne.runtime.errors import InputError
from consigne.tables.columns import Table
from consigne.tables.moments import Moments, local_text
from consigne.tables.qualifiers import require_trusted
from consigne.tables.time_columns import TimeColumns, usual_gap
from consigne.tables.time_of_use import Bands, calendar_of, daily_bands, over_days

_SERIES = 0.9  # the share of equal intervals from which rows are a series, not tariff bands
_CLOCKS = "If clocks change then, give the network's zone, as in --timezone Europe/Paris"
Span = tuple[int, int]  # s from the start of the day: when values are first needed, and last
Values = Callable[[Table], list[float]]  # of these rows


@dataclass(frozen=True)
class Steps:
    bands: Bands  # by their starts, in seconds from the first midnight on EPANET's clock
    end: int | None  # of the last; None if they repeat daily
    wall: WallClock  # with the date and the zone that the table gave
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_steps(
    table: Table, times: TimeColumns, values: Values, wall: WallClock, span: Span, noun: str
) -> Steps:
    calendar, times = calendar_of(table, times)
    moments, horizon = times.moments(table, wall), span[1]
    if moments.is_dated:
        return _dated(table, moments, values, moments.anchored(wall), span, noun)
    require_trusted(table)
    if _is_foreign(moments, wall):
        cause = "names a time zone, but no date. Give dates too, or local times with no zone"
        raise moments.column.refuse(0, cause)
    found = values(table)
    if not calendar:
        bands = daily_bands(moments, found, range(len(found)), noun)
        if wall.local(horizon) == wall.first + horizon:
            return Steps(bands, None, wall, moments.notes)
        return Steps(*over_days(lambda _: bands, wall, horizon, ""), wall, moments.notes)
    days = over_days(
        lambda day: daily_bands(moments, found, calendar.rows(day, moments.column), noun),
        wall,
        horizon,
        table.header_place,
    )
    return Steps(*days, wall, moments.notes, calendar.warnings)


def _is_foreign(moments: Moments, wall: WallClock) -> bool:
    """Whether times with no date may be on another clock than the network's."""
    if not (moments.zone and wall.zone):
        return moments.is_universal or bool(np.isfinite(moments.offsets).any())
    seasons = (date(2026, month, 1).toordinal() * DAY for month in (1, 7))
    return any(offset_of_local(moments.zone, t) != offset_of_local(wall.zone, t) for t in seasons)


def _dated(
    table: Table, every: Moments, values: Values, wall: WallClock, span: Span, noun: str
) -> Steps:
    origin, horizon = span
    rows = _existing(every, every.near(wall, horizon), wall)
    starts = every.rows(rows).elapsed(wall)
    order = np.argsort(starts, kind="stable")
    rows, starts = rows[order], starts[order]
    lengths = _lengths(every.rows(rows), starts)
    first = starts[starts <= origin].max(initial=starts[0])
    needed = (first <= starts) & (starts < max(horizon, first + 1))
    rows, starts, ends = rows[needed], starts[needed], (starts + lengths)[needed]
    moments = every.rows(rows)
    if starts[0] > origin or ends.max() <= origin:
        raise _uncovered(every, wall, span, noun)
    require_trusted(used := table.rows(rows.tolist()))
    found = values(used)
    for k, (before, start) in enumerate(itertools.pairwise(starts.tolist()), 1):
        # A repeated midnight closes one day and opens the next. No clock is put back to it.
        if start == before and (found[k] != found[k - 1] or moments.local[k] % DAY):
            raise moments.column.refuse(k, f"has a second {noun}. {_CLOCKS}")
        if start > ends[k - 1]:
            cause = f"follows a gap from {wall.text(ends[k - 1])}. Add the missing rows. {_CLOCKS}"
            raise moments.column.refuse(k, cause)
        if before < start < ends[k - 1] and moments.lengths[k - 1]:
            raise moments.column.refuse(k, "begins before the period above it has ended")
    if ends[-1] < horizon:
        raise _uncovered(every, wall, span, noun)
    bands = dict(zip((starts + wall.start).tolist(), found, strict=True))
    return Steps(bands, int(ends[-1]) + wall.start, wall, every.notes, moments.doubts(wall))


def _existing(every: Moments, rows: Ints, wall: WallClock) -> Ints:
    """Some markets keep an empty row for the hour that clocks skip."""
    zone = every.zone or wall.zone
    if not zone or np.isfinite(every.offsets).any():
        return rows
    times = every.local[rows].tolist()
    skipped = [offset_of_local(zone, t) < offset_of_local(zone, t, repeated=True) for t in times]
    return rows[~np.array(skipped) | (every.counted_from[rows] > 0)]


def _lengths(moments: Moments, starts: Ints) -> Ints:
    """A row of a series holds for one interval. One of some bands holds into the next day."""
    gap, gaps = usual_gap(starts), np.diff(np.unique(starts))
    if moments.lengths.any():  # where clocks change, an end on the wall is an hour out
        lengths = moments.lengths
        return np.where(
            (gap <= HOUR) & np.isin((lengths - gap) % DAY, (HOUR, DAY - HOUR)), gap, lengths
        )
    if 0 < gap <= HOUR and (gaps == gap).sum() >= max(2, _SERIES * len(gaps)):
        return np.full(len(starts), gap)
    midnights = DAY - moments.local % DAY
    return midnights + (DAY - 1) * (np.arange(len(starts)) < len(starts) - 1)


def _uncovered(every: Moments, wall: WallClock, span: Span, noun: str) -> InputError:
    first, last = (every.column.cells[int(k)] for k in (every.local.argmin(), every.local.argmax()))
    zone = " Its times are in UTC, so give --timezone too." * (every.is_universal and not wall.zone)
    return InputError(
        f"{every.column.file} does not give a {noun} for all of the horizon, from "
        f"{' to '.join(local_text(wall.local(time)) for time in span)}. Its rows run from "
        f"'{first}' to '{last}'. Add rows, or choose another --date, or fewer --hours.{zone}"
    )
