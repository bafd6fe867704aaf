"""`setpoints.csv`, as it is written and as it is read back after an edit."""

import math
from pathlib import Path

from consigne.hydraulics.operation import Setpoint, Setpoints
from consigne.hydraulics.system import System
from consigne.hydraulics.units import DAY, HOUR, clock_text
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.clock_times import plain
from consigne.scenarios.problem import Problem
from consigne.tables.columns import Column, Table, read_table, table_bytes, unmarked

COLUMNS = ("time", "link", "setting", "tank", "on_level", "off_level")
PERIOD = "repeat_hours"  # a last column, which a table may do without


def setpoints_csv(system: System, table: Setpoints) -> bytes:
    def cells(row: Setpoint) -> list[str]:
        levels = (
            f"{x / system.network.units.length.si:.8g}" for x in (row.on_level, row.off_level)
        )
        watched = [row.tank, *levels] if row.tank else [""] * 3
        hours = f"{table.period / HOUR:.12g}"
        return [clock_text(row.time), row.link, f"{row.setting:.12g}", *watched, hours]

    return table_bytes((*COLUMNS, PERIOD), map(cells, table.rows))


def holds_setpoints(path: Path) -> bool:
    return "on_level" in _by_heading(read_table(path, "time", ids=True, timed=True))


def recorded_hours(path: Path, asked: float | None) -> float | None:
    """Read after how many hours a table repeats. One that does not say repeats as was asked."""
    column = _by_heading(read_table(path, "time", ids=True)).get(PERIOD)
    period = _period(column)
    if not (column and period):
        return asked
    if asked is not None and round(asked * HOUR) != period:
        raise column.refuse(
            column.cells.index(column.distinct[0]),
            f"differs from --hours {asked:g}. Leave --hours out, or change the column",
        )
    return period / HOUR


def read_setpoints(path: Path, problem: Problem, by_rows: bool = False) -> Setpoints:
    """Read a table, which repeats after the hours that it records.

    One that records none repeats with the horizon; or `by_rows`, daily if its rows fit in a day,
    and else weekly.
    """
    table, system = read_table(path, "time", ids=True), problem.system
    columns = _by_heading(table)
    if set(columns) - {PERIOD, "note", "notes", "comment"} != set(COLUMNS):
        names = ",".join((*COLUMNS, PERIOD))
        raise InputError(f"{table.header_place}: the columns should be {names}.")
    times, links, settings = columns["time"], columns["link"], columns["setting"]
    watching = [row for row, cell in enumerate(columns["tank"].cells) if cell]
    levels = {
        name: dict(zip(watching, columns[name].rows(watching).numbers(), strict=True))
        for name in COLUMNS[-2:]
    }
    if period := _period(columns.get(PERIOD)):
        setter = f"its {PERIOD}"
    elif by_rows:
        period = DAY if max(times.elapsed_times()) < DAY else 7 * DAY
        setter = f"a column {PERIOD}"
    else:
        period, setter = system.clock.horizon, "--hours"
    rows: dict[tuple[str, int], Setpoint] = {}
    cells = zip(times.elapsed_times(), links.ids(), settings.numbers(), strict=True)
    for row, (time, link, setting) in enumerate(cells):
        require_known(link, system.network.links, "link", links.place(row))
        if link not in system.scheduled:
            raise links.refuse(row, "is not scheduled. See --valve")
        if time >= period or time % 60:
            cause = f"should be a whole minute before the table repeats, at {clock_text(period)}"
            raise times.refuse(row, f"{cause}. That is set by {setter}")
        if (link, time) in rows:
            raise times.refuse(row, f"has a row for {link} already")
        if setting not in (0, 1, *problem.duties[link].speeds):
            raise settings.refuse(row, "is neither 0, 1, a speed of the file nor a --speed")
        rows[link, time] = Setpoint(time, link, setting, *_triggers(columns, levels, row, system))
    for link in system.scheduled:
        is_named = any(name == link for name, _ in rows)
        if (link, 0) not in rows and (is_named or link in system.network.pumps):
            cure = "Add one" if is_named else "Add one, or --leave it"
            raise InputError(f"{table.header_place}: {link} has no row at 00:00. {cure}.")
    return Setpoints(period, tuple(rows[key] for key in sorted(rows)))


def _by_heading(table: Table) -> dict[str, Column]:
    names = (plain(column.heading).replace(" ", "_") for column in table.columns)
    return {name: column.called(name) for name, column in zip(names, table.columns, strict=True)}


def _period(column: Column | None) -> int | None:
    """Read the seconds after which a table repeats. A row that was added need not give them."""
    if not (column and column.distinct):
        return None
    filled = column.rows([row for row, cell in enumerate(column.cells) if cell])
    hours = filled.numbers()
    for row, each in enumerate(hours):
        if not 1 <= each * 60 < math.inf or round(each * HOUR) % 60:
            raise filled.refuse(row, "should be hours, such as 24, that come to whole minutes")
        if each != hours[0]:
            raise filled.refuse(
                row, f"differs from the {hours[0]:g} above. Give every row the same"
            )
    return round(hours[0] * HOUR)


def _triggers(
    columns: dict[str, Column], levels: dict[str, dict[int, float]], row: int, system: System
) -> tuple[str | None, float, float]:
    if not (name := unmarked(columns["tank"].cells[row])):
        if given := [columns[key] for key in levels if columns[key].cells[row]]:
            raise given[0].refuse(row, "has no tank")
        return None, 0.0, 0.0
    require_known(name, system.network.tanks, "tank", columns["tank"].place(row))
    tank, unit = system.network.tanks[name], system.network.units.length
    for key, values in levels.items():
        if not tank.min_level - 1e-9 <= values[row] * unit.si <= tank.max_level + 1e-9:
            room = f"{unit.show(tank.min_level)} to {unit.show(tank.max_level)}"
            raise columns[key].refuse(row, f"is outside tank {name}, which holds {room}")
    on, off = (values[row] * unit.si for values in levels.values())
    if on == off:
        raise columns["off_level"].refuse(
            row, "equals the on_level. Leave a dead band between them"
        )
    return name, on, off
