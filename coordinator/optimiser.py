"""The outer loop: coordinate the parts, recover a schedule, verify it; at the end, polish."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coordinator.analysis.marginals import marginal_costs
from coordinator.bound_tracker import BoundTracker
from coordinator.budget import Budget, Workload
from coordinator.execution.executor import Executor
from coordinator.loop import coordinate
from coordinator.messages import TARGET_REACHED, TIME_LIMIT, Iteration, Job, Progress
from coordinator.prediction.method import Method
from coordinator.prediction.parts import Guidance, Parts
from coordinator.prediction.phases import Phase, next_phase
from coordinator.prediction.tuning import TUNING
from coordinator.prediction.variables import Sweep, first_predictions
from coordinator.recovery.recovery import Recovery, Search
from coordinator.recovery.verification import Trial
from hydraulics.epanet.isolated import crashes
from hydraulics.runtime.allowance import Allowance, OutOfTime
from hydraulics.runtime.tasks import cores, start
from subnet_worker.messages import InterfaceVariables
from subnet_worker.search.beam import PartValues, placed_values


@dataclass(frozen=True)
class _Begun:
    """An iteration whose sweep has ended, and whose beams are under way."""

    sweep: Sweep
    allowance: Allowance
    storage_price: float
    beams: list[Search]


class Optimiser:
    def __init__(self, job: Job, executor: Executor, budget: Budget) -> None:
        self._job, self._executor, self._budget = job, executor, budget
        self._progress, self._crashes_before = job.start, crashes.total
        self.recovery, self._parts = Recovery(job, executor, budget), Parts(job, executor)
        method, predicted = self._starting_point()
        self._first_predictions = predicted
        self._sweeps = coordinate(self._parts.solve, method, predicted, self._parts.anchored)
        self._work = Workload(self.recovery.searcher.day_effort, self._parts.work.sum(), cores())
        self.values: list[PartValues] = []  # of the last sweep
        self._ahead: list[Search] = []  # the beams of an iteration that has been begun ahead
        self._tracker = BoundTracker(job, budget, self.recovery)

    def run(self) -> Iterator[Progress]:
        """Yield the progress after each iteration, and last the finished result."""
        with self._tracker as tracker:
            reason = yield from self._iterate()
            self._progress = replace(self._progress, stop_reason=reason)
            if self._job.settings.keep_values:
                values = tuple(each.value_function for each in self.values)
                self._progress = replace(self._progress, values=values)
            yield self._report()
            recovery, whole = self.recovery, self.recovery.whole()
            unpolished, polishing = recovery.incumbent, start(self._polish)
            marginals, tidied = marginal_costs(whole, self.values, unpolished), polishing()
            while tracker.goes_on():
                yield self._report(marginals=marginals, polished=True)
            if recovery.incumbent is not tidied:
                recovery.tidy()
            self._add_policies()
            reason = tracker.stop_reason or reason
            yield self._report(stop_reason=reason, marginals=marginals, finished=True)

    def _iterate(self) -> Generator[Progress, None, str]:
        """Return the reason for stopping.

        The next iteration is guided by what was known before this one's recovery, so it can begin
        at once. It waits only for the first recovery, which changes the incumbent so much.
        """
        budget, recovery = self._budget, self.recovery
        reason = self._job.start.stop_reason or self._stop_reason()
        with contextlib.suppress(OutOfTime):
            following = self._begin(self._progress, needed=not reason)
            while not reason:
                self._tracker.start_iteration()
                began, begun = budget.elapsed, following()
                self._ahead = []
                explore = next_phase(self._job, self._progress).anchored
                searches, swept = self._searches(begun), self._after_sweep(begun)
                if overlap := recovery.has_searched:
                    needed = len(swept.iterations) != budget.iterations
                    following = self._begin(swept, needed, at_once=not searches or self._overlaps)
                trial = recovery.collect(searches, explore)
                if searches:
                    recovery.polish_toward_target(begun.allowance)
                seconds = budget.elapsed - began
                self._tracker.end_iteration()
                self._record(swept, trial, seconds)
                if not (reason := self._stop_reason()):
                    following = following if overlap else self._begin(swept, needed=True)
                    yield self._report()
        return reason or TIME_LIMIT

    def _polish(self) -> Trial:
        if not self._tracker.stop_reason:
            self.recovery.polish(self._budget.for_polish(self._progress.iterations))
        if self._progress.stop_reason == TIME_LIMIT:  # they have run beside the polish
            with contextlib.suppress(OutOfTime):
                self.recovery.collect(self._ahead, explore=False)
        self.recovery.tidy()
        return self.recovery.incumbent

    def _add_policies(self) -> None:
        if (error := self._job.settings.demand_error) is not None:
            progress = self._progress
            predicted = progress.predicted or self._first_predictions
            with contextlib.suppress(OutOfTime):
                allowance = self._budget.for_policies(progress.iterations)
                self._progress = replace(
                    progress, policies=self._parts.policies(predicted, allowance, error)
                )

    @property
    def _overlaps(self) -> bool:
        """A recovery that may meet the target comes first, so the next sweep needs a spare core."""
        return not self._budget.has_target or cores() > self.recovery.searcher.cores

    def _begin(self, swept: Progress, needed: bool, at_once: bool = True) -> Callable[[], _Begun]:
        """Start a sweep, and after it the beams. Return a function that waits for the sweep.

        Both are guided by what has been recovered so far, and by nothing that comes later.
        """
        job, parts, done = self._job, self._parts, self._progress.iterations
        allowance = self._budget.for_iteration(self._work, done, len(swept.iterations) - len(done))
        parts.guide(self._guidance(next_phase(job, swept), allowance))
        beams = self.recovery.prepare_beams(allowance) if needed else []

        def sweep_and_search() -> _Begun:
            began, sweep = self._budget.elapsed, next(self._sweeps)
            if not parts.guidance.proximal:
                parts.storage.reallocate([reply.storage_costs for reply in sweep.replies])
            price = parts.storage.price * (job.settings.prices and job.settings.coordination)
            values = tuple(reply.value_function for reply in sweep.replies)
            wanted = self._is_worth_recovering(swept, done, self._budget.elapsed - began)
            self._ahead = [beam(values, price) for beam in beams if wanted]
            return _Begun(sweep, allowance, price, self._ahead)

        return start(sweep_and_search) if needed and at_once else sweep_and_search

    def _guidance(self, phase: Phase, allowance: Allowance) -> Guidance:
        job, recovery = self._job, self.recovery
        if phase.proximal and len(self._progress.iterations) > len(job.start.iterations):
            allowance = self._budget.for_proximal_sweep(allowance, self._parts.guidance.allowance)
        best = None if recovery.incumbent.run.faults else recovery.incumbent
        anchored = phase.anchored and bool(
            best and job.partition.interfaces and job.settings.coordination
        )
        return Guidance(allowance, recovery.weights, recovery.peak, best, anchored, phase.proximal)

    def _is_worth_recovering(
        self, swept: Progress, done: Sequence[Iteration], sweep_seconds: float
    ) -> bool:
        """Not if the values are poor, or nearly those from which nothing was gained last time.

        They are poor in the first sweep over many parts, which begins with no prices.
        """
        if self._progress.stop_reason:  # the iterations ended during this sweep
            return False
        if self._parts.guidance.held:
            before, last = [None, *(each.best_cost for each in done)][-2:]
            return not (before and last) or last < before
        is_poor = swept.predicted is None and len(self._job.partition.parts) >= TUNING.many_parts
        return not (is_poor and self._budget.allows_second(sweep_seconds))

    def _searches(self, begun: _Begun) -> list[Search]:
        """Take in a sweep's values, and add to its beams the searches about the incumbent."""
        job, recovery, searches = self._job, self.recovery, list(begun.beams)
        functions = [reply.value_function for reply in begun.sweep.replies]
        self.values = placed_values(job.problem.system, functions)
        recovery.storage_price = begun.storage_price
        if not searches:
            return []
        if job.settings.repair and len(job.partition.parts) > 1 and recovery.has_searched:
            best, predicted = recovery.incumbent, begun.sweep.predicted
            responses = [] if best.run.faults else self._parts.best_responses(predicted, best)
            searches += recovery.start_recombination(self.values, responses, begun.allowance)
        return searches

    def _starting_point(self) -> tuple[Method, InterfaceVariables]:
        """Predictions come from the run that this one goes on from, or else from the file's own."""
        job = self._job
        done, predicted = len(job.start.iterations), job.start.predicted
        earlier = done or TUNING.warm_sweeps * (predicted is not None)
        method = Method.of(job.partition, job.settings, earlier + 1)
        if predicted is None:
            predicted = first_predictions(job.partition)
        return method, method.allowed(predicted)

    def _stop_reason(self) -> str | None:
        if self.recovery.meets_target:
            return TARGET_REACHED
        done = self._progress.iterations
        return self._tracker.stop_reason or self._budget.stop_reason(self._work, done)

    def _after_sweep(self, begun: _Begun) -> Progress:
        """The progress with one more iteration, whose schedule is still to come."""
        sweep, progress, guidance = begun.sweep, self._progress, self._parts.guidance
        mismatch = sweep.record.mismatch
        record = Iteration(
            cost=math.inf,
            feasible=False,
            best_cost=None,
            parts_cost=sweep.record.cost,
            flow_mismatch=mismatch.flow,
            head_mismatch=mismatch.head,
            price_mismatch=mismatch.price,
            effort=begun.allowance.effort,
            anchored=guidance.anchored,
            seconds=0.0,
            proximal=guidance.proximal,
        )
        progress = replace(progress, iterations=(*progress.iterations, record))
        if not guidance.anchored and len(progress.history) < TUNING.most_sweeps:
            progress = replace(progress, history=(*progress.history, sweep.record.predicted))
        agreed = (sweep.converged and not guidance.anchored) or not self._job.partition.interfaces
        if agreed and not progress.converged:
            progress = replace(progress, converged_at=len(progress.iterations))
        return replace(progress, predicted=sweep.predicted)

    def _record(self, swept: Progress, trial: Trial, seconds: float) -> None:
        (*earlier, last), found, best = (
            swept.iterations,
            trial.verdict,
            self.recovery.incumbent.verdict,
        )
        last = replace(last, cost=found.cost, feasible=not found.violations, seconds=seconds)
        last = replace(last, best_cost=best.cost if best.feasible else None)
        self._progress = replace(swept, iterations=(*earlier, last))

    def _report(self, **news: Any) -> Progress:
        count = crashes.total - self._crashes_before
        text = f"EPANET crashed on {count} candidate{'s' * (count > 1)}, and only those were lost."
        return replace(
            self._progress,
            best=self.recovery.incumbent.verified,
            weights=self.recovery.weights,
            hints=(),
            bound=self._tracker.bound,
            workers=tuple(self._executor.workers),
            incidents=(
                *self._job.start.incidents,
                *dict.fromkeys(self._executor.incidents),
                *[text] * (count > 0),
            ),
            **news,
        )
