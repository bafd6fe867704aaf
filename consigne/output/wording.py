"""The wording of a result, which the summary and the report share."""

from collections.abc import Iterator

from consigne.output.documents import Document
from coordinator.messages import OPTIMAL

_SAME = 1e-6  # relative difference of costs


def headline(result: Document) -> str:
    if "checked" in result:
        subject = result["checked"] or "The file's own operation"
        return f"{subject} is {'feasible' if result['feasible'] else 'infeasible'} in EPANET"
    if result["feasible"]:
        return "Feasible schedule, confirmed by EPANET"
    return "No feasible schedule was found"


def tariff_line(read: Document) -> str:
    currency, unit = read["currency"], read["unit"]
    given = unit.replace("c/", "cents or pence per ") if "c/" in unit else f"per {unit}"
    when = f"for {read['date']}" if read["date"] else "the same every day"
    extent = f"{read['lowest']:.4g} to {read['highest']:.4g}" + f" {currency}" * bool(currency)
    line = f"Prices: '{read['column']}' in {read['file']}, read as {given}, {when}: {extent} a kWh."
    return " ".join([line, *["It names no currency."] * (not currency), *read["notes"]])


def horizon_line(result: Document) -> str:
    day = f" on {result['date']}" if result["date"] else ""
    zone = f" ({result['timezone']})" if result["timezone"] else ""
    line = f"It covers {result['hours']:g} h from {result['start_clock']}{day}{zone}."
    if "checked" in result:
        return f"{line} Times are by the clock."
    return f"{line} Times are by the clock, but those of schedule.csv are elapsed."


def operations(result: Document) -> list[tuple[str, Document]]:
    both = [("Schedule", result), ("File's own operation", result["baseline"])]
    return both if result.get("checked", True) else both[1:]


def comparison(result: Document) -> Iterator[str]:
    if not result.get("checked", True):
        return
    own, saving = result["baseline"], result["saving"]
    hurried = result.get("stop_reason") not in ("no further gain", OPTIMAL)
    share = f" ({abs(saving) / own['cost']:.1%})" if own["cost"] > 0 else ""
    if not result["feasible"]:
        yield "No saving is claimed for an infeasible schedule."
    elif saving > _SAME * abs(own["cost"]):
        yield f"Saving: {saving:,.2f}{share}."
    elif own["feasible"] and "checked" not in result:
        yield (
            "Nothing cheaper than the file's own operation was found, and it is feasible: keep it"
            + (", or give the search more time with --time-limit." if hurried else ".")
        )
    else:
        yield (
            f"No saving: the schedule costs {-saving:,.2f}{share} more than the file's own "
            "operation."
        )
    volume, lead = result["units"]["volume"], result["storage_change"] - own["storage_change"]
    if result["feasible"] and round(lead):
        yield (
            f"That counts {abs(lead * result['water_value']):,.2f} for the {abs(lead):,.0f} "
            f"{volume} {'more' if lead > 0 else 'less'} that the schedule leaves in store, at the "
            "mean cost of water."
        )
    if not own["feasible"]:
        others = len(own["violations"]) - 1
        yield (
            f"The file's own operation is infeasible: {own['violations'][0]}"
            + f", and {others} more" * (others > 0)
            + "."
        )


def how_it_ran(result: Document) -> str:
    if "checked" in result:
        return f"Replayed at steps of {result['step_minutes']} min."
    parts, count = len(result["subnetworks"]), len(result["iterations"])
    how = f"Method {result['method']}"
    if parts > 1:
        agreed = "converged" if result["converged"] else "did not converge"
        how += (
            f", {parts} parts, {result['scheme']}, {result['executor']}; the coordination {agreed}"
        )
    return (
        f"{how}. {count} iteration{'s' * (count != 1)} in {result['seconds']:.1f} s; stopped: "
        f"{result['stop_reason']}."
    )
