"""Ranking measurements that vary from seed to seed, so that noise makes ties and not winners."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

_SAME = 1e-4  # a relative difference that is no more than the replay's own error


@dataclass(frozen=True)
class Spread:
    """One measure over the seeds. Less is better, and a run that never got there is infinite."""

    values: tuple[float, ...]

    @property
    def median(self) -> float:
        """Of an even number it is the worse of the middle two, so that it is one run's own."""
        return statistics.median_high(self.values)

    @property
    def low(self) -> float:
        return min(self.values)

    @property
    def high(self) -> float:
        return max(self.values)

    def text(self, form: str, never: str = "never") -> str:
        median, low, high = (
            format(x, form) if math.isfinite(x) else never
            for x in (self.median, self.low, self.high)
        )
        return median if low == high else f"{median} ({low} to {high})"


def noise(spreads: Sequence[Spread]) -> float:
    """The usual range between the seeds of one variant. One seed cannot show it."""
    if all(len(each.values) < 2 for each in spreads):
        return math.inf
    ranges = [s.high - s.low for s in spreads if len(s.values) > 1 and math.isfinite(s.high)]
    return statistics.median(ranges) if ranges else 0.0


def beats(ours: Spread, theirs: Spread, noise: float) -> bool:
    """Every seed is better than every one of theirs, and the median by more than the noise."""
    if ours.high >= theirs.low or min(len(ours.values), len(theirs.values)) < 2:
        return False
    return theirs.median - ours.median > max(noise, _SAME * abs(ours.median))


def ranks(spreads: Sequence[Spread]) -> list[int]:
    """One more than the number of others that beat it. So all that none beats tie for first."""
    usual = noise(spreads)
    return [1 + sum(beats(other, each, usual) for other in spreads) for each in spreads]
