"""The searches of one run: a plain one, a short one for a re-plan, a second one for `--robust`."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from consigne.checkpoint import checkpoint_bytes
from consigne.interruption import INTERRUPTED
from consigne.listener import Listener
from consigne.preparation import Input
from consigne.saving import CHECKPOINT, save_files
from coordinator.messages import Job, Progress
from coordinator.running import Runner, run_inline
from coordinator.verification import better, verify
from hydraulics.errors import MachineryError

_PLAIN_SHARE = 0.2  # of a robust run's time
_CHECKPOINT_REST = 50  # times what writing the last one took


@dataclass
class Stages:
    source: Input
    job: Job
    runner: Runner
    listener: Listener
    plain_cost: float | None = None  # of the best schedule that need not be robust

    def run(self, deadline: float, soon: float | None) -> Progress:
        """It ends by `soon` if it then has a feasible schedule."""
        progress, out, due = self.job.start, self.source.options.out, 0.0
        try:
            for progress in self._steps(deadline, soon):
                self.listener.update(progress)
                if out and not progress.finished and (now := time.monotonic()) > due:
                    data = checkpoint_bytes(self.source, self.job.partition, progress)
                    try:
                        save_files(out, {CHECKPOINT: data})
                    except MachineryError as error:
                        self.listener.say(f"{error} The run goes on without checkpoints.")
                        out = None
                    due = now + _CHECKPOINT_REST * (time.monotonic() - now)
        except KeyboardInterrupt:
            return progress.stopped(INTERRUPTED)
        return progress

    def _steps(self, deadline: float, soon: float | None) -> Iterator[Progress]:
        job, progress = self.job, self.job.start
        if self.source.options.robust:
            now = time.monotonic()
            for progress in run_inline(job, now + _PLAIN_SHARE * (deadline - now)):
                yield progress
            self.plain_cost = progress.best.verdict.cost if progress.best.verdict.feasible else None
            job = self._robust(progress)
            self.listener.say("Now for a schedule that holds at a 60 s step and at +5 % demand.")
        elif soon:
            for progress in self.runner.run(job, soon):
                yield progress
            if verify(self.source.case.problem, progress.best.schedule)[0].verdict.feasible:
                return
            self.listener.say("None is feasible yet, so the search goes on.")
            job = replace(job, start=replace(progress, stop_reason=None, finished=False, values=()))
        yield from self.runner.run(job, deadline)

    def _robust(self, plain: Progress) -> Job:
        problem = replace(self.job.problem, robust=True)
        first, second = (verify(problem, each.best.schedule)[0] for each in (plain, self.job.start))
        start = Progress(better(first, second), exchange=plain.exchange, learnt=plain.learnt)
        return replace(self.job, problem=problem, start=replace(start, incidents=plain.incidents))
