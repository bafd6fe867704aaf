"""A study as `study.csv`, as `study.html`, and on the terminal."""

from collections.abc import Iterator
from dataclasses import fields

from consigne.console.terminal import Page
from consigne.pages.charts import (
    BLUE,
    GREY,
    RED,
    Figure,
    axis,
    colour,
    figure,
    limit,
    line,
    rows_axis,
)
from consigne.pages.page import render
from consigne.study.running import FILE_NAMES, Row, Study
from coordinator.prediction.stop_tests.thesis import FLOW_TOLERANCE, HEAD_TOLERANCE
from scenarios.reading.tables import table_bytes

FORMAT_VERSION = 1


def study_files(study: Study) -> dict[str, bytes]:
    page = render(
        "study.html", study=study, costs=_costs(study), mismatches=list(_mismatches(study))
    )
    return dict(zip(FILE_NAMES, (_csv(study), page), strict=True))


def print_study(page: Page, study: Study) -> None:
    def shown(value: float | None) -> str:
        return "" if value is None else f"{value:,.2f}"

    page.table(
        ("Variant", "Parts", "Cost", "Feasible", "Converged at", "s", "|P1/P2|", "Observed"),
        [
            (
                row.variant + " (cut short)" * (not row.equal_work),
                str(row.parts),
                shown(row.cost),
                "yes" if row.feasible else "no",
                row.convergence,
                f"{row.seconds:.1f}",
                shown(row.predicted_ratio),
                shown(row.observed_ratio),
            )
            for row in study.rows
            if not row.error
        ],
        numbers=(1, 2, 4, 5, 6, 7),
    )
    for row in study.rows:
        if row.error:
            page.line(f"{row.variant}: {row.error}", "yellow")
    page.line(study.terms)
    if best := study.best:
        page.line(f"The cheapest is: {best.variant}. To repeat it:", "bold")
        page.command(best.command)
    else:
        page.line("No variant found a feasible schedule.", "bold red")


def _csv(study: Study) -> bytes:
    columns = [each.name for each in fields(Row) if each.name != "agreeing"]
    rows = ([*(_cell(getattr(row, x)) for x in columns), FORMAT_VERSION] for row in study.rows)
    return table_bytes([*columns, "format_version"], rows)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return round(value, 4) if isinstance(value, float) else value


def _costs(study: Study) -> Figure:
    rows = [row for row in study.rows if not row.error]

    def dots(name: str, costs: list[float | None], **marker: object) -> dict[str, object]:
        return {
            "name": name,
            "x": costs,
            "y": list(range(len(rows))),
            "mode": "markers",
            "marker": {"size": 9, **marker},
        }

    traces = [
        dots(
            "before polish",
            [row.cost_before_polish for row in rows],
            color=GREY,
            symbol="circle-open",
        ),
        dots("feasible", [row.cost if row.feasible else None for row in rows], color=BLUE),
        dots(
            "infeasible",
            [None if row.feasible else row.cost for row in rows],
            color=RED,
            symbol="x",
        ),
    ]
    return figure(
        traces,
        22 * len(rows) + 100,
        xaxis=axis("cost"),
        yaxis=rows_axis([row.variant for row in rows]),
    )


def _mismatches(study: Study) -> Iterator[tuple[str, Figure]]:
    rows, length = (
        [row for row in study.rows if row.agreeing],
        study.source.case.problem.system.network.units.length,
    )
    panels = (
        ("Mismatch of flows", "flow_mismatch", FLOW_TOLERANCE, "share of the mean flow", 1.0),
        ("Mismatch of heads", "head_mismatch", HEAD_TOLERANCE, length.name, length.si),
    )
    for caption, key, tolerance, unit, size in panels if rows else ():
        traces = [
            line(
                row.variant,
                range(1, len(row.agreeing) + 1),
                (getattr(each, key) / size for each in row.agreeing),
                colour(k),
            )
            for k, row in enumerate(rows)
        ]
        axes = {
            "xaxis": axis("iteration", dtick=1),
            "yaxis": axis(unit, type="log", dtick="D2", tickformat="~g"),
        }
        yield caption, figure(traces, 380, legend={}, shapes=[limit(tolerance / size)], **axes)
