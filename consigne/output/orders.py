"""`schedule.csv`, by elapsed time, and `orders.csv`, by the clock for the control room."""

from consigne.hydraulics.epanet.replay import changes
from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.tables.columns import table_bytes


def schedule_csv(system: System, schedule: Floats) -> bytes:
    rows = (
        [system.clock.elapsed_text(step * system.clock.step), *map(_setting, row)]
        for step, row in enumerate(schedule.tolist())
    )
    return table_bytes(["time", *system.scheduled], rows)


def orders_csv(system: System, schedule: Floats) -> bytes:
    """Write a row for each link at the start, and one for each change."""
    clock, rows = system.clock, []
    orders = ((int(step), k) for k, column in enumerate(schedule.T) for step in changes(column))
    for step, k in sorted(orders):
        time, setting = clock.origin + step * clock.step, _setting(float(schedule[step, k]))
        when = clock.wall.date(time), clock.wall.distinct_time(time)
        rows.append([*when, system.scheduled[k], setting])
    return table_bytes(["date", "clock", "link", "setting"], rows)


def _setting(value: float) -> str:
    return repr(value).removesuffix(".0")
