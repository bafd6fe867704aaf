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
from consigne.pages.charts import (
    BLUE,
    GREY,
    RED,
    Figure,
    Timeline,
    Trace,
    axis,
    colour,
    figure,
    limit,
    line,
    rows_axis,
)
from consigne.pages.network_map import network_map
from consigne.studies.comparison import Row, Study
from consigne.studies.ranking import Spread

_DASHES = ("solid", "dot")  # for each round of the palette
_PALETTE_SIZE = 16
_FLOOR = 1e-4  # of a tolerance: a logarithmic axis cannot show a mismatch of zero


@dataclass(frozen=True)
class Figures:
    """Each chart comes after its caption."""

    costs: list[tuple[str, Figure]]
    progress: list[tuple[str, Figure]]
    mismatches: list[tuple[str, Figure]]
    maps: list[Figure]
    predictions: list[tuple[str, list[tuple[str, Figure]]]]  # for each variant, by its name

    @staticmethod
    def of(study: Study) -> "Figures":
        costs = [("Cost", _cost_figure(study)), ("Assembled cost", _assembled_figure(study))]
        progress, mismatches = list(_progress_figures(study)), list(_mismatch_figures(study))
        return Figures(costs, progress, mismatches, _cut_maps(study), [*_prediction_figures(study)])

    def named(self) -> Iterator[tuple[str, str, Figure]]:
        """Yield each with a name for its files, which holds no user's text, and its caption."""
        for caption, chart in (*self.costs, *self.progress, *self.mismatches):
            yield "-".join(re.findall("[a-z]+", caption.lower())), caption, chart
        for number, chart in enumerate(self.maps, 1):
            yield f"map-{number}", f"Candidate {number}", chart
        for number, (variant, panels) in enumerate(self.predictions, 1):
            for kind, (caption, chart) in zip(("flow", "head"), panels, strict=True):
                yield f"predicted-{kind}-{number}", f"{caption}: {variant}", chart


def _cut_maps(study: Study) -> list[Figure]:
    network = study.source.case.problem.system.network
    geometry = read_geometry(network)
    return [network_map(network, cut.partition, geometry) for cut in study.cuts]


def _cost_figure(study: Study) -> Figure:
    rows = study.measured
    runs = [(k, run.outcome) for k, row in enumerate(rows) for run in row.runs]
    failed = [(k, each.cost) for k, each in runs if not each.feasible]
    marks = _dots("infeasible", failed, color=RED, symbol="x")
    return _ranges(rows, [row.costs for row in rows], "cost", marks)


def _assembled_figure(study: Study) -> Figure:
    rows = study.measured
    return _ranges(rows, [row.assembled_costs for row in rows], "assembled cost")


def _ranges(rows: list[Row], spreads: list[Spread], title: str, *others: Trace) -> Figure:
    """A bar over each variant's seeds, with a dot for each and a larger one for the median."""
    ends = [(k, x) for k, each in enumerate(spreads) for x in (each.low, each.high, math.inf)]
    bars = {"x": [x if math.isfinite(x) else None for _, x in ends], "y": [k for k, _ in ends]}
    seeds = [(k, x) for k, each in enumerate(spreads) for x in each.values]
    traces = [
        {"name": "range", **bars, "mode": "lines", "line": {"color": GREY}},
        _dots("a seed", seeds, color=GREY, size=6),
        _dots("median", [*enumerate(each.median for each in spreads)], color=BLUE, size=10),
        *others,
    ]
    names = rows_axis([row.name for row in rows])
    return figure(traces, 22 * len(rows) + 100, xaxis=axis(title), yaxis=names)


def _dots(name: str, points: list[tuple[int, float]], **marker: object) -> Trace:
    points = [(row, cost) for row, cost in points if math.isfinite(cost)]
    x, y = [cost for _, cost in points], [row for row, _ in points]
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": marker}


def _progress_figures(study: Study) -> Iterator[tuple[str, Figure]]:
    """The costs at each iteration of each variant's median run."""
    for caption, name in (
        ("Best cost by iteration", "best_cost"),
        ("Assembled cost by iteration", "assembled_cost"),
        ("Estimated dual value by iteration", "dual_value"),
    ):
        traces = [
            _by_iteration(row, k, [getattr(each, name) for each in row.typical.outcome.iterations])
            for k, row in enumerate(study.measured)
        ]
        axes = {"xaxis": axis("iteration", dtick=1), "yaxis": axis(name.replace("_", " "))}
        yield caption, figure(traces, 420, legend={}, **axes)


def _by_iteration(row: Row, number: int, values: list[float | None]) -> Trace:
    dash = _DASHES[number // _PALETTE_SIZE % len(_DASHES)]
    return line(row.name, range(1, len(values) + 1), values, colour(number), dash=dash)


def _mismatch_figures(study: Study) -> Iterator[tuple[str, Figure]]:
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
            traces.append(_by_iteration(row, k, values))
        axes = {
            "xaxis": axis("iteration", dtick=1),
            "yaxis": axis(unit, type="log", dtick=1, tickformat="~g"),
        }
        yield caption, figure(traces, 420, legend={}, shapes=[limit(tolerance)], **axes)


def _prediction_figures(study: Study) -> Iterator[tuple[str, list[tuple[str, Figure]]]]:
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
