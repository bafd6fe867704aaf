"""A study as `study.csv`, as `study.html`, on the terminal, and as tables for Python."""

import math
from collections.abc import Iterator

from consigne.console.terminal import Page
from consigne.output.documents import Document, iteration_entry
from consigne.pages.page import render
from consigne.pages.printing import figure_files
from consigne.studies.advice import advice
from consigne.studies.candidates import Candidate
from consigne.studies.comparison import NOT_RUN, Comparison, Row
from consigne.studies.figures import Figures
from consigne.tables.columns import table_bytes

FILE_NAMES, FORMAT_VERSION = ("study.csv", "study.html"), 1
_COLUMNS = (
    *("factor", "variant", "method", "parts", "cuts", "cost", "cost_before_polish", "feasible"),
    *("converged", "converged_at", "iterations", "equal_work", "seconds", "predicted_ratio"),
    *("observed_ratio", "command", "error", "format_version", "seeds", "feasible_seeds"),
    *("cost_min", "cost_max", "cost_rank", "converged_at_min", "converged_at_max"),
    *("convergence_rank", "work", "work_min", "work_max", "work_rank"),
    *("assembled_cost", "assembled_cost_min", "assembled_cost_max", "assembled_rank", "dual_value"),
)
_HEADER = (
    *("Variant", "Parts", "Cost", "Rank", "Assembled", "Rank"),
    *("Converged at", "Rank", "Within 1 % at", "Rank", "s", "|P1/P2|", "Observed"),
)
_HEADER_OF_CUTS = (
    *("Cut links", "Run as", "Parts", "Interfaces", "Largest part's work"),
    *("|P1/P2|", "From the other sides"),
)
_HUGE = 1000  # a ratio past which one side cannot hold the head at all


def study_files(study: Comparison) -> dict[str, bytes]:
    figures = Figures.of(study)
    page = render(
        "study.html",
        study=study,
        advice=advice(study),
        header=_HEADER,
        cells=lambda row: _cells(study, row),
        cut_header=_HEADER_OF_CUTS,
        cut_cells=lambda cut: _cut_cells(study, cut),
        ratio=_ratio,
        figures=figures,
    )
    files = dict(zip(FILE_NAMES, (study_csv(study), page), strict=True))
    for name, caption, figure in figures.named():
        files |= figure_files(name, caption, figure)
    return files


def study_csv(study: Comparison) -> bytes:
    entries = (_variant_entry(study, row) for row in study.rows)
    return table_bytes(_COLUMNS, (map(_cell, entry.values()) for entry in entries))


def study_tables(study: Comparison) -> dict[str, list[Document]]:
    units, runs, iterations = study.system.network.units, [], []
    for row in study.measured:
        for run in row.runs:
            found, seed = run.record, run.options.get("seed", study.source.options.seed)
            own = {"variant": row.name, "seed": seed}
            names = ("cost", "feasible", "converged_at", "seconds")
            figures = {name: run.last(name) for name in ("assembled_cost", "dual_value")}
            runs.append(own | {name: getattr(found, name) for name in names} | figures)
            iterations += [
                own | {"iteration": k} | iteration_entry(record, units)
                for k, record in enumerate(found.iterations, 1)
            ]
    return {
        "variants": [_variant_entry(study, row) for row in study.rows],
        "runs": runs,
        "iterations": iterations,
        "cuts": list(_cut_entries(study)),
    }


def print_study(page: Page, study: Comparison) -> None:
    if study.cuts:
        cuts = (_cut_cells(study, cut) for cut in study.cuts)
        page.table(_HEADER_OF_CUTS, cuts, numbers=range(2, 7))
    rows = (_cells(study, row) for row in study.measured)
    page.table(_HEADER, rows, numbers=range(1, 13))
    for row in study.rows:
        if row.error not in ("", NOT_RUN):
            page.line(f"{row.name}: {row.error}", "yellow")
    page.line(study.description)
    page.line("Each figure is the median, with the range of the seeds. Ties share a rank.")
    page.line()
    found = advice(study)
    for sentence in found.sentences:
        page.line(sentence, "bold" if found.row else "bold red")
    if found.row:
        page.line("To repeat its median run:")
        page.command(found.row.median_run.command)


def _cells(study: Comparison, row: Row) -> list[str]:
    entry, ranks = _variant_entry(study, row), study.ranks[row.name]
    return [
        row.name if row.equal_work else f"{row.name} (cut short)",
        str(entry["parts"]),
        row.costs.text(",.2f", "infeasible"),
        str(ranks.cost),
        row.assembled_costs.text(",.2f", "none"),
        str(ranks.assembled),
        row.convergence.text(".0f") if row.variant.cuts else "",
        str(ranks.convergence or ""),
        study.work(row).text(".0f"),
        str(ranks.work),
        f"{entry['seconds']:.1f}",
        _ratio(entry["predicted_ratio"]),
        _ratio(entry["observed_ratio"]),
    ]


def _cut_cells(study: Comparison, cut: Candidate) -> list[str]:
    others = [side.other_ratio for side in cut.sides if side.other_ratio is not None]
    return [
        ", ".join(cut.cuts),
        _run_as(study, cut),
        str(len(cut.partition.parts)),
        str(len(cut.sides)),
        f"{cut.largest_share:.0%}",
        _ratio(cut.ratio),
        _ratio(max(others, default=None)),
    ]


def _run_as(study: Comparison, cut: Candidate) -> str:
    return next((row.name for row in study.rows if set(row.variant.cuts) == set(cut.cuts)), "")


def _ratio(value: float | None) -> str:
    return "" if value is None else f"over {_HUGE:,}" if value > _HUGE else f"{value:.2f}"


def _variant_entry(study: Comparison, row: Row) -> Document:
    variant = row.variant
    entry: Document = dict.fromkeys(_COLUMNS) | {"feasible": False, "equal_work": False}
    entry |= {"factor": variant.factor, "variant": row.name, "error": row.error}
    entry |= {"format_version": FORMAT_VERSION, "seeds": len(row.runs)}
    if not (row.runs and variant.decomposition):
        return entry
    found, ranks = row.median_run.record, study.ranks[row.name]
    samples = {
        "converged_at": row.convergence,
        "cost": row.costs,
        "assembled_cost": row.assembled_costs,
        "work": study.work(row),
    }
    for name, each in samples.items():
        figures = {name: each.median, f"{name}_min": each.low, f"{name}_max": each.high}
        entry |= {key: value for key, value in figures.items() if math.isfinite(value)}
    return entry | {
        "method": variant.decomposition.method,
        "parts": len(variant.decomposition.partition.parts),
        "cuts": " ".join(variant.cuts),
        "cost": found.cost,
        "cost_before_polish": found.iterations[-1].best_cost if found.iterations else None,
        "feasible": found.feasible,
        "converged": math.isfinite(row.convergence.median) if variant.cuts else None,
        "iterations": len(found.iterations),
        "equal_work": row.equal_work,
        "seconds": found.seconds,
        "predicted_ratio": variant.ratio,
        "observed_ratio": row.observed_ratio,
        "command": row.median_run.command,
        "feasible_seeds": sum(run.record.feasible for run in row.runs),
        "cost_rank": ranks.cost,
        "convergence_rank": ranks.convergence,
        "work_rank": ranks.work,
        "assembled_rank": ranks.assembled,
        "dual_value": row.median_run.last("dual_value"),
    }


def _cut_entries(study: Comparison) -> Iterator[Document]:
    """Yield an entry for each interface of each cut."""
    for number, cut in enumerate(study.cuts, 1):
        for side in cut.sides:
            yield {
                "candidate": number,
                "variant": _run_as(study, cut),
                "parts": len(cut.partition.parts),
                "largest_share": cut.largest_share,
                "links": " ".join(side.links),
                "pressure_from": side.node,
                "predicted_ratio": side.ratio,
                "other_side_ratio": side.other_ratio,
            }


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return round(value, 4) if isinstance(value, float) else value
