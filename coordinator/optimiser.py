"""The outer loop: coordinate the parts, recover a schedule, verify it; at the end, polish."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from coordinator.analysis.marginals import marginal_costs
from coordinator.budget import Budget, Workload
from coordinator.execution.executor import Executor
from coordinator.loop import coordinate
from coordinator.messages import Iteration, Job, Progress
from coordinator.prediction.method import Method
from coordinator.prediction.parts import Guidance, Parts
from coordinator.prediction.stop_tests.thesis import in_tolerances
from coordinator.prediction.tuning import TUNING
from coordinator.prediction.variables import Mismatch, Sweep, first_predictions
from coordinator.recovery.recovery import Recovery
from coordinator.recovery.verification import Trial
from hydraulics.epanet.isolated import crashes
from hydraulics.runtime.allowance import Allowance, OutOfTime
from partitioning.assembly import sound_replay
from subnet_worker.messages import InterfaceVariables
from subnet_worker.search.beam import PartValues, placed_values


class Optimiser:
    def __init__(self, job: Job, executor: Executor, budget: Budget) -> None:
        self._job, self._executor, self._budget = job, executor, budget
        self._progress, self._crashes_before = job.start, crashes.total
        self._parts, self.recovery = Parts(job, executor), Recovery(job, budget, executor.lender)
        self._work = Workload(self.recovery.day_effort, self._parts.work.sum(), executor.cores)
        self.values: list[PartValues] = []  # of the last sweep

    def run(self) -> Iterator[Progress]:
        """Yield the progress after each iteration, and last the finished result."""
        budget, recovery, parts = self._budget, self.recovery, self._parts
        sweeps = coordinate(parts.solve, *self._starting_point(), parts.anchored)
        reason = self._job.start.stop_reason or self._stop_reason()
        with contextlib.suppress(OutOfTime):
            while not reason:
                began = budget.elapsed
                allowance = budget.for_iteration(self._work, self._progress.iterations)
                parts.guidance = self._guidance(allowance)
                sweep = next(sweeps)
                parts.storage.reallocate([reply.storage_costs for reply in sweep.replies])
                functions = [reply.value_function for reply in sweep.replies]
                self.values = placed_values(self._job.problem.system, functions)
                revisions = [reply.revision for reply in sweep.replies]
                trial = recovery.recover(self.values, revisions, allowance, self._has_settled())
                self._record(sweep, trial, budget.elapsed - began)
                if not (reason := self._stop_reason()):
                    yield self._report()
        yield self._report(stop_reason=reason or "time limit")
        marginals = marginal_costs(recovery.whole(), self.values, recovery.incumbent)
        recovery.finish(budget.for_polish(self._progress.iterations))
        yield self._report(stop_reason=reason or "time limit", marginals=marginals, finished=True)

    def _starting_point(self) -> tuple[Method, InterfaceVariables]:
        """Predictions come from the run that this one goes on from, or else from the file's own."""
        job, system = self._job, self._job.problem.system
        done, predicted = len(job.start.iterations), job.start.predicted
        earlier = done or TUNING.warm_sweeps * (predicted is not None)
        method = Method.of(job.partition, job.settings, earlier + 1)
        if predicted is None:
            run = sound_replay(system, job.partition.probes)
            predicted = first_predictions(job.partition, run, system.clock)
        return method, method.allowed(predicted)

    def _has_settled(self) -> bool:
        """Whether the parts have agreed by themselves, or have had their chance to."""
        start, done = self._job.start, self._progress.iterations
        warm = start.predicted is not None and not start.iterations
        if warm or self._progress.converged or not self._job.partition.interfaces:
            return True
        if not done or done[-1].anchored:
            return bool(done)
        last = Mismatch(done[-1].flow_mismatch, done[-1].head_mismatch, done[-1].price_mismatch)
        return len(done) >= TUNING.free_sweeps * (2 if in_tolerances(last) <= TUNING.near else 1)

    def _guidance(self, allowance: Allowance) -> Guidance:
        recovery, job = self.recovery, self._job
        best = None if recovery.incumbent.run.faults else recovery.incumbent
        can_anchor = bool(best and job.partition.interfaces and job.settings.coordination)
        anchored = can_anchor and self._has_settled()
        is_cut, has_swept = len(job.partition.parts) > 1, bool(self._progress.iterations)
        revise = job.settings.repair and is_cut and has_swept
        return Guidance(allowance, recovery.weights, recovery.peak, best, anchored, revise)

    def _stop_reason(self) -> str | None:
        return self._budget.stop_reason(self._work, self._progress.iterations)

    def _record(self, sweep: Sweep, trial: Trial, seconds: float) -> None:
        best, guidance = self.recovery.incumbent.verdict, self._parts.guidance
        mismatch, progress = sweep.record.mismatch, self._progress
        record = Iteration(
            cost=trial.verdict.cost,
            feasible=trial.verdict.feasible,
            best_cost=best.cost if best.feasible else None,
            parts_cost=sweep.record.cost,
            flow_mismatch=mismatch.flow,
            head_mismatch=mismatch.head,
            price_mismatch=mismatch.price,
            effort=guidance.allowance.effort,
            anchored=guidance.anchored,
            seconds=seconds,
        )
        progress = replace(progress, iterations=(*progress.iterations, record))
        agreed = (sweep.converged and not guidance.anchored) or not self._job.partition.interfaces
        if agreed and not progress.converged:
            progress = replace(progress, converged_at=len(progress.iterations))
        self._progress = replace(progress, predicted=sweep.predicted)

    def _report(self, **news: Any) -> Progress:
        count = crashes.total - self._crashes_before
        text = f"EPANET crashed on {count} candidate{'s' * (count > 1)}, and only those were lost."
        return replace(
            self._progress,
            best=self.recovery.incumbent.verified,
            weights=self.recovery.weights,
            hints=(),
            workers=tuple(self._executor.workers),
            incidents=(
                *self._job.start.incidents,
                *self._executor.incidents,
                *[text] * (count > 0),
            ),
            **news,
        )
