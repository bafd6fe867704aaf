"""The searches of one run: a plain one, a short one for a re-plan, a second one for `--robust`."""

import time
from collections.abc import Generator
from dataclasses import dataclass, replace

from consigne.coordinator.budget import Budget
from consigne.coordinator.execution.inline import run_inline
from consigne.coordinator.execution.runner import Runner
from consigne.coordinator.messages import Job, Progress
from consigne.interruption import INTERRUPTED
from consigne.listener import Listener
from consigne.output.checkpoint import checkpoint_bytes
from consigne.output.saving import CHECKPOINT, save_draft
from consigne.preparation import Input
from consigne.runtime.errors import MachineryError
from consigne.scenarios.verification import verify

_PLAIN_SHARE = 0.2  # of a robust run's time
_CHECKPOINT_REST = 50  # times what writing the last one took


@dataclass
class Stages:
    source: Input
    job: Job
    runner: Runner
    listener: Listener
    plain_cost: float | None = None  # of the best schedule that need not be robust

    def run(self, budget: Budget, short: Budget | None) -> Progress:
        """Search, and save checkpoints. Stop after the `short` budget if a schedule is feasible."""
        progress, out, due = self.job.start, self.source.options.out, 0.0
        steps = self._steps(budget, short)
        try:
            for progress in steps:
                self.listener.update(progress)
                now = time.monotonic()
                if out and progress.iterations and not progress.finished and now > due:
                    data = checkpoint_bytes(self.source, self.job.partition, progress)
                    try:
                        save_draft(out, {CHECKPOINT: data})
                    except MachineryError as error:
                        self.listener.say(f"{error} The run goes on without checkpoints.")
                        out = None
                    due = now + _CHECKPOINT_REST * (time.monotonic() - now)
        except KeyboardInterrupt:
            return progress.stopped(INTERRUPTED)
        finally:
            steps.close()
        return progress

    def _steps(self, budget: Budget, short: Budget | None) -> Generator[Progress, None, None]:
        job, progress = self.job, self.job.start
        if self.source.options.robust:
            plain = replace(job, problem=replace(job.problem, stresses=()), bound_problem=None)
            for progress in run_inline(plain, _PLAIN_SHARE * budget.left):
                yield progress
            self.plain_cost = progress.best.verdict.cost if progress.best.verdict.feasible else None
            job = self._robust(progress, budget.replay_end)
            self.listener.say("Now for a schedule that holds at a 60 s step and at +5 % demand.")
        elif short:
            for progress in self.runner.run(job, short):
                yield progress
            asked, found = self.source.case.problem, progress.best
            if found.verdict.feasible or verify(asked, found.schedule).verdict.feasible:
                return
            self.listener.say("None is feasible yet, so the search goes on.")
            job = replace(job, start=replace(progress, stop_reason=None, finished=False))
        yield from self.runner.run(job, budget)

    def _robust(self, plain: Progress, deadline: float) -> Job:
        found = verify(self.job.problem, plain.best.schedule, deadline=deadline).verified
        first = min(found, self.job.start.best, key=lambda each: each.verdict.rank)
        start = Progress(first, predicted=plain.predicted, weights=plain.weights)
        start = replace(start, hints=(plain.best.schedule,), incidents=plain.incidents)
        return replace(self.job, start=start)
