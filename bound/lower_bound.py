"""A lower bound on the cost of a day, and its gap to a verified schedule."""

import math
from dataclasses import dataclass

from consigne.scenarios.verdict import Verdict
from consigne.scenarios.verification import Verified

_NO_GAP = 2.5e-4  # relative: a gap that the tolerances on cost account for


@dataclass(frozen=True)
class LowerBound:
    cost: float | None = None  # that no feasible schedule goes under
    assumptions: tuple[str, ...] = ()
    reason: str | None = None  # why it has no cost, or why that cost is not proved
    impossible: bool = False  # no schedule is feasible
    failed: bool = False  # through a fault of ours
    found: Verified | None = None  # the cheapest schedule that its own search came upon

    def gap(self, cost: float) -> float | None:
        """Return the share of a cost that lies over the bound, or None if there is no share."""
        if self.cost is None or (cost == 0 and self.cost < 0):
            return None
        return (cost - self.cost) / abs(cost) if cost else 0.0

    def is_met(self, cost: float, gap: float = _NO_GAP) -> bool:
        found = self.gap(cost) if math.isfinite(cost) else None
        return found is not None and found <= gap

    def beside(self, verdict: Verdict) -> "LowerBound":
        """Return this bound, or withdraw it if a verified schedule shows that it is wrong."""
        is_over = self.cost is not None and self.cost > verdict.cost
        if not (verdict.feasible and (is_over or self.impossible)):
            return self
        claim = f"came to {self.cost:,.6g}" if is_over else "found the day impossible"
        reason = f"It {claim}, but EPANET verified a schedule that costs {verdict.cost:,.6g}."
        if is_over and self.reason:  # an assumption is known to be broken
            return LowerBound(assumptions=self.assumptions, reason=f"{reason} {self.reason}")
        return LowerBound(assumptions=self.assumptions, reason=reason, failed=True)
