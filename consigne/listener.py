"""What a run reports as it goes."""

import math
from collections.abc import Callable

from consigne.coordinator.messages import Job, Progress
from consigne.output.documents import Document, iteration_entry


class Listener:
    """The base class ignores every report."""

    def say(self, message: str) -> None:
        pass

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        pass

    def update(self, progress: Progress) -> None:
        pass


class Callback(Listener):
    """It hands each iteration's record to the user's function."""

    def __init__(self, function: Callable[[Document], object] | None) -> None:
        self._function, self._shown = function, 0
        self.error: Exception | None = None  # that the function raised

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        self._units, self._shown = job.problem.system.network.units, len(job.start.iterations)

    def update(self, progress: Progress) -> None:
        if len(progress.iterations) < self._shown:  # a robust search counts from one again
            self._shown = 0
        for record in progress.iterations[self._shown :] if self._function else ():
            self._shown += 1
            try:
                assert self._function
                converged = self._shown >= (progress.converged_at or math.inf)
                entry = {"iteration": self._shown, "converged": converged}
                self._function(entry | iteration_entry(record, self._units))
            except Exception as error:
                self.error = error
                raise KeyboardInterrupt from None  # the run ends as it does on Ctrl-C
