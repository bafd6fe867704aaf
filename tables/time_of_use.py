"""Tables with no dates, whose rows hold every day, or on some weekdays or in some seasons."""

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date

from consigne.hydraulics.units import DAY, clock_text
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import Column, Table
from consigne.tables.dates import MONTHS, parse_day
from consigne.tables.headings import BEGINNINGS, ENDINGS, has_any, words
from consigne.tables.moments import Moments
from consigne.tables.time_columns import TimeColumns

Bands = dict[int, float]  # each value by its start, in seconds from midnight
Test = Callable[[date], bool]

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKS = {
    "weekday": "mon-fri",
    "workday": "mon-fri",
    "working day": "mon-fri",
    "weekend": "sat-sun",
}
_ALWAYS = re.compile(r"|\*|any|daily|every ?day|all(?: days| week| year| months)?|year.round")
_HOLIDAYS = re.compile(r"(?:(?:public|bank) )?holidays?")
_OF_DAYS, _OF_MONTHS = "day days weekday weekdays daytype dow holiday", "month months season"


@dataclass(frozen=True)
class Calendar:
    tests: list[list[Test]]  # for each column and each row: whether it holds on a date
    warnings: tuple[str, ...]

    def rows(self, day: date, column: Column) -> list[int]:
        every = enumerate(zip(*self.tests, strict=True))
        if not (found := [row for row, tests in every if all(test(day) for test in tests)]):
            raise InputError(f"{column.file} has no row for {day:%A} {day}. Add one.")
        return found


def is_calendar(column: Column) -> bool:
    sample = column.distinct[:20]
    if has_any(column.heading, f"{_OF_DAYS} {_OF_MONTHS} year") and not has_any(
        column.heading, "ahead night price rate cost"
    ):
        return bool(sample)
    named = [cell for cell in sample if not (cell[0].isdigit() or _ALWAYS.fullmatch(plain(cell)))]
    return bool(named) and all(_weekdays(cell) or _season(cell) for cell in named)


def calendar_of(table: Table, times: TimeColumns) -> tuple[Calendar | None, TimeColumns]:
    """None if the rows are dated, or hold every day. A first and a last date are a season too."""
    at, tests = {column.position: column for column in table.columns}, list[list[Test]]()
    if times.date is not None and times.last_date is not None:
        first, last = (_dates(at[k]) for k in (times.date, times.last_date))
        if any(b - a > 1 for a, b in zip(first, last, strict=True)):
            tests.append(
                [_between(*each, date.toordinal) for each in zip(first, last, strict=True)]
            )
            times = replace(times, date=None)
    clock = next((at[k] for k in (times.begin, times.end) if k is not None), None)
    if times.date is not None or (clock and parse_day(clock.cells[0].partition(" - ")[0])):
        return None, times
    columns = [x for x in times.others(table).columns if is_calendar(x)]
    if (times.begin, times.end, times.number) == (None, None, None):
        raise InputError(f"{table.header_place}: no column gives the time of day. Add one.")
    tests += map(_tests, _joined_ends(columns))
    has_holidays = any(_HOLIDAYS.search(plain(x)) for each in columns for x in each.distinct)
    warning = (
        f"{table.header_place}: holidays are not known, so each date is priced by its weekday."
    )
    is_always = all(_ALWAYS.fullmatch(plain(x)) for each in columns for x in each.distinct)
    if is_always and len(tests) == len(columns):
        return None, times
    return Calendar(tests, (warning,) * has_holidays), times


def daily_bands(moments: Moments, values: list[float], rows: Iterable[int], noun: str) -> Bands:
    """The last holds round midnight until the first. Rows with ends must cover the day once."""
    bands, spans = Bands(), dict[int, tuple[int, int]]()
    for row in rows:
        if moments.local[row] > DAY:
            raise moments.column.refuse(row, "is not a clock time such as 07:00")
        time = int(moments.local[row]) % DAY
        if bands.setdefault(time, values[row]) != values[row]:
            place = moments.column.place(row)
            raise InputError(f"{place}: a second, different {noun} for {clock_text(time)}.")
        spans[time] = row, int(moments.lengths[row])
    starts = sorted(bands)
    for time, later in itertools.pairwise([*starts, starts[0] + DAY]):
        row, length = spans[time]
        if length and time + length != later:
            what = "the next begins at" if time + length > later else f"there is no {noun} until"
            end, begin = (clock_text(x % DAY) for x in (time + length, later))
            raise moments.column.refuse(row, f"ends at {end}, but {what} {begin}")
    return bands


def over_days(
    bands_on: Callable[[date], Bands], wall: WallClock, horizon: int, place: str
) -> tuple[Bands, int]:
    """Each date's own bands, one date after another, and the end of the last."""
    if not wall.day:
        raise InputError(
            f"{place}: the values depend on the weekday or the season. Give the day on which the "
            "horizon starts, with --date YYYY-MM-DD."
        )
    found, days = Bands(), range(wall.day, wall.local(horizon - 1) // DAY + 1)
    for day in days:
        bands = bands_on(date.fromordinal(day))
        for time, value in sorted(({0: bands[max(bands)]} | bands).items()):
            found[wall.start + wall.elapsed(day * DAY + time)] = value
    return found, wall.start + wall.elapsed(days.stop * DAY)


def _joined_ends(columns: list[Column]) -> list[Column]:
    """A column of first months or days and one of the last make one of ranges."""
    firsts, lasts = ([x for x in columns if words(x.heading) & y] for y in (BEGINNINGS, ENDINGS))
    if len(firsts) != 1 or len(lasts) != 1:
        return columns
    cells = [f"{a}-{b}" for a, b in zip(firsts[0].cells, lasts[0].cells, strict=True)]
    return [replace(firsts[0], cells=cells), *(x for x in columns if x not in firsts + lasts)]


def _tests(column: Column) -> list[Test]:
    by_months, found = has_any(column.heading, _OF_MONTHS), []
    for row, cell in enumerate(column.cells):
        if not (test := _weekdays(cell) or _season(cell, by_months)):
            example = "months such as Jun-Sep" if by_months else "days such as Mon-Fri"
            raise column.refuse(row, f"does not say on which dates it holds. Write {example}")
        found.append(test)
    return found


def _ranges(cell: str) -> list[list[str]]:
    text = re.sub(r" ?- ?| to | through ", "-", plain(cell))
    return [each.strip().split("-") for each in re.split(r"[,;/&+]| and ", text) if each.strip()]


def _between(first: int, last: int, key: Callable[[date], int]) -> Test:
    """It may run round the end of the week or of the year."""
    if first <= last:
        return lambda day: first <= key(day) <= last
    return lambda day: not last < key(day) < first


def _any(tests: list[Test]) -> Test:
    return lambda day: any(test(day) for test in tests)


def _weekdays(cell: str) -> Test | None:
    if _ALWAYS.fullmatch(text := plain(cell)):
        return lambda day: True
    for name, days in _WEEKS.items():
        text = re.sub(rf"{name}s?", days, text)
    tests = []
    for ends in _ranges(re.sub(r"(?<=[a-z]{3}) (?=sat|sun|tue|wed|thu|fri)", ",", text)):
        if not _HOLIDAYS.fullmatch(ends[0]):
            if len(ends) > 2 or not all(x[:3] in _WEEKDAYS and x.isalpha() for x in ends):
                return None
            first, last = (_WEEKDAYS.index(x[:3]) for x in (ends[0], ends[-1]))
            tests.append(_between(first, last, date.weekday))
    return _any(tests)


def _season(cell: str, numbers: bool = False) -> Test | None:
    """Months such as Jun-Sep or Summer (Jun-Sep), or dates such as 15 Jun - 30 Sep."""
    tests = []
    for ends in _ranges(re.sub(r".*\((.*)\)", r"\1", cell)):
        first, last = _day_of_year(ends[0], 1, numbers), _day_of_year(ends[-1], 31, numbers)
        if len(ends) > 2 or not (first and last):
            return None
        tests.append(_between(first, last, lambda day: 100 * day.month + day.day))
    return _any(tests) if tests else None


def _day_of_year(text: str, usual_day: int, numbers: bool) -> int:
    """A hundred times the month, plus the day; or 0."""
    if text.isdigit():
        return 100 * int(text) + usual_day if numbers and 1 <= int(text) <= 12 else 0
    match = re.fullmatch(r"(?:(\d\d?) )?([a-z]{3})[a-z]*\.?(?: (\d\d?))?", text)
    if not match or match[2] not in MONTHS:
        return 0
    return 100 * (MONTHS.index(match[2]) + 1) + int(match[1] or match[3] or usual_day)


def _dates(column: Column) -> list[int]:
    stamps = column.called("date").parsed(parse_day, "a date such as 2026-03-14")
    orders = zip(*(each.days or (0, 0) for each in stamps), strict=True)
    if len(possible := {days for days in orders if all(days)}) != 1:
        raise column.called("date").refuse(
            0, "may have its day or its month first. Write 2026-03-14"
        )
    return list(possible.pop())
