"""Ranking measurements that vary from seed to seed, so that noise makes ties and not winners."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

_SAME = 1e-4  # a relative difference that is no more than the replay's own error


@dataclass(frozen=True)
class Sample:
    """One measure over the seeds. Less is better, and a run that never got there is infinite."""

    values: tuple[float, ...]

    @property
    def median(self) -> float:
        """Return the median. Of an even count it is the worse middle value, which a run gave."""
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


def noise(samples: Sequence[Sample]) -> float:
    """Return the median range between the seeds of one variant, or infinity for one seed."""
    if all(len(each.values) < 2 for each in samples):
        return math.inf
    ranges = [s.high - s.low for s in samples if len(s.values) > 1 and math.isfinite(s.high)]
    return statistics.median(ranges) if ranges else 0.0


def beats(ours: Sample, theirs: Sample, noise: float) -> bool:
    """Tell whether all our values are under all theirs, and our median by more than the noise."""
    if ours.high >= theirs.low or min(len(ours.values), len(theirs.values)) < 2:
        return False
    return theirs.median - ours.median > max(noise, _SAME * abs(ours.median))


def ranks(samples: Sequence[Sample]) -> list[int]:
    """Rank each sample one after the count of those that beat it, so that ties share a rank."""
    usual = noise(samples)
    return [1 + sum(beats(other, each, usual) for other in samples) for each in samples]
