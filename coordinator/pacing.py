"""How much work each iteration gets, and when the iterations are over.

Work is counted in the seconds of `Stepper.effort`, which come from the network's size. So a fixed
number of iterations is the same work on any machine; only without one does the clock have a say.
"""

from dataclasses import dataclass, field

from hydraulics.steppers import stepper_for
from hydraulics.system import System

_GROWTH = 1.6
_FIRST, _USUAL_MOST = 0.1, 2.0
_FIRST_ROWS, _USUAL_ROWS = 40, 400  # of the whole network's hydraulics at each step
_FIRST_APPETITE, _FIRST_SHARE_OF_TIME = 0.15, 1 / 60
_SHARE_OF_TIME = 1 / 60  # of all cores: the most for one iteration, if more than the usual
_PATIENCE = 12  # iterations at full effort without a gain
_POLISH_SHARE = 0.12  # of the time
_MENDING_ROWS, _MENDING_SHARE = 700, 0.4  # the polish's due in a short run; the most of the time
_POLISH_EFFORT = 0.5  # of the last iteration's, for each iteration of fixed work


def least_effort(system: System) -> float:
    """That is worth an iteration, however the network is cut."""
    return max(_FIRST, _FIRST_ROWS * stepper_for(system).effort * system.clock.steps)


@dataclass
class Pacing:
    row: float  # the effort of taking one state through the whole horizon
    appetite: float  # the effort of a sweep at a middling resolution
    iterations: int | None
    fixed: float | None  # the effort of every iteration, if the user gives it
    cores: int = 1
    seconds: float = 0.0  # that there were at the start
    done: int = 0
    idle: int = 0  # iterations at full effort since the last gain
    spent: float = 0.0
    _timings: list[tuple[float, float]] = field(default_factory=list)  # (effort, seconds)

    @property
    def _first(self) -> float:
        coarse = _FIRST_APPETITE * self.appetite
        if not self.iterations:
            coarse = min(coarse, _FIRST_SHARE_OF_TIME * self.seconds)
        return self.fixed or max(_FIRST, _FIRST_ROWS * self.row, coarse)

    @property
    def _most(self) -> float:
        usual = max(_USUAL_MOST, _USUAL_ROWS * self.row, self._first)
        by_clock = 0 if self.iterations else _SHARE_OF_TIME * self.seconds * self.cores
        return self.fixed or max(usual, by_clock)

    @property
    def reserve(self) -> float:
        """The seconds kept for polishing."""
        usual = _POLISH_SHARE * self.seconds if self.seconds < float("inf") else 0.0
        return max(usual, self.firm_reserve)

    @property
    def firm_reserve(self) -> float:
        """Those that no recovery may take: the polish mends a rough first schedule soonest."""
        return min(_MENDING_ROWS * self.row, _MENDING_SHARE * self.seconds)

    @property
    def polish_effort(self) -> float:
        return _POLISH_EFFORT * self.spent if self.iterations else float("inf")

    def effort(self, left: float) -> float:
        """For the next iteration's sweep, and again for its recovery."""
        planned = min(self._first * _GROWTH ** min(self.done, 50), self._most)
        if self.iterations or not self._timings:
            return planned
        effort, seconds = self._timings[-1]
        # Early iterations must leave time for several more: the predictions are still poor.
        affordable = effort / seconds * (left - self.reserve) / max(1.2, 8 - self.done)
        return max(min(planned, affordable), self._first)

    def record(self, effort: float, seconds: float, gained: bool) -> None:
        self._timings.append((effort, seconds))
        self.done, self.spent = self.done + 1, self.spent + effort
        self.idle = 0 if gained else self.idle + (effort >= self._most)

    def stop_reason(self, left: float) -> str | None:
        if self.iterations:
            return "iterations done" if self.done >= self.iterations else None
        if self.idle >= _PATIENCE:
            return "no further gain"
        shortest = min(seconds for _, seconds in self._timings)
        needed = (1.2 if self.done > 1 else 0.6) * shortest  # the first has most to mend
        return "time limit" if left - self.reserve < needed else None
