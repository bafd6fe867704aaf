"""A run, one iteration at a time: coordinate, recover, verify, re-anchor; at the end, polish."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from coordinator.exchange import first_exchange, observed
from coordinator.executor import Executor
from coordinator.messages import JACOBI, Iteration, Job, Progress, Verified
from coordinator.pacing import Pacing
from coordinator.prediction import Prediction, Sweep
from coordinator.recovery import Recovery
from coordinator.storage import Storage
from coordinator.turns import evened
from coordinator.verification import Trial, better, without_stalls
from hydraulics.isolated import crashes
from partitioning.assembly import sound_replay
from scenarios.verdict import Verdict
from subnet_worker.backward import OutOfTime
from subnet_worker.beam import guides_for
from subnet_worker.messages import Exchange, Request

_FREE_ITERATIONS = 10  # for the parts to agree by themselves; twice that while they are near it
_NEAR = 2.0  # tolerances
_ANCHOR_WEIGHT = 0.5
_WARM_SWEEPS = 3  # that such predictions count for, against new answers
# Soft answers settle sooner, but sharp ones are truer, and the blur of many parts adds up.
_SOFT_NUDGE, _SHARP_NUDGE = 0.15, 0.02
_GAIN = 1e-4  # a smaller share of the cost does not renew patience


class Coordinator:
    def __init__(self, job: Job, executor: Executor) -> None:
        self._job, system, settings = job, job.problem.system, job.settings
        self._executor, self._progress = executor, job.start
        self._crashes_before = crashes.total
        executor.assign(job.assignments)
        appetites = np.array([worker.appetite for worker in executor.greetings])
        self._shares, own = appetites / appetites.sum(), sound_replay(system, job.partition.probes)
        first = job.start.exchange or first_exchange(job.partition, own, system.clock)
        done = job.start.iterations
        warm = job.start.exchange is not None and not done  # from the predictions of another run
        sweeps = [0.0] * _WARM_SWEEPS if warm else [record.parts_cost for record in done]
        self._prediction = Prediction(job.partition, executor, settings, first, sweeps)
        self.recovery = Recovery(job, executor, self._shares, own)
        self._storage = Storage(job.problem.ends.volume, job.partition)
        row = self.recovery.stepper.effort * system.clock.steps
        self._pacing = pacing = Pacing(
            row, float(appetites.sum()), settings.iterations, settings.effort, executor.cores
        )
        for record in done:
            pacing.record(record.effort, record.seconds, gained=True)
        agreed = warm or job.start.converged or any(record.anchored for record in done)
        self._agreeing = bool(job.partition.interfaces) and not agreed
        if settings.iterations and pacing.done >= settings.iterations:
            self._progress = replace(self._progress, stop_reason=pacing.stop_reason(0))

    def advance(self, seconds: float) -> Progress:
        """Take the next step of a run that must finish within `seconds`."""
        deadline = time.monotonic() + seconds
        self._pacing.seconds = self._pacing.seconds or seconds
        if self._progress.stop_reason:
            self._finish(deadline)
        else:
            try:
                self._iterate(deadline)
            except OutOfTime:
                self._progress = replace(self._progress, stop_reason="time limit")
        incidents = *self._job.start.incidents, *self._executor.incidents, *self._crashes()
        return replace(self._progress, workers=tuple(self._executor.greetings), incidents=incidents)

    def _crashes(self) -> list[str]:
        count = crashes.total - self._crashes_before
        text = f"EPANET crashed on {count} candidate{'s' * (count > 1)}, and only those were lost."
        return [text] * (count > 0)

    def _iterate(self, deadline: float) -> None:
        began, progress = time.monotonic(), self._progress
        pacing, recovery = self._pacing, self.recovery
        effort = pacing.effort(deadline - began)
        anchored, before = self._anchor(), recovery.leader
        sweep, found = self._sweep_and_recover(effort, deadline)
        best, seconds = better(recovery.best, found), time.monotonic() - began
        pacing.record(effort, seconds, not before or _gains(found.verdict, before[0].verdict))
        settled = sweep.settled and not anchored
        patience = _FREE_ITERATIONS * (2 if sweep.mismatch.size <= _NEAR else 1)
        self._agreeing &= not settled and pacing.done < patience
        record = Iteration(
            cost=found.verdict.cost,
            feasible=found.verdict.feasible,
            best_cost=best.verdict.cost if best.verdict.feasible else None,
            parts_cost=sweep.cost,
            flow_mismatch=sweep.mismatch.flow,
            head_mismatch=sweep.mismatch.head,
            price_mismatch=sweep.mismatch.price,
            effort=effort,
            anchored=anchored,
            seconds=seconds,
        )
        self._progress = replace(
            progress,
            best=better(best, progress.best),
            iterations=(*progress.iterations, record),
            exchange=self._prediction.exchange,
            learnt=recovery.learnt,
            values=(),
            converged_at=progress.converged_at or (pacing.done if settled else None),
            stop_reason=pacing.stop_reason(deadline - time.monotonic()),
        )

    def _sweep_and_recover(self, effort: float, deadline: float) -> tuple[Sweep, Verified]:
        """In Jacobi, the joint search goes by the last values, while the parts make new ones."""
        recovery, job, last = self.recovery, self._job, self.recovery.guides
        sweeping = partial(self._sweep, effort, aim := deadline - self._pacing.reserve / 2)
        aim = min(aim, deadline - self._pacing.firm_reserve)
        joint: Trial | None = None
        if job.settings.scheme == JACOBI and len(last) > 1:
            searching = partial(recovery.search, last, effort, aim, deadline)
            joint, sweep = self._executor.both(searching, sweeping)
        else:
            sweep = sweeping()
        guides, prices = guides_for(job.problem.system, sweep.outlooks), self._prediction.exchange
        found = recovery.recover(guides, prices, effort, aim, deadline, not self._agreeing, joint)
        return sweep, found[0]

    def _anchor(self) -> bool:
        """Once the parts have agreed, or failed to, lean their predictions on the best schedule."""
        partition, run = self._job.partition, self.recovery.sound_run
        if self._agreeing or not partition.interfaces or not run:
            return False
        clock = self._job.problem.system.clock
        self._prediction.anchor(*observed(partition, run, clock), _ANCHOR_WEIGHT)
        return True

    def _sweep(self, effort: float, deadline: float) -> Sweep:
        parts, lessons = self._job.partition.parts, self.recovery.lessons
        anchors = self.recovery.anchors()
        softness = _SOFT_NUDGE / (len(parts) - 1) if self._agreeing else 0

        def request(part: int, exchange: Exchange) -> Request:
            return Request(
                exchange=exchange,
                effort=effort * self._shares[part],
                seconds=deadline - time.monotonic(),
                cautions=lessons.cautions_of(parts[part]),
                nudge=max(_SHARP_NUDGE, softness),
                spillers=lessons.spillers,
                cushion=lessons.cushion,
                anchor=anchors.get(part),
                end_volume=self._storage.share(part),
                headroom=self.recovery.peaks.headroom(part),
                floors=lessons.floors_of(parts[part]),
                dread=lessons.dread,
            )

        sweep = self._prediction.sweep(request)
        self._storage.learn(sweep.storage_costs)
        return sweep

    def _finish(self, deadline: float) -> None:
        best, marginals, now = self._progress.best, self.recovery.marginals(), time.monotonic()
        if now < deadline:
            aim = now + 0.75 * (deadline - now)
            best = self.recovery.polished(best, self._pacing.polish_effort, aim, deadline)
        best = without_stalls(self._job.problem, best, deadline)
        self._progress = replace(
            self._progress,
            best=evened(self._job.problem, best, deadline),
            marginals=marginals,
            values=tuple(guide.outlook.kept for guide in self.recovery.guides),
            finished=True,
        )


def _gains(new: Verdict, old: Verdict) -> bool:
    return new.rank < (old.severity, old.cost - _GAIN * abs(old.cost))
