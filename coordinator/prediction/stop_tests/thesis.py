"""The thesis's stop test (III-3-2 iv): answers match predictions, and the cost is steady."""

from collections.abc import Sequence

from consigne.coordinator.prediction.variables import Mismatch, SweepRecord

FLOW_TOLERANCE = 0.10  # of an interface's mean flow
HEAD_TOLERANCE = 0.5  # m
PRICE_TOLERANCE = 0.10  # of an interface's mean price of water
COST_TOLERANCE = 0.01  # of the parts' cost, from one sweep to the next


def passes(history: Sequence[SweepRecord]) -> bool:
    if len(history) < 2:
        return False
    before, last = history[-2:]
    steady = abs(last.cost - before.cost) <= COST_TOLERANCE * abs(last.cost)
    return steady and in_tolerances(last.mismatch) <= 1


def in_tolerances(mismatch: Mismatch) -> float:
    """Return the largest of the three mismatches, each as a multiple of its tolerance."""
    return max(
        mismatch.flow / FLOW_TOLERANCE,
        mismatch.head / HEAD_TOLERANCE,
        mismatch.price / PRICE_TOLERANCE,
    )
