"""Driving jobs to their end, in this process or on Ray."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from consigne.coordinator.budget import Budget
from consigne.coordinator.execution.inline import attempt, run_inline
from consigne.coordinator.execution.messages import Order, Report
from consigne.coordinator.execution.on_ray.handle import RayHandle, RayLost
from consigne.coordinator.messages import TIME_LIMIT, Job, Progress
from consigne.runtime.codec import pack

_LOST = "Ray was lost. The run went on in this process."


class Runner(contextlib.ExitStack):
    """A context that begins to start Ray, so that its caller can work meanwhile."""

    def __init__(self, ray: RayHandle | None, say: Callable[[str], None]) -> None:
        """Begin to start Ray. With no handle on Ray, the jobs will run in this process."""
        super().__init__()
        self._ray, self._say = ray, say
        self.delay = 0.0  # s that nodes have spent compiling
        if ray:
            self.callback(ray.close)
            ray.start()

    def run(self, job: Job, budget: Budget) -> Iterator[Progress]:
        """Yield the progress after each step. The last is finished, and comes within budget."""
        progress, delay = job.start, self.delay
        if self._ray:
            actors = len(job.decomposition.subnetworks)
            order = Order((pack(job),), budget.left, job.start, actors, job.settings.cores)
            try:
                for report in self._reports(self._ray, order):
                    if report.progress:
                        progress = report.progress
                        yield progress
            except TimeoutError:
                yield progress.stopped(TIME_LIMIT)
                return
            except RayLost:
                pass
            if progress.finished:
                return
            progress = replace(progress, incidents=(*progress.incidents, _LOST))
            yield progress
        yield from run_inline(replace(job, start=progress), budget.left + self.delay - delay)

    def run_all(self, jobs: Sequence[Job], seconds: float) -> Iterator[tuple[int, Report]]:
        """Yield each job's number and last report as it ends. Each has `seconds` of its own."""
        left = dict(enumerate(jobs))
        if self._ray:
            try:
                for report in self._reports(self._ray, Order(tuple(map(pack, jobs)), seconds)):
                    if report.incident:
                        self._say(report.incident)
                    if report.job is not None:
                        del left[report.job]
                        yield report.job, report
            except RayLost:
                self._say(_LOST)
        yield from ((k, attempt(job, seconds)) for k, job in left.items())

    def _reports(self, ray: RayHandle, order: Order) -> Iterator[Report]:
        for report in ray.carry_out(order):
            if report.delay and not self.delay:
                self._say("The cluster's nodes are compiling the hydraulics. Each does so once.")
            self.delay += report.delay
            yield report
