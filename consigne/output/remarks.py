"""What stands beside a verdict: the caveats on a feasible one, and advice on a failure."""

import re
from collections.abc import Iterator

from consigne.output.documents import Document
from consigne.preparation import Input
from hydraulics.errors import listed

_NEAR_EMPTY = 0.05  # of a tank's range: about what a level gauge may be out by
_HIGHER_PEAK = 0.01  # of the own operation's, under which the two are alike
_WORK = {"time limit": "--time-limit", "iterations done": "--iterations"}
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
    "under its least flow": "That --min-flow may be more than the link can always carry.",
    "over its greatest flow": "That --max-flow may be too low for the water that is needed.",
    "fills to its top": "If that tank may fill, give --allow-full. If not, try a shorter --step.",
    "spills": "A shorter --step lets a pump stop before that tank is full.",
}


def remarks(result: Document, source: Input) -> Document:
    if result["feasible"]:
        return {"caveats": list(_caveats(result, source)), "advice": []}
    if "checked" in result:
        return {"caveats": [], "advice": []}
    advice = list(_advice(result, source))
    if not (advice or result["causes"]) and (flag := _WORK.get(result["stop_reason"])):
        advice = [f"The search was cut short, so it may find a schedule with a higher {flag}."]
    return {"caveats": [], "advice": advice}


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
    options, own = source.options, result["baseline"]

    def breaks(operation: Document, words: str) -> bool:
        return any(re.search(words, text) for text in operation["violations"])

    yield from (cure for words, cure in _CURES.items() if breaks(result, words))
    if options.out_of_service and breaks(result, "empty|cut off|under its end"):
        yield "Too little may be left to pump with while --out-of-service holds."
    if options.end_level == "start" and all(
        breaks(x, "under its end level") for x in (result, own)
    ):
        yield (
            "The file's own operation ends low too. To ask no more than it leaves, give "
            "--end-level own."
        )
    on_switching = ("max_starts", "station_starts", "min_run", "min_rest")
    switching = [x for x in on_switching if getattr(options, x) not in (None, ())]
    if switching and not result["causes"]:
        flags = " or ".join(f"--{name.replace('_', '-')}" for name in switching)
        yield f"The pumps may need to switch more often than {flags} allows."
    elif own["feasible"] and not options.out_of_service:
        yield (
            "The file's own operation is feasible, and can switch at any moment: keep it, or try "
            "a shorter --step."
        )
