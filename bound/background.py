"""The lower bound, worked out in a thread beside the search. Its tasks go to the same pool."""

import contextvars
import math
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from consigne.bound.lower_bound import LowerBound
from consigne.bound.rounds import Rounds
from consigne.bound.tuning import TUNING
from consigne.runtime.allowance import Allowance, OutOfTime
from consigne.runtime.errors import describe
from consigne.runtime.timesheet import timed
from consigne.scenarios.problem import Problem
from consigne.scenarios.verification import Verified


@dataclass(frozen=True)
class _Revocable(Allowance):
    revoked: threading.Event = field(default_factory=threading.Event)

    @property
    def left(self) -> float:
        return 0.0 if self.revoked.is_set() else super().left


class Bounding:
    """Runs the bound's rounds: freely by the clock, or in step with fixed iterations."""

    def __init__(
        self, problem: Problem, by_clock: bool, end: float, known: LowerBound | None
    ) -> None:
        """Prepare to work until `end`. `known` is from an earlier search of the same problem."""
        self._known = self.latest = known or LowerBound()
        self._by_clock, self._allowance = by_clock, _Revocable(end=end)
        self._rounds = Rounds(problem, self._allowance)
        self._bounds, self._context = self._rounds.rounds(), contextvars.copy_context()
        self._thread, self._news = ThreadPoolExecutor(1, "bound"), threading.Event()
        self._work: Future[None] | None = None
        self._granted, self._is_done = 0.0, False

    @property
    def has_begun(self) -> bool:
        return self._work is not None

    def go_on(self, incumbent: Verified) -> None:
        """Grant the bound the work of one more iteration."""
        if incumbent.verdict.feasible:
            self._rounds.incumbent = incumbent
        self._granted += math.inf if self._by_clock else TUNING.iteration_effort
        self._work = self._thread.submit(self._context.run, self._run)

    def catch_up(self) -> None:
        """With fixed work, wait until the work that was granted is done."""
        if self._work and not self._by_clock:
            self._work.result()

    def has_news(self) -> bool:
        """Wait for the end of a round. Return False at once if no more rounds will end."""
        self._news.clear()
        if self._is_done or self._allowance.is_over:
            return False
        self._news.wait(min(self._allowance.left, threading.TIMEOUT_MAX))
        return True

    def close(self) -> None:
        self._allowance.revoked.set()
        self._thread.shutdown(cancel_futures=True)

    def _run(self) -> None:
        while not self._is_done and self._rounds.effort < self._granted:
            try:
                self._allowance.require_time()
                with timed("lower bound"):
                    self.latest = self._higher(next(self._bounds))
            except (StopIteration, OutOfTime):
                self._is_done = True
            except Exception as error:  # the search goes on, and its result is not lost
                self.latest, self._is_done = LowerBound(reason=describe(error), failed=True), True
            self._news.set()

    def _higher(self, new: LowerBound) -> LowerBound:
        """Return the higher of a new bound and the known one, with the new one's findings."""
        known = self._known
        if new.cost is None or known.cost is None or new.cost >= known.cost:
            return new
        return replace(known, found=new.found, reason=new.reason or known.reason)
