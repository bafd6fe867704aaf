"""The charts and maps of a study."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from plotly.colors import sample_colorscale

from consigne.coordinator.messages import Iteration
from consigne.coordinator.prediction.stop_tests import thesis
from consigne.hydraulics.epanet.geometry import read_geometry
from consigne.pages import charts
from consigne.pages.charts import BLUE, GREY, RED, Figure, Timeline, Trace, axis, figure
from consigne.pages.network_map import network_map
from consigne.studies.comparison import Comparison, Row
from consigne.studies.ranking import Sample

_DASHES = ("solid", "dot")  # for each round of the palette
_PALETTE_SIZE = 16
_FLOOR = 1e-4  # of a tolerance: a logarithmic axis cannot show a mismatch of zero


@dataclass(frozen=True)
class Figures:
    """The charts of a study, each after its caption."""

    costs: list[tuple[str, Figure]]
    progress: list[tuple[str, Figure]]
    mismatches: list[tuple[str, Figure]]
    maps: list[Figure]
    predictions: list[tuple[str, list[tuple[str, Figure]]]]  # for each variant, by its name

    @staticmethod
    def of(study: Comparison) -> "Figures":
        costs = list(_cost_figures(study.measured))
        progress, mismatches = list(_progress_figures(study)), list(_mismatch_figures(study))
        return Figures(costs, progress, mismatches, _cut_maps(study), [*_prediction_figures(study)])

    def named(self) -> Iterator[tuple[str, str, Figure]]:
        """Yield each chart with a stem for its files, which holds no user's text, and a caption."""
        for caption, chart in (*self.costs, *self.progress, *self.mismatches):
            yield "-".join(re.findall("[a-z]+", caption.lower())), caption, chart
        for number, chart in enumerate(self.maps, 1):
            yield f"map-{number}", f"Candidate {number}", chart
        for number, (variant, panels) in enumerate(self.predictions, 1):
            for kind, (caption, chart) in zip(("flow", "head"), panels, strict=True):
                yield f"predicted-{kind}-{number}", f"{caption}: {variant}", chart


def _cut_maps(study: Comparison) -> list[Figure]:
    geometry = read_geometry(study.system.network)
    return [network_map(study.system.network, cut.partition, geometry) for cut in study.cuts]


def _cost_figures(rows: list[Row]) -> Iterator[tuple[str, Figure]]:
    runs = [(k, run.record) for k, row in enumerate(rows) for run in row.runs]
    failed = [(k, each.cost) for k, each in runs if not each.feasible]
    marks = _dots("infeasible", failed, color=RED, symbol="x")
    yield "Cost", _ranges(rows, [row.costs for row in rows], "cost", marks)
    yield "Assembled cost", _ranges(rows, [row.assembled_costs for row in rows], "assembled cost")


def _ranges(rows: list[Row], samples: list[Sample], title: str, *others: Trace) -> Figure:
    """Draw a bar over each variant's seeds, with a dot for each and a larger one for the median."""
    ends = [(k, x) for k, each in enumerate(samples) for x in (each.low, each.high, math.inf)]
    bars = {"x": [x if math.isfinite(x) else None for _, x in ends], "y": [k for k, _ in ends]}
    seeds = [(k, x) for k, each in enumerate(samples) for x in each.values]
    traces = [
        {"name": "range", **bars, "mode": "lines", "line": {"color": GREY}},
        _dots("a seed", seeds, color=GREY, size=6),
        _dots("median", [*enumerate(each.median for each in samples)], color=BLUE, size=10),
        *others,
    ]
    names = charts.rows_axis([row.name for row in rows])
    return figure(traces, 22 * len(rows) + 100, xaxis=axis(title), yaxis=names)


def _dots(name: str, points: list[tuple[int, float]], **marker: object) -> Trace:
    points = [(row, cost) for row, cost in points if math.isfinite(cost)]
    x, y = [cost for _, cost in points], [row for row, _ in points]
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": marker}


def _progress_figures(study: Comparison) -> Iterator[tuple[str, Figure]]:
    """Chart the costs at each iteration of each variant's median run."""
    for caption, name in (
        ("Best cost by iteration", "best_cost"),
        ("Assembled cost by iteration", "assembled_cost"),
        ("Estimated dual value by iteration", "dual_value"),
    ):
        series = {
            row.name: [getattr(each, name) for each in row.median_run.record.iterations]
            for row in study.measured
        }
        yield caption, _by_iteration(series, axis(name.replace("_", " ")))


def _by_iteration(series: dict[str, list[float | None]], yaxis: object, **layout: object) -> Figure:
    traces = []
    for k, (name, values) in enumerate(series.items()):
        numbers, dash = range(1, len(values) + 1), _DASHES[k // _PALETTE_SIZE % len(_DASHES)]
        traces.append(charts.line(name, numbers, values, charts.colour(k), dash=dash))
    return figure(traces, 420, legend={}, **layout, xaxis=axis("iteration", dtick=1), yaxis=yaxis)


def _mismatch_figures(study: Comparison) -> Iterator[tuple[str, Figure]]:
    """Chart all that the stop test reads, in each variant's median run."""
    rows = [row for row in study.measured if row.median_run.unanchored]
    length = study.system.network.units.length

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
        floor = _FLOOR * tolerance
        series = {
            row.name: [x if x is None else max(x, floor) for x in read(row.median_run.unanchored)]
            for row in rows
        }
        yaxis = axis(unit, type="log", dtick=1, tickformat="~g")
        yield caption, _by_iteration(series, yaxis, shapes=[charts.limit(tolerance)])


def _prediction_figures(study: Comparison) -> Iterator[tuple[str, list[tuple[str, Figure]]]]:
    """Chart each variant's predictions at its busiest interface, with a line for each sweep."""
    units, time = study.system.network.units, Timeline(study.system.clock)
    for row in study.measured:
        found = row.median_run.record
        if not found.link:
            continue
        shades = [0.25 + 0.75 * (k + 1) / len(found.flows) for k in range(len(found.flows))]
        inks, panels = sample_colorscale("Blues", shades), []
        quantities = ("Flow", found.flows, units.flow), ("Head", found.heads, units.length)
        for name, sweeps, unit in quantities:
            traces = [
                time.held(f"iteration {k}", [x / unit.si for x in values], ink)
                for k, (values, ink) in enumerate(zip(sweeps, inks, strict=True), 1)
            ]
            chart = time.figure(traces, unit.name, showlegend=False)
            panels.append((f"{name} at {found.link}", chart))
        yield row.name, panels
