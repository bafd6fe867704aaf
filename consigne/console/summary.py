"""The summary of a result, for standard output."""

from consigne.console.terminal import Page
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

_VERDICTS = {True: "yes", False: "no", None: "not known"}


def print_summary(page: Page, result: Document) -> None:
    volume = result["units"]["volume"]
    if result["feasible"]:
        page.line(f"{headline(result)}. Cost: {result['cost']:,.2f}", "bold green")
        if "lower_bound" in result:
            page.line(bound_line(result["lower_bound"]), "bold")
        for caveat in result["caveats"]:
            page.line(f"  - {caveat}", "yellow")
    else:
        subject = "It" if "checked" in result else "The least violating one"
        page.line(f"{headline(result)}. {subject} breaks these limits:", "bold red")
        for violation in violation_lines(result):
            page.line(f"  - {violation}")
        if "lower_bound" in result:
            page.line(bound_line(result["lower_bound"]), "bold")
        for cause in result["causes"]:
            page.line(cause, "bold")
        for advice in result["advice"]:
            page.line(advice)
    page.line()
    page.table(
        ("", "Cost", "kWh", f"Storage at the end ({volume})", "Feasible"),
        [
            (
                name,
                _figure(r["cost"], ",.2f"),
                _figure(r["energy_kwh"], ",.0f"),
                _figure(r["storage_change"], "+,.0f"),
                "yes, with no margin" if r["no_margin"] else _VERDICTS[r["feasible"]],
            )
            for name, r in operations(result)
        ],
        numbers=(1, 2, 3),
    )
    if len(result["costs"]) > 1 and result["cost"] is not None:
        shares = (f"{name.replace('_', ' ')} {cost:,.2f}" for name, cost in result["costs"].items())
        page.line(f"Of that cost: {', '.join(shares)}.")
    for line in filter(None, (" ".join(comparison(result)), *stress_lines(result))):
        page.line(line)
    for line in (*map(tariff_line, result["tariffs"]), horizon_line(result)):
        page.line(line)
    if result["cost"] is not None:
        page.line()
        _pumps(page, result)
    for warning in (*result["warnings"], *result["incidents"]):
        page.line(f"Warning: {warning}", "yellow")
    for note in result["notes"]:
        page.line(f"Note: {note}")
    page.line(how_it_ran(result))
    for line in coordination_lines(result):
        page.line(line)


def _pumps(page: Page, result: Document) -> None:
    rows = [
        (
            p["id"],
            f"{p['hours']:.4g}",
            str(p["starts"]),
            f"{p['energy_kwh']:,.1f}",
            f"{p['cost']:,.2f}",
        )
        for p in result["pumps"]
    ]
    page.table(("Pump", "Hours", "Starts", "kWh", "Cost"), rows, numbers=(1, 2, 3, 4))


def _figure(value: float | None, form: str) -> str:
    return "not measured" if value is None else format(value, form)
