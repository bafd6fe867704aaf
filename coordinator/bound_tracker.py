"""How the outer loop and the lower bound inform each other, if a bound is wanted."""

from typing import TYPE_CHECKING

from consigne.bound.lower_bound import LowerBound
from consigne.coordinator.budget import Budget
from consigne.coordinator.messages import GAP_REACHED, IMPOSSIBLE, OPTIMAL, Job
from consigne.coordinator.recovery.recovery import Recovery
from consigne.scenarios.verification import Verified

if TYPE_CHECKING:
    from consigne.bound.background import Bounding


class BoundTracker:
    """A context, within which the bound is worked on in the background."""

    def __init__(self, job: Job, budget: Budget, recovery: Recovery) -> None:
        self._job, self._budget, self._recovery = job, budget, recovery
        self._bounding: Bounding | None = None
        self._offered: Verified | None = None
        self.bound: LowerBound | None = job.start.bound  # as it was last taken in

    def __enter__(self) -> "BoundTracker":
        if self._job.bound_problem:
            from consigne.bound.background import Bounding  # it is slow to import

            by_clock, end = self._budget.by_clock, self._budget.search_end
            self._bounding = Bounding(self._job.bound_problem, by_clock, end, self.bound)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bounding:
            self._bounding.close()

    @property
    def stop_reason(self) -> str | None:
        verdict, gap = self._recovery.incumbent.verdict, self._job.settings.gap
        if not self.bound:
            return None
        bound = self.bound.beside(verdict)
        if not verdict.feasible:
            return IMPOSSIBLE if bound.impossible else None
        if bound.is_met(verdict.cost) and not bound.reason:
            return OPTIMAL
        return GAP_REACHED if gap is not None and bound.is_met(verdict.cost, gap / 100) else None

    def start_iteration(self) -> None:
        if self._bounding:
            self._bounding.go_on(self._recovery.incumbent.verified)

    def end_iteration(self) -> None:
        if self._bounding:
            self._bounding.catch_up()
            self._take_in(self._bounding.latest)

    def goes_on(self) -> bool:
        """Wait for the bound's next round after the search, and say whether there was one."""
        if not self._bounding:
            return False
        if not self._bounding.has_begun:  # no iteration was needed
            self.start_iteration()
        self.end_iteration()
        if self.stop_reason or not self._budget.by_clock:
            return False
        self.start_iteration()
        has_news = self._bounding.has_news()
        self._take_in(self._bounding.latest)
        return has_news

    def _take_in(self, bound: LowerBound) -> None:
        """Keep a bound, and offer to the recovery any new schedule that came with it."""
        self.bound = bound
        if bound.found and bound.found is not self._offered:
            self._offered = bound.found
            self._recovery.offer(bound.found.schedule)
