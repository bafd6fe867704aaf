"""Each tank's triggers over the tariff, with the band of levels that was seen."""

from collections.abc import Iterator

import numpy as np

from consigne.hydraulics.operation import Setpoints
from consigne.hydraulics.system import System
from consigne.pages.charts import GREY, Figure, Timeline, Trace, axis, colour, figure, limit, line
from consigne.set_points.running import OURS, SetpointRun

_BAND = "rgba(120, 130, 145, 0.25)"


def tank_figures(done: SetpointRun) -> Iterator[tuple[str, Figure]]:
    system = done.source.case.problem.system
    time, unit, steps = Timeline(system.clock), system.network.units.length, system.clock.steps
    fortnights = done.proofs[OURS].fortnights
    seen = np.array([row for each in fortnights for row in each.levels])
    seen = seen.reshape(len(seen), len(system.stores)) / unit.si
    places = np.array([k % steps for each in fortnights for k in range(len(each.levels))])
    for k, (name, tank) in enumerate(system.network.tanks.items()):
        ranges = [seen[places == step % steps, k] for step in range(steps + 1)]
        low, high = ([pick(x) if len(x) else None for x in ranges] for pick in (np.min, np.max))
        no_line = {"line": {"width": 0, "color": GREY}}
        lower = line("lowest seen", time.edges, low, GREY) | no_line | {"showlegend": False}
        upper = line("levels seen", time.edges, high, GREY) | no_line
        traces = [lower, upper | {"fill": "tonexty", "fillcolor": _BAND}]
        links = list(dict.fromkeys(row.link for row in done.table.rows if row.tank == name))
        for n, link in enumerate(links):
            traces += _triggers(done.table, link, name, time, unit.si, colour(n))
        traces.append(_prices(system, links, time))
        limits = [level / unit.si for level in (tank.min_level, tank.max_level)]
        room = 0.04 * (limits[1] - limits[0])
        axes = {
            "xaxis": time.axis(anchor="y2"),
            "yaxis": axis(unit.name, range=[limits[0] - room, limits[1] + room], domain=[0.22, 1]),
            "yaxis2": axis("price", domain=[0, 0.16], rangemode="tozero", nticks=3),
        }
        yield name, figure(traces, 330, shapes=list(map(limit, limits)), **axes)


def _triggers(
    table: Setpoints, link: str, tank: str, time: Timeline, metres: float, ink: str
) -> Iterator[Trace]:
    spells = table.spells(link)
    times = [time.at(each) for row, end in spells for each in (row.time, end)]
    for word, name, dash in (("starts", "on_level", "solid"), ("stops", "off_level", "dot")):
        levels = [getattr(row, name) / metres if row.tank == tank else None for row, _ in spells]
        at_both_ends = [level for level in levels for _ in range(2)]
        yield line(f"{link} {word}", times, at_both_ends, ink, dash=dash)


def _prices(system: System, links: list[str], time: Timeline) -> Trace:
    """Draw the prices of the first pump among these links, or else of the network's first."""
    prices = system.prices[next(x for x in (*links, *system.prices) if x in system.prices)]
    slots = np.flatnonzero(np.diff(prices, prepend=np.nan))
    times = [time.at(t) for t in (*(slots * system.clock.slot).tolist(), time.horizon)]
    values = [*prices[slots].tolist(), float(prices[-1])]
    trace = line("price per kWh", times, values, "#b5651d", shape="hv")
    return trace | {"yaxis": "y2", "fill": "tozeroy", "fillcolor": "#f5c693", "showlegend": False}
