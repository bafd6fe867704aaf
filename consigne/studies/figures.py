"""The charts and maps of `study.html`."""

import itertools
import math
from collections.abc import Callable, Iterator

from plotly.colors import sample_colorscale

from consigne.pages.charts import (
    BLUE,
    GREY,
    RED,
    Figure,
    Timeline,
    axis,
    colour,
    figure,
    limit,
    line,
    rows_axis,
)
from consigne.pages.network_map import network_map
from consigne.studies.comparison import Study
from coordinator.messages import Iteration
from coordinator.prediction.stop_tests import thesis
from hydraulics.epanet.reading.geometry import read_geometry

_DASHES = ("solid", "dot")  # for each round of the palette
_PALETTE_SIZE = 16
_FLOOR = 1e-4  # of a tolerance: a logarithmic axis cannot show a mismatch of zero


def cut_maps(study: Study) -> list[Figure]:
    network = study.source.case.problem.system.network
    geometry = read_geometry(network)
    return [network_map(network, cut.partition, geometry) for cut in study.cuts]


def cost_figure(study: Study) -> Figure:
    """A bar over each variant's seeds, with a dot for each and a larger one for the median."""
    rows = study.measured
    runs = [(k, run.outcome) for k, row in enumerate(rows) for run in row.runs]
    medians = [(k, row.costs.median) for k, row in enumerate(rows)]

    def dots(name: str, points: list[tuple[int, float]], **marker: object) -> dict[str, object]:
        x, y = [cost for _, cost in points], [k for k, _ in points]
        return {"name": name, "x": x, "y": y, "mode": "markers", "marker": marker}

    ends = [(k, x) for k, row in enumerate(rows) for x in (row.costs.low, row.costs.high, math.inf)]
    bars = {"x": [x if math.isfinite(x) else None for _, x in ends], "y": [k for k, _ in ends]}
    traces = [
        {"name": "range", **bars, "mode": "lines", "line": {"color": GREY}},
        dots("a seed", [(k, run.cost) for k, run in runs if run.feasible], color=GREY, size=6),
        dots("median", [each for each in medians if math.isfinite(each[1])], color=BLUE, size=10),
        dots("infeasible", [(k, r.cost) for k, r in runs if not r.feasible], color=RED, symbol="x"),
    ]
    names = rows_axis([row.name for row in rows])
    return figure(traces, 22 * len(rows) + 100, xaxis=axis("cost"), yaxis=names)


def mismatch_figures(study: Study) -> Iterator[tuple[str, Figure]]:
    """All that the stop test reads, in each variant's median run."""
    rows = [row for row in study.measured if row.typical.agreeing]
    length = study.source.case.problem.system.network.units.length

    def of(name: str, size: float = 1.0) -> Callable[[list[Iteration]], list[float | None]]:
        return lambda records: [getattr(each, name) / size for each in records]

    def changes(records: list[Iteration]) -> list[float | None]:
        pairs = itertools.pairwise(each.parts_cost for each in records)
        return [None, *(abs(b - a) / abs(b) if b else None for a, b in pairs)]

    heads, head_tolerance = of("head_mismatch", length.si), thesis.HEAD_TOLERANCE / length.si
    panels = (
        ("Mismatch of flows", of("flow_mismatch"), thesis.FLOW_TOLERANCE, "share of the mean flow"),
        ("Mismatch of heads", heads, head_tolerance, length.name),
        ("Mismatch of prices", of("price_mismatch"), thesis.PRICE_TOLERANCE, "share of the price"),
        ("Change in the parts' cost", changes, thesis.COST_TOLERANCE, "share of that cost"),
    )
    for caption, read, tolerance, unit in panels if rows else ():
        traces = []
        for k, row in enumerate(rows):
            values = [
                x if x is None else max(x, _FLOOR * tolerance) for x in read(row.typical.agreeing)
            ]
            dash = _DASHES[k // _PALETTE_SIZE % len(_DASHES)]
            traces.append(line(row.name, range(1, len(values) + 1), values, colour(k), dash=dash))
        axes = {
            "xaxis": axis("iteration", dtick=1),
            "yaxis": axis(unit, type="log", dtick=1, tickformat="~g"),
        }
        yield caption, figure(traces, 420, legend={}, shapes=[limit(tolerance)], **axes)


def prediction_figures(study: Study) -> Iterator[tuple[str, list[tuple[str, Figure]]]]:
    """For each variant, the predictions at its busiest interface, with a line for each sweep."""
    system = study.source.case.problem.system
    units, clock = system.network.units, system.clock
    time = Timeline(clock)
    for row in study.measured:
        if not (found := row.typical.outcome).link:
            continue
        shades = [0.25 + 0.75 * (k + 1) / len(found.flows) for k in range(len(found.flows))]
        inks, panels = sample_colorscale("Blues", shades), []
        for name, sweeps, unit in (
            ("Flow", found.flows, units.flow),
            ("Head", found.heads, units.length),
        ):
            traces = [
                time.held(f"iteration {k}", [x / unit.si for x in values], ink)
                for k, (values, ink) in enumerate(zip(sweeps, inks, strict=True), 1)
            ]
            axes = {"xaxis": time.axis(), "yaxis": axis(unit.name)}
            panels.append(
                (f"{name} at {found.link}", figure(traces, 260, showlegend=False, **axes))
            )
        yield row.name, panels
