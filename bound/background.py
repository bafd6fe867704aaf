"""The lower bound, worked out in a thread beside the search. Its tasks go to the same pool."""

import contextlib
import contextvars
import math
import threading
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
    """By the clock, it runs freely. With fixed work, it keeps in step with the iterations."""

    def __init__(
        self, problem: Problem, by_clock: bool, end: float, known: LowerBound | None
    ) -> None:
        """`end` is its deadline, and `known` is from an earlier search of the same problem."""
        self._known = self.latest = known or LowerBound()
        self._by_clock = by_clock
        self._allowance = _Revocable(end=end)
        self._rounds, self._changed = Rounds(problem, self._allowance), threading.Condition()
        self._granted, self._is_resting, self.is_done = 0.0, True, False
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=(self._run,))
        self._thread.start()

    @property
    def has_begun(self) -> bool:
        return self._granted > 0

    def go_on(self, incumbent: Verified) -> None:
        """Let it work through one more iteration."""
        with self._changed:
            if incumbent.verdict.feasible:
                self._rounds.incumbent = incumbent
            self._granted += math.inf if self._by_clock else TUNING.iteration_effort
            self._is_resting = False
            self._changed.notify_all()

    def catch_up(self) -> None:
        """With fixed work, wait until it has done what it was granted."""
        with self._changed:
            self._changed.wait_for(lambda: self._by_clock or self._is_resting or self.is_done)

    def has_news(self) -> bool:
        """Wait for the end of a round. False if it will do no more, or its time is up."""
        with self._changed:
            if self.is_done or self._is_resting or self._allowance.is_over:
                return False
            self._changed.wait(min(self._allowance.left, threading.TIMEOUT_MAX))
            return True

    def close(self) -> None:
        with self._changed:
            self._allowance.revoked.set()
            self._changed.notify_all()
        self._thread.join()

    def _run(self) -> None:
        try:
            with contextlib.suppress(OutOfTime):
                self._rest()
                rounds = self._rounds.rounds()
                while found := timed("lower bound")(next)(rounds, None):
                    self._publish(found)
                    self._rest()
        except Exception as error:  # the search goes on, and its result is not lost
            self._publish(LowerBound(reason=describe(error), failed=True))
        finally:
            with self._changed:
                self.is_done = True
                self._changed.notify_all()

    def _publish(self, found: LowerBound) -> None:
        with self._changed:
            known = self._known
            is_lower = found.cost is not None and known.cost is not None and found.cost < known.cost
            self.latest = (
                replace(known, found=found.found, reason=found.reason or known.reason)
                if is_lower
                else found
            )
            self._changed.notify_all()

    def _rest(self) -> None:
        with self._changed:
            while self._rounds.effort >= self._granted and not self._allowance.revoked.is_set():
                self._is_resting = True
                self._changed.notify_all()
                self._changed.wait()
        self._allowance.require_time()
