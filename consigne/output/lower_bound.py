"""The lower bound, as `result.json` holds it and as a person reads it."""

from typing import Any

from consigne.bound.lower_bound import LowerBound
from consigne.scenarios.verdict import Verdict

Entry = dict[str, Any]
_SAFE = (
    "It is for the problem as modelled, without the margins of a safe plan. So it holds for safe "
    "plans too, and the gap includes what safety costs."
)


def bound_entry(bound: LowerBound | None, verdict: Verdict, safe: bool) -> Entry:
    """Describe the bound beside the verdict on the schedule that is returned.

    With `safe`, that schedule had to keep more than the bound knows of.
    """
    bound = (bound or LowerBound()).beside(verdict)
    cost = verdict.cost if verdict.feasible else None
    unfinished = "The run ended before the first bound was ready." if bound.cost is None else None
    proved = bound.impossible or (bound.cost is not None and not bound.reason)
    return {
        "cost": bound.cost,
        "gap": None if cost is None else bound.gap(cost),
        "proved": proved,
        "optimal": proved and cost is not None and bound.is_met(cost),
        "impossible": bound.impossible,
        "failed": bound.failed,
        "safe": safe,
        "reason": bound.reason or unfinished,
        "assumptions": [*bound.assumptions, _SAFE] if safe else list(bound.assumptions),
    }


def bound_line(entry: Entry) -> str:
    if entry["impossible"]:
        return "On the lower bound's assumptions, no schedule on these steps is feasible."
    if entry["cost"] is None:
        return f"There is no lower bound. {entry['reason']}"
    least, gap = f"{entry['cost']:,.2f}", ""
    if entry["gap"] is not None:
        gap = f": a gap of {entry['gap']:.2%}"
        if entry["safe"] and not entry["optimal"]:
            gap += ", which includes what safety costs"
    if not entry["proved"]:
        return (
            f"The lower bound is not proved, and is an estimate of {least}{gap}. {entry['reason']}"
        )
    kind = "schedule that is feasible as modelled" if entry["safe"] else "feasible schedule"
    claim = f"On the bound's assumptions, no {kind} on these steps costs under {least}{gap}."
    return f"It is optimal. {claim}" if entry["optimal"] else claim
