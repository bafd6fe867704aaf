"""`report.html`, drawn from the content of `result.json`."""

import itertools
import statistics
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from consigne.hydraulics.epanet.geometry import read_geometry
from consigne.hydraulics.system import System
from consigne.hydraulics.units import DAY
from consigne.output.documents import Document
from consigne.output.lower_bound import bound_line
from consigne.output.stress_checks import stress_lines
from consigne.output.wording import (
    comparison,
    coordination_lines,
    headline,
    horizon_line,
    how_it_ran,
    operations,
    tariff_line,
    violation_lines,
)
from consigne.pages.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Figure,
    Timeline,
    axis,
    colour,
    figure,
    label,
    limit,
    line,
    rows_axis,
)
from consigne.pages.network_map import network_map
from consigne.pages.page import render
from consigne.pages.timing import workers_chart
from consigne.partitioning.parts import Partition

_ROW = 19  # px


def report_html(result: Document, system: System, partition: Partition) -> bytes:
    network, units = system.network, result["units"]
    time = Timeline(system.clock)
    geometry = read_geometry(network)
    return render(
        "report.html",
        r=result,
        units=units,
        time=time,
        geometry=geometry,
        comparison=" ".join(comparison(result)),
        headline=headline(result),
        violations=list(violation_lines(result)),
        operations=operations(result),
        bound=bound_line(result["lower_bound"]) if "lower_bound" in result else None,
        stress_lines=list(stress_lines(result)),
        how_it_ran=" ".join([how_it_ran(result), *coordination_lines(result)]),
        schedule=_schedule(result, system, time),
        tanks=[(tank["id"], _tank(tank, time, units["length"])) for tank in result["tanks"]],
        aquifers=[
            (each["id"], _aquifer(each, time, units["volume"])) for each in result["aquifers"]
        ],
        pressures=_pressures(result, system, time),
        orders=[(name, list(_orders(own, system))) for name, own in result["schedule"].items()],
        horizon=horizon_line(result),
        tariffs=list(map(tariff_line, result["tariffs"])),
        map=network_map(network, partition, geometry),
        iterations=list(_iterations(result)),
        interfaces=list(_interfaces(result, time)),
        marginals=_marginals(result, time),
        workers=workers_chart(result["timing"]) if "timing" in result else None,
    )


def _schedule(result: Document, system: System, time: Timeline) -> Figure:
    """Bars for the running hours, on bands of each pump's own price, under the tariffs."""
    names, clock = list(result["schedule"]), system.clock
    prices = np.array(list(system.prices.values()))
    slots = np.flatnonzero(np.diff(prices, prepend=np.nan).any(axis=0))
    edges = [time.at(t) for t in (*(slots * clock.slot).tolist(), clock.horizon)]
    bands = {name: tuple(each[slots].tolist()) for name, each in system.prices.items()}
    tariffs = [
        line("price", edges, [*each, each[-1]], colour(k + 1), shape="hv") | {"yaxis": "y2"}
        for k, each in enumerate(dict.fromkeys(bands.values()))
    ]
    shading = {
        "type": "heatmap",
        "x": edges,
        "z": [bands.get(name, [None] * len(slots)) for name in names],
        "colorscale": [[0, "#ffffff"], [1, "#f5c693"]],
        "showscale": False,
        "hovertemplate": "%{z} per kWh<extra></extra>",
    }
    runs = [
        (k, *run) for k, name in enumerate(names) for run in _runs(result["schedule"][name], time)
    ]
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [run[0] for run in runs],
        "base": [time.at(start) for _, start, _, _ in runs],
        "x": [1000 * (end - start) for _, start, end, _ in runs],
        "hovertext": [
            f"{label(names[k])}: {time.text(a)} to {time.text(b)}"
            + f", at speed {speed:g}" * (speed != 1)
            for k, a, b, speed in runs
        ],
        "hoverinfo": "text",
        "width": [0.6 * min(run[3], 1.25) ** 2 for run in runs],
        "marker": {"color": BLUE},
    }
    height = max(_ROW * len(names), 28 * min(len(names), 8))
    return figure(
        [shading, bars, *tariffs],
        height + 160,
        showlegend=False,
        barmode="overlay",
        xaxis=time.axis(),
        yaxis=rows_axis(names, domain=[0, height / (height + 120)]),
        yaxis2=axis(
            "price per kWh", domain=[(height + 20) / (height + 120), 1], rangemode="tozero"
        ),
    )


def _runs(column: list[float], time: Timeline) -> Iterator[tuple[int, int, float]]:
    for on, group in itertools.groupby(range(len(column)), column.__getitem__):
        if on:
            steps = list(group)
            yield steps[0] * time.step, min((steps[-1] + 1) * time.step, time.horizon), on


def _orders(column: list[float], system: System) -> Iterator[str]:
    """Each run, from its start to its stop. Only a horizon of over a day needs the days."""
    clock = system.clock

    def text(seconds: int) -> str:
        return (
            clock.text(seconds)
            if clock.horizon > DAY
            else clock.wall.distinct_time(clock.origin + seconds)
        )

    for start, stop, speed in _runs(column, Timeline(clock)):
        end = "the end" if stop == clock.horizon else text(stop)
        yield f"{text(start)} to {end}" + f" at speed {speed:g}" * (speed != 1)


def _tank(tank: Document, time: Timeline, unit: str) -> Figure:
    limits = (tank["min_level"], tank["reserve"], tank["max_level"])
    return _store(tank["levels"], tank["baseline_levels"], limits, tank["end_levels"], time, unit)


def _aquifer(each: Document, time: Timeline, unit: str) -> Figure:
    limits = (each["min_volume"], each["max_volume"])
    return _store(
        each["volumes"], each["baseline_volumes"], limits, each["end_volumes"], time, unit
    )


def _store(
    ours: list[float | None],
    own: list[float | None],
    limits: tuple[float | None, ...],
    ends: list[float | None],
    time: Timeline,
    unit: str,
) -> Figure:
    bounds = [value for value in limits if value is not None]
    targets = line("must end at", time.edges[-1:] * 2, ends, GREEN) | {
        "mode": "markers",
        "marker": {"symbol": ["triangle-up", "triangle-down"], "size": 10, "color": GREEN},
        "cliponaxis": False,
    }
    shown = [value for value in (*bounds, *ours, *own) if value is not None]
    low, high = min(shown), max(shown)
    return figure(
        [
            line("own operation", time.edges, own, GREY, dash="dot"),
            line("schedule", time.edges, ours, BLUE),
            targets,
        ],
        170,
        showlegend=False,
        shapes=[limit(value) for value in bounds],
        xaxis=time.axis(),
        yaxis=axis(unit, range=[low - 0.06 * (high - low), high + 0.06 * (high - low)]),
    )


def _pressures(result: Document, system: System, time: Timeline) -> Figure:
    traces = [
        time.held(name, each["lowest_pressure"], ink)
        for name, each, ink in (
            ("own operation", result["baseline"], GREY),
            ("schedule", result, BLUE),
        )
    ]
    junctions = system.network.junctions
    minimums = [least for name, least in system.min_pressures.items() if junctions[name].has_demand]
    if minimums:  # that of most customers is drawn
        usual = statistics.mode(minimums) / system.network.units.pressure.si
        traces.append(
            line("minimum", [time.at(0), time.at(time.horizon)], [usual] * 2, RED, dash="dash")
        )
    return figure(traces, xaxis=time.axis(), yaxis=axis(result["units"]["pressure"]))


def _iterations(result: Document) -> Iterator[tuple[str, Figure]]:
    records = result["iterations"]
    numbers = list(range(1, len(records) + 1))
    across = axis("iteration", tickformat="d", dtick=max(len(records) // 8, 1))

    def column(name: str, key: str, ink: str) -> dict[str, object]:
        return line(name, numbers, [each[key] for each in records], ink) | {"mode": "lines+markers"}

    if records:
        inks = [GREY if each["feasible"] else RED for each in records]
        found = column("found (red: infeasible)", "cost", GREY) | {
            "mode": "markers",
            "marker": {"color": inks},
        }
        yield (
            "Cost",
            figure([found, column("best", "best_cost", BLUE)], xaxis=across, yaxis=axis("cost")),
        )
    if records and result["interfaces"]:
        shares = [column("flow", "flow_mismatch", BLUE), column("price", "price_mismatch", ORANGE)]
        relative = axis("", tickformat=".0%", rangemode="tozero")
        yield "Mismatch of flows and prices", figure(shares, xaxis=across, yaxis=relative)
        heads = axis(result["units"]["length"], rangemode="tozero")
        yield (
            "Mismatch of heads",
            figure([column("head", "head_mismatch", BLUE)], xaxis=across, yaxis=heads),
        )


def _interfaces(
    result: Document, time: Timeline
) -> Iterator[tuple[list[Document], list[tuple[str, Figure]]]]:
    """The cut links of one interface share its head and prices, and their flows add up."""
    units = result["units"]
    for _, group in itertools.groupby(
        result["interfaces"], itemgetter("pressure_from", "flow_part")
    ):
        links = list(group)
        panels = (
            ("Flow", np.sum([each["flow"] for each in links], axis=0).tolist(), units["flow"]),
            ("Head", links[0]["head"], units["length"]),
            ("Price of water", links[0]["flow_price"], f"per {units['volume']}"),
            ("Price of head", links[0]["head_price"], f"per {units['length']} and step"),
        )
        figures = [
            (
                title,
                figure([time.held(title, values, BLUE)], 170, xaxis=time.axis(), yaxis=axis(unit)),
            )
            for title, values, unit in panels
        ]
        yield links, figures


def _marginals(result: Document, time: Timeline) -> Figure | None:
    rows = {
        f"{each['id']} ({kind})": [float(f"{cost:.4g}") for cost in each["marginal_cost"]]
        for kind in ("source", "tank", "aquifer")
        for each in result[f"{kind}s"]
        if each["marginal_cost"]
    }
    if not rows:
        return None
    heat = {
        "type": "heatmap",
        "x": time.edges,
        "z": list(rows.values()),
        "ygap": 1,
        "colorscale": [[0, "#f7fbff"], [0.5, "#6baed6"], [1, "#08306b"]],
        "colorbar": {
            "title": {"text": f"per {result['units']['volume']}"},
            "thickness": 12,
            "len": 160,
            "lenmode": "pixels",
            "y": 1,
            "yanchor": "top",
        },
        "hovertemplate": "%{x}: %{z}<extra></extra>",
    }
    return figure(
        [heat], max(_ROW * len(rows) + 50, 200), xaxis=time.axis(), yaxis=rows_axis(list(rows))
    )
