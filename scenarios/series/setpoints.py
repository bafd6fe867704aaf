"""`setpoints.csv`, as it is written and as it is read back after an edit."""

from pathlib import Path

from hydraulics.errors import InputError, require_known
from hydraulics.operation import Setpoint, Setpoints
from hydraulics.system import System
from hydraulics.units import DAY, clock_text
from scenarios.model.problem import Problem
from scenarios.tables.columns import Column, Table, read_table, table_bytes, unmarked
from scenarios.tables.spellings import plain

COLUMNS = ("time", "link", "setting", "tank", "on_level", "off_level")


def setpoints_csv(system: System, table: Setpoints) -> bytes:
    def cells(row: Setpoint) -> list[str]:
        levels = (
            f"{x / system.network.units.length.si:.8g}" for x in (row.on_level, row.off_level)
        )
        watched = [row.tank, *levels] if row.tank else [""] * 3
        return [clock_text(row.time), row.link, f"{row.setting:.12g}", *watched]

    return table_bytes(COLUMNS, map(cells, table.rows))


def holds_setpoints(path: Path) -> bool:
    return "on_level" in _by_heading(read_table(path, "time", ids=True, timed=True))


def read_setpoints(path: Path, problem: Problem, by_rows: bool = False) -> Setpoints:
    """It repeats with the horizon; or `by_rows`, daily if they fit in a day and else weekly."""
    table, system = read_table(path, "time", ids=True), problem.system
    columns = _by_heading(table)
    if set(columns) - {"note", "notes", "comment"} != set(COLUMNS):
        raise InputError(f"{table.header_place}: the columns should be {','.join(COLUMNS)}.")
    times, links, settings = columns["time"], columns["link"], columns["setting"]
    watching = [row for row, cell in enumerate(columns["tank"].cells) if cell]
    levels = {
        name: dict(zip(watching, columns[name].rows(watching).numbers(), strict=True))
        for name in COLUMNS[-2:]
    }
    period = system.clock.horizon
    if by_rows:
        period = DAY if max(times.elapsed_times()) < DAY else 7 * DAY
    rows: dict[tuple[str, int], Setpoint] = {}
    cells = zip(times.elapsed_times(), links.ids(), settings.numbers(), strict=True)
    for row, (time, link, setting) in enumerate(cells):
        require_known(link, system.network.links, "link", links.place(row))
        if link not in system.scheduled:
            raise links.refuse(row, "is not scheduled. See --valve")
        if time >= period or time % 60:
            raise times.refuse(
                row, "should be a whole minute before the table repeats. See --hours"
            )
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
