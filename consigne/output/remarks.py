"""What stands beside a verdict: the caveats on a feasible one, and advice on a failure."""

import re
from collections.abc import Iterator

from consigne.output.documents import Document
from consigne.preparation import Input
from hydraulics.errors import listed

_NEAR_EMPTY = 0.05  # of a tank's range: about what a level gauge may be out by
_HIGHER_PEAK = 0.01  # of the own operation's, under which the two are alike
# The words of a violation, and what may mend it.
_CURES = {
    "time limit": "EPANET needs longer to replay this model: raise --time-limit.",
    "under its minimum of .*(m|psi|kPa|bar|ft)$": (
        "Check that junction's elevation. If a lower pressure is acceptable there, give it with "
        "--min-pressure JUNCTION=P."
    ),
    "over its maximum": "If a higher pressure is acceptable there, give --max-pressure JUNCTION=P.",
    "under its reserve": "If less will do in that tank, give --reserve TANK=LEVEL.",
    "over its cap": "That --power-cap may be too low for the water that is needed.",
    "fills to its top": "If that tank may fill, give --allow-full. If not, try a shorter --step.",
    "spills": "A shorter --step lets a pump stop before that tank is full.",
}


def remarks(result: Document, source: Input) -> Document:
    if result["feasible"]:
        return {"caveats": list(_caveats(result, source)), "advice": []}
    return {"caveats": [], "advice": [] if "checked" in result else list(_advice(result, source))}


def _caveats(result: Document, source: Input) -> Iterator[str]:
    units, clock = result["units"], source.case.problem.system.clock
    if excused := list(result["relaxed_pressures"]):
        yield (
            f"{len(excused)} junction{'s are' if excused[1:] else ' is'} excused from the minimum "
            f"pressure, which the file's own operation misses too: {listed(excused)}."
        )
    if (fine := result["holds"]["step_60s"])["feasible"] is None:
        yield "It was not replayed at a 60 s hydraulic step, for lack of time."
    elif not fine["feasible"]:
        cure = " --robust looks for a schedule that holds." * ("checked" not in result)
        yield f"It fails at a 60 s hydraulic step: {fine['violations'][0]}.{cure}"
    low = [
        f"{tank['id']} ({tank['lowest'] - tank['min_level']:.2f} {units['length']} left at "
        f"{clock.text(tank['lowest_seconds'])})"
        for tank in result["tanks"]
        if tank["lowest"] - tank["min_level"]
        < _NEAR_EMPTY * (tank["max_level"] - tank["min_level"])
    ]
    if low:
        cure = " --reserve 20% would keep a fifth in hand." * ("checked" not in result)
        yield f"{'Tanks come' if low[1:] else 'A tank comes'} near empty: {listed(low)}.{cure}"
    if result["peak_kw"] > (1 + _HIGHER_PEAK) * (own := result["baseline"]["peak_kw"]) > 0:
        cure = " If the peak is billed, give --demand-charge or --power-cap."
        cure *= "checked" not in result and "demand_charge" not in result["costs"]
        yield (
            f"Its peak is {result['peak_kw']:,.1f} kW, against {own:,.1f} kW under the file's own "
            f"operation.{cure}"
        )


def _advice(result: Document, source: Input) -> Iterator[str]:
    """More time is advised only if the search was short of it, and no cause is known."""
    options, violations, own = source.options, result["violations"], result["baseline"]
    yield from (
        cure for words, cure in _CURES.items() if any(re.search(words, x) for x in violations)
    )
    ends_low = [
        any("under its end level" in x for x in each["violations"]) for each in (result, own)
    ]
    if all(ends_low) and options.end_level == "start":
        yield (
            "The file's own operation ends low too. To ask no more than it leaves, give "
            "--end-level own."
        )
    if result["causes"]:
        return
    switching = [
        name
        for name in ("max_starts", "min_run", "min_rest")
        if getattr(options, name) not in (None, ())
    ]
    if switching:
        flags = " or ".join(f"--{name.replace('_', '-')}" for name in switching)
        yield f"The pumps may need to switch more often than {flags} allows."
    elif own["feasible"]:
        yield (
            "The file's own operation is feasible, and can switch at any moment: keep it, or try "
            "a shorter --step."
        )
    if result["stop_reason"] in ("time limit", "iterations done"):
        flag = "--time-limit" if result["stop_reason"] == "time limit" else "--iterations"
        yield f"The search was cut short, so it may find one with a higher {flag}."
