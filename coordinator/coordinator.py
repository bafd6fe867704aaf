"""A run, one iteration at a time: coordinate, recover, verify, re-anchor; at the end, polish."""

import time
from dataclasses import replace

import numpy as np

from coordinator.exchange import first_exchange, observed
from coordinator.executor import Executor
from coordinator.joint import JointSearch
from coordinator.lessons import Lessons
from coordinator.marginals import marginal_costs
from coordinator.messages import Iteration, Job, Marginals, Progress, Verified
from coordinator.pacing import Pacing
from coordinator.polish import Polish
from coordinator.prediction import Prediction, Sweep
from coordinator.rounds import Rounds
from coordinator.storage import Storage
from coordinator.verification import REPLAYS, Trial, best_of, rank, verify, without_stalls
from hydraulics.arrays import Ints
from hydraulics.steppers import stepper_for
from partitioning.assembly import sound_replay
from subnet_worker.backward import OutOfTime
from subnet_worker.beam import Guide, guides_for
from subnet_worker.fleet import Fleet
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Anchor, Assignment, Exchange, Request
from subnet_worker.penalties import Penalties, dearest_pumping

_FREE_ITERATIONS = 10  # for the parts to agree by themselves; twice that while they are near it
_NEAR = 2.0  # tolerances
_ANCHOR_WEIGHT = 0.5
# Soft answers settle sooner, but sharp ones are truer, and the blur of many parts adds up.
_SOFT_NUDGE, _SHARP_NUDGE = 0.15, 0.02
_JOINT_PARTS = 5  # with more, the joint search thins out and earns less of the effort
_GAIN = 1e-4  # a smaller share of the cost does not renew patience


class Coordinator:
    def __init__(self, job: Job, executor: Executor) -> None:
        self._job, self._problem, system = job, job.problem, job.problem.system
        parts, water, seed = job.partition.parts, dearest_pumping(system)[0], job.settings.seed
        assignments = [
            Assignment(*pair, job.plan.preselect, water, seed)
            for pair in zip(parts, job.plan.part_methods, strict=True)
        ]
        self._progress = Progress(job.fallback, executor.assign(assignments))
        appetites = np.array([worker.appetite for worker in self._progress.workers])
        self._shares = appetites / appetites.sum()
        self._stepper = stepper_for(system)
        self._fleet = Fleet.joined(system.scheduled, (Fleet.of(part.problem) for part in parts))
        own = sound_replay(system, job.partition.probes)
        first = first_exchange(job.partition, own, system.clock)
        self._own_plan = self._fleet.rounded(own.step_means(own.running, system.clock))
        self._prediction = Prediction(job.partition, executor, job.settings, first)
        self._executor, self._joint = executor, JointSearch(job)
        self._revised: list[Ints] = []  # the best plan of each iteration, for the polish
        self._storage = Storage(job.problem.ends.volume, job.partition)
        self._lessons = Lessons(job.problem, seed)
        self._pacing = Pacing(
            self._stepper.effort * system.clock.steps,
            float(appetites.sum()),
            job.settings.iterations,
            job.settings.effort,
        )
        self._recovered: Trial | None = None  # the best that the coordination itself has found
        self._agreeing = bool(job.partition.interfaces)
        self._guides: list[Guide] = []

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
        return self._progress

    def _iterate(self, deadline: float) -> None:
        began, progress, pacing = time.monotonic(), self._progress, self._pacing
        effort, end = pacing.effort(deadline - began), deadline - pacing.reserve / 2
        anchored = self._anchor()
        sweep = self._sweep(effort, end)
        trial = self._recover(effort, end, deadline)
        verdict, before = trial[0].verdict, self._recovered[0].verdict if self._recovered else None
        gained = not before or verdict.rank < (
            before.severity,
            before.cost - _GAIN * abs(before.cost),
        )
        self._recovered = min(trial, self._recovered or trial, key=rank)
        best, seconds = self._recovered[0], time.monotonic() - began
        pacing.record(effort, seconds, gained)
        settled = sweep.settled and not anchored
        patience = _FREE_ITERATIONS * (2 if sweep.mismatch.size <= _NEAR else 1)
        self._agreeing &= not settled and pacing.done < patience
        record = Iteration(
            cost=verdict.cost,
            feasible=verdict.feasible,
            best_cost=best.verdict.cost if best.verdict.feasible else None,
            parts_cost=sweep.cost,
            flow_mismatch=sweep.mismatch.flow,
            head_mismatch=sweep.mismatch.head,
            price_mismatch=sweep.mismatch.price,
            anchored=anchored,
            seconds=seconds,
        )
        self._progress = replace(
            progress,
            best=_better(best, self._progress.best),
            iterations=(*progress.iterations, record),
            exchange=self._prediction.exchange,
            converged_at=progress.converged_at or (pacing.done if settled else None),
            stop_reason=pacing.stop_reason(deadline - time.monotonic()),
        )

    def _anchor(self) -> bool:
        """Once the parts have agreed, or failed to, lean their predictions on the best schedule."""
        partition, clock = self._job.partition, self._problem.system.clock
        if (
            self._agreeing
            or not (partition.interfaces and self._recovered)
            or self._recovered[1].faults
        ):
            return False
        self._prediction.anchor(*observed(partition, self._recovered[1], clock), _ANCHOR_WEIGHT)
        return True

    def _sweep(self, effort: float, deadline: float) -> Sweep:
        anchors = self._anchors()
        softness = _SOFT_NUDGE / max(len(anchors) - 1, 1) if self._agreeing else 0

        def request(part: int, exchange: Exchange) -> Request:
            return Request(
                exchange=exchange,
                effort=effort * self._shares[part],
                seconds=deadline - time.monotonic(),
                cautions=self._lessons.cautions_of(self._job.partition.parts[part]),
                nudge=max(_SHARP_NUDGE, softness),
                spillers=self._lessons.spillers,
                anchor=anchors[part],
                end_volume=self._storage.share(part),
            )

        sweep = self._prediction.sweep(request)
        self._storage.learn(sweep.storage_costs)
        self._guides = guides_for(self._problem.system, sweep.outlooks)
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

    def _whole(self) -> LocalProblem:
        system = self._problem.system
        penalties = Penalties.of(
            system, *dearest_pumping(system), self._lessons.cautions, self._lessons.spillers
        )
        return LocalProblem.uncut(self._stepper, self._fleet, penalties)

    def _recover(self, effort: float, deadline: float, limit: float) -> Trial:
        whole, guides = self._whole(), self._guides
        prices, efforts = self._prediction.exchange, self._shares * effort / 2
        rounds = Rounds(self._job, self._executor, self._fleet, guides, efforts, deadline)
        if len(guides) > 1 and not self._progress.best.verdict.feasible:
            self._mend_own(rounds, limit)
        share = min(1, _JOINT_PARTS / len(guides))
        trials = [joint := self._joint.run(whole, guides, share * effort, deadline, limit)]
        if len(guides) > 1:
            # A joint schedule that is nearly right is worth mending; otherwise revise the best.
            best = self._recovered or joint
            fresh = not best[0].verdict.feasible or joint[0].verdict.cost <= best[0].verdict.cost
            trials += rounds.run(joint if fresh and not joint[1].faults else best, prices)
        for _, run in trials:
            self._lessons.learn_spills(run)
        chosen = min(trials, key=rank)
        self._lessons.learn_ends(joint[1], chosen[1], explore=not self._agreeing)
        self._revised.append(self._fleet.controls(chosen[0].schedule))
        return chosen

    def _mend_own(self, rounds: Rounds, limit: float) -> None:
        """The file's own operation is near a feasible schedule: a stopgap, if time runs out."""
        schedule, probes = self._fleet.schedule(self._own_plan), self._job.partition.probes
        trials = [verify(self._problem, schedule, probes, limit)]
        trials += rounds.run(trials[0], self._prediction.exchange, only_mend=True)
        best = _better(min(trials, key=rank)[0], self._progress.best)
        self._progress = replace(self._progress, best=best)

    def _polished(self, best: Verified, effort: float, aim: float, limit: float) -> Verified:
        polish = Polish(self._whole(), self._problem.ends, self._job.settings.seed)
        plans = [self._fleet.controls(best.schedule), *self._joint.plans, *self._revised]
        leaders = polish.improve(plans, effort, aim)[:REPLAYS]
        found, _ = best_of(self._problem, self._fleet, leaders, self._job.partition.probes, limit)
        return _better(best, found)

    def _marginals(self) -> Marginals | None:
        if not self._recovered or self._recovered[1].faults:
            return None
        best, run = self._recovered
        levels, plan = (
            run.step_levels(self._problem.system.clock),
            self._fleet.controls(best.schedule),
        )
        return marginal_costs(self._whole(), self._guides, levels, plan)

    def _finish(self, deadline: float) -> None:
        marginals = self._marginals()
        best, pacing, began = self._progress.best, self._pacing, time.monotonic()
        seconds = deadline - began
        if seconds > 0:
            best = self._polished(best, pacing.polish_effort, began + 0.75 * seconds, deadline)
        best = without_stalls(self._problem, best, deadline)
        self._progress = replace(self._progress, best=best, marginals=marginals, finished=True)


def _better(first: Verified, second: Verified) -> Verified:
    return min(first, second, key=lambda found: found.verdict.rank)
