"""Whether a schedule still holds at a fine hydraulic step, and at another demand."""

from collections.abc import Iterator, Sequence

from consigne.output.documents import Document
from hydraulics.epanet.recording import Replay
from hydraulics.epanet.replay import OUT_OF_TIME
from scenarios.model.verdict import Verdict
from scenarios.stress import ROBUST, WORDS


def stress_checks(replays: Sequence[tuple[Verdict, Replay]]) -> Document:
    """From those of `stress_replays`. `feasible` is null for one that a deadline cut short."""
    found = {}
    for name, (verdict, run) in zip(WORDS, replays, strict=True):
        late = any(fault.startswith(OUT_OF_TIME) for fault in run.faults)
        found[name] = {
            "feasible": None if late else verdict.feasible,
            "cost": None if late else verdict.cost,
            "violations": [] if late else list(verdict.violations),
        }
    return found


def robust_verdict(plain: Verdict, holds: Document) -> Verdict:
    more = [f"{WORDS[name]}, {text}" for name in ROBUST for text in holds[name]["violations"]]
    return Verdict(plain.cost, (*plain.violations, *more), plain.severity + len(more))


def stress_lines(result: Document) -> Iterator[str]:
    for name, words in WORDS.items():
        if name == "step_60s" and result["caveats"] and not result["holds"][name]["feasible"]:
            continue  # it stands beside the verdict
        each, where = result["holds"][name], words[0].upper() + words[1:]
        if each["feasible"] is None:
            yield f"{where}: not replayed, for lack of time. `consigne check` will do it."
        elif each["feasible"]:
            yield f"{where}, it holds."
        else:
            others = len(each["violations"]) - 1
            more = f", and {others} more" * (others > 0)
            yield f"{where}, it fails: {each['violations'][0]}{more}."
    if (robust := result["robust"]) and result["feasible"] and (plain := robust["plain_cost"]):
        yield (
            f"Robustness cost {(extra := robust['extra_cost']):,.2f} ({extra / abs(plain):.1%})"
            f", over the {plain:,.2f} of the best plain schedule in this run."
        )
