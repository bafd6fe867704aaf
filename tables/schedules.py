"""A schedule of the user's own: a column for each link, or a list of orders."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from consigne.hydraulics.system import Clock
from consigne.hydraulics.units import DAY
from consigne.hydraulics.wall_clock import WallClock, offset_of_local
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.clock_times import plain
from consigne.scenarios.problem import Problem
from consigne.tables.columns import Column, Table, read_table
from consigne.tables.dates import parse_day
from consigne.tables.headings import has_any, rank
from consigne.tables.moments import Moments
from consigne.tables.time_columns import TimeColumns

_WORDS = {"on": "1", "open": "1", "true": "1", "off": "0", "closed": "0", "false": "0"}


@dataclass(frozen=True)
class Timetable:
    """Each setting holds until its link's next."""

    table: Table
    column: Column  # of the times
    dates: Column | None
    links: dict[str, tuple[list[int], Column]]  # each one's rows, and its settings in them

    @staticmethod
    def read(path: Path) -> "Timetable":
        table = read_table(path, "time", ids=True, timed=True)
        column = max(table.columns, key=lambda each: rank(each.heading, "time")).called("time")
        dates = next(
            (x for x in table.without(column).columns if rank(x.heading, "date") > 1), None
        )
        columns = table.without(column, dates).by_id()
        if sorted(map(str.lower, columns)) == ["link", "setting"]:
            names, settings = (columns[key] for key in sorted(columns, key=str.lower))
            rows = dict[str, list[int]]()
            for row, name in enumerate(names.called("link").ids()):
                rows.setdefault(name, []).append(row)
            links = {
                name: (own, settings.called("setting").rows(own)) for name, own in rows.items()
            }
        else:
            links = {name: ([*range(len(each.cells))], each) for name, each in columns.items()}
        return Timetable(table, column, dates if dates and dates.distinct else None, links)

    @property
    def is_dated(self) -> bool:
        return bool(self.dates or parse_day(self.column.cells[0]))

    @property
    def by_clock(self) -> bool:
        has_halves = any(re.search(r"[ap]\.? ?m", plain(cell)) for cell in self.column.distinct)
        return self.is_dated or has_halves or has_any(self.column.heading, "clock")

    def times(self, clock: Clock) -> list[int]:
        """Of each row, in seconds from the start of the whole day."""
        wall = clock.wall
        if not self.by_clock:
            return self.column.elapsed_times()
        if self.is_dated:
            timing = replace(self.table, columns=[x for x in (self.dates, self.column) if x])
            if not (columns := TimeColumns.of(timing, bool(wall.zone))):
                raise self.column.refuse(0, "is not a time such as 2026-03-16 07:00")
            moments = columns.moments(timing, wall, periods=False)
            known = moments.anchored(wall)
            if not wall.day:  # a re-plan's first row may be after midnight
                known = replace(known, day=known.day - (wall.start + clock.origin) // DAY)
            return self._with_offsets(moments, known).elapsed(known).tolist()
        first = wall.local(clock.origin)
        times = [(time - first) % DAY for time in self.column.clock_times()]
        if self._repeats_daily:
            return [wall.elapsed(first + time) for time in times]
        days = np.cumsum(np.diff(times, prepend=0) < 0).tolist()  # each row follows the one above
        return [wall.elapsed(first + t + DAY * day) for t, day in zip(times, days, strict=True)]

    def schedule(self, problem: Problem) -> Floats:
        system, clock, place = problem.system, problem.system.clock, self.table.header_place
        times = np.array(self.times(clock)) - clock.origin
        for name in self.links:
            require_known(name, system.network.links, "link", place)
            if name not in system.scheduled:
                raise InputError(f"{place}: {name} is not scheduled. See --valve.")
        columns = []
        for name, duty in problem.duties.items():
            if name not in self.links:
                raise InputError(f"{place}: no column for {name}. Add one, or --leave it.")
            rows, settings = self.links[name]
            values = np.array(settings.numbers(lambda cell: _WORDS.get(plain(cell), cell)))
            for row in np.flatnonzero(~np.isin(values, (0, 1, *duty.speeds))).tolist():
                raise settings.refuse(row, "is neither 0, 1, a speed of the file nor a --speed")
            columns.append(values[self._held(self.column.rows(rows), times[rows].tolist(), clock)])
        return np.array(columns, dtype=float).T

    def _with_offsets(self, moments: Moments, wall: WallClock) -> Moments:
        """Place each row of an hour that comes twice, where it does not say which it is.

        It is of the first, until the clock goes back from the row above or a link's time repeats.
        Two links may well have orders for the same instant.
        """
        if not wall.zone or moments.zone not in ("", wall.zone):
            return moments
        links = {row: name for name, (rows, _) in self.links.items() for row in rows}
        offsets, last, is_second = moments.offsets.copy(), dict[str, int](), False
        for row, local in enumerate(moments.local.tolist()):
            if wall.comes_twice(local):
                is_second |= local < max(last.values(), default=0) or local == last.get(links[row])
                last[links[row]] = local
            else:
                last, is_second = {}, False
            if np.isnan(offsets[row]):
                offsets[row] = offset_of_local(wall.zone, local, is_second)
        return replace(moments, offsets=offsets)

    @property
    def _repeats_daily(self) -> bool:
        """Clock times that go no more than once round are a day that repeats, in any order."""
        if self.is_dated or not self.by_clock:
            return False
        times = np.array(self.column.clock_times()) % DAY
        return int((np.diff(times) % DAY).sum()) < DAY

    def _held(self, column: Column, times: list[int], clock: Clock) -> list[int]:
        """The row that holds in each step."""
        steps = np.arange(clock.steps) * clock.step
        for row, seconds in enumerate(times):
            if seconds % clock.step and (not self.by_clock or 0 < seconds < clock.horizon):
                raise column.refuse(row, f"falls between two steps of {clock.step // 60} min")
        if self._repeats_daily:
            order = np.argsort(times, kind="stable")
            return order[np.array(times)[order].searchsorted(steps % DAY, "right") - 1].tolist()
        if times[0] > 0 or (times[0] and not self.by_clock):
            raise column.refuse(0, self._late_start(clock))
        for row, seconds in enumerate(times):
            if row and seconds <= times[row - 1]:
                raise column.refuse(row, "is not after the one above. Times run on from the start")
            if seconds > clock.horizon and not self.by_clock:
                raise column.refuse(row, "is past the horizon. See --hours")
        return (np.searchsorted(times, steps, "right") - 1).tolist()

    def _late_start(self, clock: Clock) -> str:
        if self.by_clock:
            return f"is after the start, at {clock.text(0)}. For a later start, see --at"
        return (
            f"should be {clock.elapsed_text(0)}, since times are elapsed from "
            f"{clock.wall.time(0)}. If they are by the clock, head the column 'clock'. If they are "
            "elapsed from a later start, see --from"
        )
