"""The work and the time that one stage of a run may use."""

import math
import time
from dataclasses import dataclass


class OutOfTime(Exception):
    """A stage could not finish in its time, and has nothing to show."""


@dataclass(frozen=True)
class Allowance:
    """The effort and the deadline of a stage.

    A stage sizes its work by `effort` alone, and looks at the clock only to stop early.
    """

    effort: float = math.inf  # in the rough seconds of `Stepper.effort`
    end: float = math.inf  # a value of `time.monotonic`

    @staticmethod
    def lasting(seconds: float, effort: float = math.inf) -> "Allowance":
        """Return an allowance that ends after these seconds, by this machine's clock."""
        return Allowance(effort, time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return self.end - time.monotonic()

    @property
    def is_over(self) -> bool:
        return self.left <= 0

    def require_time(self) -> None:
        if self.is_over:
            raise OutOfTime

    def share(self, part: float) -> "Allowance":
        """Return this part of the effort, and of the time that is left."""
        if not part:  # or none of an infinite amount would be NaN
            return Allowance.lasting(0.0, 0.0)
        return Allowance.lasting(part * self.left, part * self.effort)
