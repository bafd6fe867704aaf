"""What a run reports as it goes."""

import math
from collections.abc import Callable

from consigne.coordinator.messages import Iteration, Job, Progress
from consigne.output.documents import Document, iteration_entry


class Listener:
    """The base class counts the iterations, and shows nothing."""

    def say(self, message: str) -> None:
        pass

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        self._job, self._count = job, len(job.start.iterations)

    def update(self, progress: Progress) -> None:
        if len(progress.iterations) < self._count:  # a robust search counts from one again
            self._count = 0
        for record in progress.iterations[self._count :]:
            self._count += 1
            self.iteration(self._count, record, progress)

    def iteration(self, number: int, record: Iteration, progress: Progress) -> None:
        pass


class Callback(Listener):
    """A listener that hands each iteration's record to the user's function."""

    def __init__(self, function: Callable[[Document], object] | None) -> None:
        self._function = function
        self.error: Exception | None = None  # that the function raised

    def iteration(self, number: int, record: Iteration, progress: Progress) -> None:
        if not self._function:
            return
        entry = {"iteration": number, "converged": number >= (progress.converged_at or math.inf)}
        try:
            self._function(entry | iteration_entry(record, self._job.problem.system.network.units))
        except Exception as error:
            self.error = error
            raise KeyboardInterrupt from None  # the run ends as it does on Ctrl-C
