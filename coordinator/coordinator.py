"""A run, one iteration at a time: coordinate, recover, verify, re-anchor; at the end, polish."""

import time
from dataclasses import replace

import numpy as np

from coordinator.beam import CHILDREN, Beam, Guide, guides_for
from coordinator.cautions import Cautions
from coordinator.exchange import first_exchange, observed
from coordinator.executor import Executor
from coordinator.messages import Iteration, Job, Progress
from coordinator.pacing import Pacing
from coordinator.polish import Polish
from coordinator.prediction import Prediction, Sweep
from coordinator.storage import Storage
from coordinator.verification import Trial, best_of, rank, without_stalls
from hydraulics.arrays import Ints
from hydraulics.steppers import stepper_for
from hydraulics.system import LEVEL_TOLERANCE
from partitioning.assembly import sound_replay
from subnet_worker.backward import OutOfTime
from subnet_worker.fleet import Fleet
from subnet_worker.messages import Anchor, Assignment, Exchange, Request
from subnet_worker.penalties import Penalties, dearest_pumping

_FREE_ITERATIONS = 10  # the most that the parts get to agree by themselves, before re-anchoring
_SEARCH_EFFORT = 2e-6  # the beam's own work on each state that it steps
_WIDEST = 50_000
_REPLAYS = 8  # the most for one search
_GAIN = 1e-4  # a smaller share of the cost does not renew patience


class Coordinator:
    def __init__(self, job: Job, executor: Executor) -> None:
        self._job, self._problem, system = job, job.problem, job.problem.system
        parts, water = job.partition.parts, dearest_pumping(system)[0]
        assignments = (
            Assignment(*pair, job.preselect, water, job.settings.seed)
            for pair in zip(parts, job.methods, strict=True)
        )
        self._progress = Progress(job.fallback, executor.assign(list(assignments)))
        self._stepper = stepper_for(system)
        fleets = [Fleet.of(part.problem) for part in parts]
        self._fleet = Fleet.joined(system.scheduled, fleets)
        first = first_exchange(
            job.partition, sound_replay(system, job.partition.probes), system.clock
        )
        self._prediction = Prediction(job.partition, executor, job.settings, first)
        self._pacing: Pacing | None = None
        self._recovered: Trial | None = None  # the best that the coordination itself has found
        self._plans: list[Ints] = []  # the leading ones of every iteration
        self._guides: list[Guide] = []
        self._storage = Storage(job.problem.ends.volume, job.partition)
        self._cautions = Cautions(len(parts), job.settings.seed)

    def advance(self, seconds: float) -> Progress:
        """Take the next step of a run that must finish within `seconds`."""
        deadline = time.monotonic() + seconds
        if self._pacing is None:
            row = self._stepper.effort * self._problem.system.clock.steps
            self._pacing = Pacing(row, self._job.settings.iterations, seconds)
        if self._progress.stop_reason:
            self._finish(self._pacing, deadline)
        else:
            try:
                self._iterate(self._pacing, deadline)
            except OutOfTime:
                self._progress = replace(self._progress, stop_reason="time limit")
        return self._progress

    def _iterate(self, pacing: Pacing, deadline: float) -> None:
        began, progress = time.monotonic(), self._progress
        effort, end = pacing.effort(deadline - began), deadline - pacing.reserve / 2
        anchored = self._anchor(pacing.done)
        sweep = self._sweep(effort, pacing.done, end)
        trial = self._recover(sweep, effort, pacing.done, end)
        verdict, short = (
            trial[0].verdict,
            self._problem.ends.misses(trial[1].levels[-1], LEVEL_TOLERANCE) > 0,
        )
        self._cautions.learn(np.array([short[[*guide.tanks, -1]].any() for guide in self._guides]))
        before = self._recovered[0].verdict if self._recovered else None
        gained = not before or verdict.rank < (
            before.severity,
            before.cost - _GAIN * abs(before.cost),
        )
        self._recovered = min(trial, self._recovered or trial, key=rank)
        best = self._recovered[0]
        pacing.record(effort, time.monotonic() - began, gained)
        record = Iteration(
            cost=verdict.cost,
            feasible=verdict.feasible,
            best_cost=best.verdict.cost if best.verdict.feasible else None,
            parts_cost=sweep.cost,
            flow_mismatch=sweep.mismatch.flow,
            head_mismatch=sweep.mismatch.head,
            price_mismatch=sweep.mismatch.price,
            anchored=anchored,
            seconds=time.monotonic() - began,
        )
        self._progress = replace(
            progress,
            best=min(best, progress.best, key=lambda found: found.verdict.rank),
            iterations=(*progress.iterations, record),
            exchange=self._prediction.exchange,
            converged=progress.converged or (sweep.settled and not anchored),
            stop_reason=pacing.stop_reason(deadline - time.monotonic()),
        )

    def _anchor(self, done: int) -> bool:
        """Once the parts have agreed, or failed to, lean their predictions on the best schedule."""
        partition = self._job.partition
        ripe = self._progress.converged or done >= _FREE_ITERATIONS
        if not (ripe and partition.interfaces and self._recovered) or self._recovered[1].faults:
            return False
        self._prediction.anchor(
            *observed(partition, self._recovered[1], self._problem.system.clock), 0.5
        )
        return True

    def _sweep(self, effort: float, done: int, deadline: float) -> Sweep:
        appetites = np.array([worker.appetite for worker in self._progress.workers])
        anchors = self._anchors()

        def request(part: int, exchange: Exchange) -> Request:
            share = effort * appetites[part] / appetites.sum()
            caution = float(self._cautions.values[part])
            return Request(
                exchange,
                share,
                deadline - time.monotonic(),
                caution,
                anchors[part],
                self._storage.share(part),
            )

        sweep = self._prediction.sweep(request)
        self._storage.learn(sweep.storage_costs)
        return sweep

    def _anchors(self) -> list[Anchor | None]:
        if not self._recovered or self._recovered[1].faults:
            return [None] * len(self._job.partition.parts)
        best, run = self._recovered
        levels, plan = (
            run.step_levels(self._problem.system.clock),
            self._fleet.controls(best.schedule),
        )
        return [Anchor(levels[:, guide.tanks], plan[:, guide.groups]) for guide in self._guides]

    def _recover(self, sweep: Sweep, effort: float, done: int, deadline: float) -> Trial:
        self._guides = guides_for(self._problem.system, sweep.outlooks)
        rows = effort / (self._stepper.effort + _SEARCH_EFFORT) / self._problem.system.clock.steps
        beam = Beam(
            self._stepper,
            self._fleet,
            self._problem.ends,
            self._guides,
            (self._job.settings.seed, done),
        )
        candidates = beam.search(int(np.clip(rows / CHILDREN, 4, _WIDEST)), deadline, _REPLAYS)
        self._plans += [candidate.plan for candidate in candidates[:3]]
        grace = deadline + (self._pacing.reserve / 4 if self._pacing else 0)
        return best_of(self._problem, self._fleet, candidates, self._job.partition.probes, grace)

    def _finish(self, pacing: Pacing, deadline: float) -> None:
        best, system, began = self._progress.best, self._problem.system, time.monotonic()
        seconds = (
            deadline - began if pacing.iterations else min(deadline - began, 2 * pacing.reserve)
        )
        if seconds > 0:
            penalties = Penalties.of(system, *dearest_pumping(system), caution=1)
            polish = Polish(
                self._stepper, self._fleet, penalties, self._problem.ends, self._job.settings.seed
            )
            plans = [self._fleet.controls(best.schedule), *self._plans]
            candidates = polish.improve(plans, pacing.polish_effort, began + 0.75 * seconds)
            polished, _ = best_of(
                self._problem,
                self._fleet,
                candidates[:_REPLAYS],
                self._job.partition.probes,
                deadline,
            )
            best = min(best, polished, key=lambda found: found.verdict.rank)
        best = without_stalls(self._problem, best, deadline)
        self._progress = replace(self._progress, best=best, finished=True)
