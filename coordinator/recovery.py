"""From the parts' value functions to verified schedules for the whole network."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordinator.executor import Executor
from coordinator.joint import JointSearch
from coordinator.lessons import Lessons
from coordinator.marginals import marginal_costs
from coordinator.messages import Job, Learnt, Marginals, Verified
from coordinator.peaks import Peaks
from coordinator.polish import Polish
from coordinator.rounds import Rounds
from coordinator.verification import REPLAYS, Trial, best_of, better, rank, verify
from hydraulics.arrays import Floats, Ints
from hydraulics.recording import Replay
from hydraulics.steppers import stepper_for
from scenarios.stress import stresses
from subnet_worker.beam import Guide
from subnet_worker.ensemble import Ensemble
from subnet_worker.fleet import Fleet
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Anchor, Exchange
from subnet_worker.penalties import Penalties, dearest_pumping

_JOINT_PARTS = 5  # with more, the joint search thins out and earns less of the effort


class Recovery:
    def __init__(self, job: Job, executor: Executor, shares: Floats, own: Replay) -> None:
        """`shares` divide an effort among the parts. `own` is the file's own operation."""
        self._job, self._executor, self._shares = job, executor, shares
        self._problem, self._probes, system = job.problem, job.partition.probes, job.problem.system
        fleets = [Fleet.of(part.problem) for part in job.partition.parts]
        self._fleet, self._part_fleets = Fleet.joined(system.scheduled, fleets), fleets
        self.stepper = stepper_for(system, executor.lender)
        usual = self._fleet.rounded(own.step_means(own.running, system.clock))
        self._own_plan, self.peaks = self._fleet.obeying(usual), Peaks(system, job.partition)
        stressed = list(stresses(job.problem).values())[:2] if job.problem.robust else []
        self._stressed = [stepper_for(each.system, executor.lender) for each in stressed]
        self._earlier = job.start.values
        self._joint, self.lessons = JointSearch(job), Lessons(job.problem, job.settings.seed)
        self.guides: Sequence[Guide] = ()
        self._plans: list[Ints] = []  # the best of each iteration, for the polish
        self.leader: Trial | None = None  # the best that the searches have found
        self.best: Verified | None = None  # the same, or the stopgap if that is better
        if learnt := job.start.learnt:
            self.lessons.recall(learnt)
            if learnt.leader is not None:
                self.leader = verify(self._problem, learnt.leader, self._probes)
                self.best = self.leader[0]
                self._learn_from(self.leader)

    @property
    def learnt(self) -> Learnt:
        lessons, leader = self.lessons, self.leader[0].schedule if self.leader else None
        return Learnt(leader, lessons.cautions, lessons.spillers, lessons.cushion)

    def search(self, guides: Sequence[Guide], effort: float, aim: float, limit: float) -> Trial:
        """The joint search. It aims to end at `aim`; replays are given up at `limit`."""
        effort *= min(1, _JOINT_PARTS / len(guides))
        searches = filter(None, (guides, self._recalled(guides)))
        return min(
            (self._joint.run(self.whole(), g, effort, aim, limit) for g in searches), key=rank
        )

    def recover(
        self,
        guides: Sequence[Guide],
        prices: Exchange,
        effort: float,
        aim: float,
        limit: float,
        explore: bool,
        joint: Trial | None = None,
    ) -> Trial:
        """Search, unless `joint` is what a search has already found, and have the parts revise."""
        self.guides, efforts = guides, self._shares * effort / 2
        peaks = self.peaks if self._problem.system.demand_charge else None
        rounds = Rounds(self._job, self._executor, self._fleet, guides, efforts, aim, limit, peaks)
        revising = len(guides) > 1 and self._job.settings.rounds
        if revising and not better(self.best, self._job.start.best).verdict.feasible:
            self.best = better(self.best, self._stopgap(rounds, prices, limit))
        trials = [joint := joint or self.search(guides, effort, aim, limit)]
        if revising:
            # A joint schedule that is nearly right is worth mending; otherwise revise the best.
            leader = self.leader or joint
            fresh = (
                not leader[0].verdict.feasible or joint[0].verdict.cost <= leader[0].verdict.cost
            )
            trials += rounds.run(joint if fresh and not joint[1].faults else leader, prices)
        for _, run in trials:
            self.lessons.learn_spills(run)
        chosen = min(trials, key=rank)
        self.lessons.learn_ends(joint[1], chosen[1], explore)
        self._plans.append(self._fleet.controls(chosen[0].schedule))
        self.leader = min(chosen, self.leader or chosen, key=rank)
        self.best = better(self.best, self.leader[0])
        self._learn_from(chosen)
        if len(guides) == 1 and self._job.settings.rounds and self.leader[0].verdict.feasible:
            self.lessons.dare()
        if revising:
            self.lessons.learn_cushion(chosen[1], stuck=not self.leader[0].verdict.feasible)
            lacking = self._job.start.best.verdict.feasible and not self.best.verdict.feasible
            if lacking and time.monotonic() < aim:
                # The fallback may be every pump running all day.
                self.best = better(self.best, self._stopgap(rounds, prices, limit))
        return chosen

    def _learn_from(self, latest: Trial) -> None:
        self.lessons.learn_drift(latest[0].drift)
        self.peaks.learn(latest[1], (self.leader or latest)[1])

    def _recalled(self, guides: Sequence[Guide]) -> list[Guide]:
        """Once: the same guides with an earlier run's values, which are finer than the first."""
        earlier, self._earlier = self._earlier, ()
        pairs = zip(guides, earlier, strict=False)
        return [replace(g, outlook=replace(g.outlook, earlier=values)) for g, values in pairs]

    @property
    def sound_run(self) -> Replay | None:
        """The leader's replay, unless a fault makes its figures absurd."""
        return self.leader[1] if self.leader and not self.leader[1].faults else None

    def anchors(self) -> dict[int, Anchor]:
        """Each part's share of the leader."""
        if not (whole := self._trajectory()):
            return {}
        names, anchors = [store.id for store in self._problem.system.stores], {}
        edges = np.cumsum([len(fleet.groups) for fleet in self._part_fleets])
        for k, plan in enumerate(np.hsplit(whole.plan, edges[:-1])):
            stores = self._job.partition.parts[k].problem.system.stores
            anchors[k] = Anchor(whole.levels[:, [names.index(store.id) for store in stores]], plan)
        return anchors

    def marginals(self) -> Marginals | None:
        if not (self.guides and (whole := self._trajectory())):
            return None
        return marginal_costs(self.whole(), self.guides, whole.levels, whole.plan)

    def polished(self, best: Verified, effort: float, aim: float, limit: float) -> Verified:
        polish = Polish(self.whole(exact=True), self._problem.ends, self._job.settings.seed)
        plans = [self._fleet.controls(best.schedule), *self._joint.plans, *self._plans]
        leaders = polish.improve(plans, effort, aim)[:REPLAYS]
        return better(best, best_of(self._problem, self._fleet, leaders, self._probes, limit)[0])

    def _trajectory(self) -> Anchor | None:
        if not (self.leader and self.sound_run):
            return None
        levels = self.sound_run.step_levels(self._problem.system.clock)
        return Anchor(levels, self._fleet.controls(self.leader[0].schedule))

    def _stopgap(self, rounds: Rounds, prices: Exchange, limit: float) -> Verified:
        """The file's own operation, mended by the parts: it is soon feasible, if not cheap."""
        own = verify(self._problem, self._fleet.schedule(self._own_plan), self._probes, limit)
        return min([own, *rounds.run(own, prices, only_mend=True)], key=rank)[0]

    def whole(self, exact: bool = False) -> LocalProblem:
        """`exact` is for a search that sees whole days, and needs no foresight of limits."""
        system, lessons = self._problem.system, self.lessons
        penalties = Penalties.of(
            system, *dearest_pumping(system), lessons.cautions, lessons.spillers, 0
        )
        if self.peaks.target < np.inf and not exact:
            penalties = replace(penalties, headroom=np.full(system.clock.steps, self.peaks.target))
        plain = LocalProblem.uncut(self.stepper, self._fleet, penalties)
        return Ensemble(*vars(plain).values(), *self._stressed) if self._stressed else plain
