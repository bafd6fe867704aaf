"""The lower bound, as `result.json` holds it."""

from consigne.bound.lower_bound import LowerBound
from consigne.output.formats import Document
from consigne.scenarios.verdict import Verdict

_SAFE = (
    "It is for the problem as modelled, without the margins of a safe plan. So it holds for safe "
    "plans too, and the gap includes what safety costs."
)


def bound_entry(bound: LowerBound | None, verdict: Verdict, safe: bool) -> Document:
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
