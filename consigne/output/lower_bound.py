"""The lower bound, as `result.json` holds it and as a person reads it."""

from typing import Any

from coordinator.messages import LowerBound
from scenarios.model.verdict import Verdict

Entry = dict[str, Any]
_ROBUST = "It ignores --robust, so the gap includes what robustness costs."


def bound_entry(bound: LowerBound | None, verdict: Verdict, robust: bool) -> Entry:
    """Of the schedule that is returned, which has this verdict."""
    bound = (bound or LowerBound()).beside(verdict)
    cost = verdict.cost if verdict.feasible else None
    unfinished = "The run ended before the first bound was ready." if bound.cost is None else None
    return {
        "cost": bound.cost,
        "gap": None if cost is None else bound.gap(cost),
        "optimal": cost is not None and bound.is_met(cost),
        "impossible": bound.impossible,
        "failed": bound.failed,
        "reason": bound.reason or unfinished,
        "assumptions": [*bound.assumptions, *[_ROBUST] * robust],
    }


def bound_line(entry: Entry) -> str:
    if entry["impossible"]:
        return "The lower bound proves that no schedule on these steps is feasible."
    if entry["cost"] is None:
        return f"There is no lower bound. {entry['reason']}"
    least = f"No feasible schedule on these steps costs under {entry['cost']:,.2f}"
    if entry["optimal"]:
        return f"It is optimal. {least}."
    return f"{least}." if entry["gap"] is None else f"{least}: a gap of {entry['gap']:.2%}."
