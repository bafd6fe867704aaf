"""The days on which each row of an undated table holds: some weekdays, or some seasons."""

import re
from collections.abc import Callable, Container
from dataclasses import replace
from datetime import date

import numpy as np
from dateutil.parser import parserinfo

from consigne.hydraulics.units import DAY
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import Column, Table
from consigne.tables.headings import BEGINNINGS, COSTS, ENDINGS, has
from consigne.tables.time_columns import kind_of, read_days, read_stamps, time_columns

Bands = dict[int, float]  # each value by its start, in seconds from midnight
# A day is in it by its weekday, by a hundred times its month plus its day, or by its ordinal.
Days = Container[int]

_NAMES, _WEEK, _YEAR = parserinfo(), range(7), range(101, 1232)
_ALWAYS = re.compile(r"\*|any|daily|every ?day|all(?: days| week| year| months)?|year.round")
_HOLIDAYS = re.compile(r"(?:(?:public|bank) )?holidays?")
_OF_DAYS = r"(week)?days?|daytype|dow|holiday|jours?|(wochen)?tage?|d[ií]as?|year|año|jahr"
_OF_MONTHS = "months?|season|saison|mois|monate?|mes"


def is_calendar(column: Column) -> bool:
    if has(column.heading, f"{_OF_DAYS}|{_OF_MONTHS}"):
        return bool(column.sample) and not has(column.heading, f"ahead|night|per|[km]wh|{COSTS}")
    named = [x for x in column.sample if not (x[0].isdigit() or _ALWAYS.fullmatch(plain(x)))]
    return 2 * sum(bool(_days(cell, False)) for cell in named) > len(named)


def without_seasons(table: Table) -> tuple[Table, list[list[Days]]]:
    """Take out a first and a last date that are days apart, and return the dates between them."""
    found = time_columns(table, False)
    if "last date" not in found or found["date"].position == found["last date"].position:
        return table, []
    first, last = found["date"], found["last date"]
    both = replace(first, cells=np.append(first.cells, last.cells), lines=np.tile(first.lines, 2))
    days = read_days(both, read_stamps(both)[:2], table.hints.date_order).reshape(2, -1)
    if (days[1] - days[0]).max() <= 1:
        return table, []
    table = table.without(first, last)
    if not any(map(kind_of, table.columns)):
        raise InputError(f"{table.header_place}: no column gives the time of day. Add one.")
    return table, [[range(begin, end + 1) for begin, end in days.T.tolist()]]


def read_calendar(
    table: Table, seasons: list[list[Days]]
) -> tuple[Callable[[date], list[int]] | None, tuple[str, ...]]:
    """Return a function from a date to its rows, or None if all hold every day; and warnings."""
    columns = [x for x in table.columns if is_calendar(x) and not kind_of(x)]
    firsts, lasts = ([x for x in columns if has(x.heading, y)] for y in (BEGINNINGS, ENDINGS))
    if len(firsts) == len(lasts) == 1:
        ranges = replace(firsts[0], cells=firsts[0].cells + "-" + lasts[0].cells)
        columns = [ranges, *(x for x in columns if x not in firsts + lasts)]
    limits = [*seasons, *map(_parsed, columns)]
    if all(days == {*_WEEK} for each in limits for days in each):
        return None, ()

    def rows_on(day: date) -> list[int]:
        keys = day.weekday(), 100 * day.month + day.day, day.toordinal()
        holds = [[any(key in days for key in keys) for days in each] for each in limits]
        if rows := np.flatnonzero(np.all(holds, axis=0)).tolist():
            return rows
        raise InputError(f"{table.columns[0].file} has no row for {day:%A} {day}. Add one.")

    warning = f"{table.header_place}: holidays are not known, so each date goes by its weekday."
    has_holidays = any(_HOLIDAYS.search(plain(x)) for each in columns for x in each.distinct)
    return rows_on, (warning,) if has_holidays else ()


def over_days(
    bands_on: Callable[[date], Bands], wall: WallClock, horizon: int, place: str
) -> tuple[Bands, int]:
    """Return each date's own bands, one date after another, and the end of the last."""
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


def _parsed(column: Column) -> list[Days]:
    by_months = has(column.heading, _OF_MONTHS)
    example = "months such as Jun-Sep" if by_months else "days such as Mon-Fri"
    return [*column.parsed(lambda cell: _days(cell, by_months), example)]


def _days(cell: str, by_months: bool) -> set[int] | None:
    """Read weekdays such as Mon-Fri, or a season such as Summer (Jun-Sep) or 15 Jun - 30 Sep."""
    text = re.sub(r"^((?!week|mon|sat|sun).)*\(|\)", "", plain(cell))
    if _ALWAYS.fullmatch(text):
        return {*_WEEK}
    text = re.sub(r"(week|work|working )days?", "mon-fri", re.sub(r"weekends?", "sat-sun", text))
    text, found = re.sub(r" ?- ?| to | through ", "-", text), set[int]()
    for part in re.split(r" ?(?:[,;/&+(]| and |(?<=[a-z]) (?=s[au]|t[uh]|we|fr)) ?", text):
        if part and not _HOLIDAYS.fullmatch(part):
            ends = part.split("-")
            first, last = _key(ends[0], 1, by_months), _key(ends[-1], 31, by_months)
            if first is None or last is None or len(ends) > 2:
                return None
            cycle = _WEEK if first in _WEEK else _YEAR
            found |= {last, *(k for k in cycle if (k - first) % 2000 <= (last - first) % 2000)}
    return None if found & {*_WEEK} and found & {*_YEAR} else found


def _key(text: str, usual_day: int, by_months: bool) -> int | None:
    if text.isdecimal():
        return 100 * int(text) + usual_day if by_months and 1 <= int(text) <= 12 else None
    match = re.fullmatch(r"(?:(\d\d?) )?([a-z]+)\.?(?: (\d\d?))?", text)
    if match and (month := _NAMES.month(match[2])):
        return 100 * month + int(match[1] or match[3] or usual_day)
    return _NAMES.weekday(re.sub(r"(?<=day)s$|(?<=tue)s$|(?<=thu)rs?$", "", text.rstrip(".")))
