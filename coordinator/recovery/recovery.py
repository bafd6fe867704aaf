"""From the parts' value functions to verified schedules, of which the best is the incumbent.

Each iteration starts several searches that do not wait for each other. Their replies are taken in
a fixed order, so the outcome does not depend on which ends first.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from coordinator.budget import Budget
from coordinator.coupling.peak import SharedPeak
from coordinator.execution.executor import Executor
from coordinator.messages import Job
from coordinator.recovery.finishing import with_even_duty, without_stalls
from coordinator.recovery.search import (
    Corrections,
    SearchAssignment,
    Searcher,
    SearchReply,
    SearchRequest,
    beam_count,
)
from coordinator.recovery.tuning import RECOVERY as TUNING
from coordinator.recovery.verification import Trial, best, verify
from coordinator.recovery.weights import with_random_violation_weight, with_terminal_weights
from hydraulics.arrays import Floats, Ints
from hydraulics.runtime.allowance import Allowance
from hydraulics.runtime.tasks import start
from subnet_worker.dp.values import ValueFunction
from subnet_worker.model.groups import PumpGroups
from subnet_worker.model.penalties import PenaltyWeights
from subnet_worker.model.subproblem import Subproblem
from subnet_worker.search.beam import PartValues


def search_assignment(job: Job) -> SearchAssignment:
    groups = (PumpGroups.of(part.problem) for part in job.partition.parts)
    pumps, settings = PumpGroups.joined(job.problem.system.scheduled, groups), job.settings
    target = -math.inf if settings.target is None else settings.target
    probes, effort = job.partition.probes, settings.repair_effort or math.inf
    return SearchAssignment(job.problem, pumps, probes, settings.repair, target, effort)


class Recovery:
    def __init__(self, job: Job, executor: Executor, budget: Budget) -> None:
        self._job, self._executor, self._budget, self._problem = job, executor, budget, job.problem
        self.searcher = Searcher(search_assignment(job))
        executor.assign_searches(self.searcher.assignment, beam_count(job.settings))
        self._pumps = self.searcher.assignment.pumps
        self._seed, self._started = (job.settings.seed, len(job.start.iterations)), 0
        self._random = np.random.default_rng(self._seed)
        self.incumbent = verify(job.problem, job.start.best.schedule, job.partition.probes)
        self._runner_up = self.incumbent
        self.weights = job.start.weights or PenaltyWeights.first(job.problem.system)
        self._tabu: tuple[tuple[int, Ints], ...] = ()
        self.peak, self.storage_price = SharedPeak(), 0.0
        self._hints = tuple(self._pumps.controls(schedule) for schedule in job.start.hints)
        self._elite: list[Ints] = []  # the best sequences of each iteration, for the polish
        self._running: list[Callable[[], SearchReply]] = []

    @property
    def meets_target(self) -> bool:
        verdict = self.incumbent.verdict
        return verdict.feasible and verdict.cost <= self.searcher.assignment.target

    @property
    def is_near_target(self) -> bool:
        gap = self.incumbent.verdict.cost - self.searcher.assignment.target
        return gap < TUNING.polish_reach * abs(self.incumbent.verdict.cost)

    @property
    def has_searched(self) -> bool:
        return bool(self._elite)

    def whole(self) -> Subproblem:
        return self.searcher.whole(Corrections(self.weights, self._tabu), self.peak.target)

    def start_beams(self, values: Sequence[PartValues], allowance: Allowance) -> None:
        """Search the whole network under a sweep's values, and repair what is found."""
        functions = tuple(each.value_function for each in values)
        for _ in range(beam_count(self._job.settings)):
            self._start(self._hints, allowance, functions)
            self._hints = ()

    def start_mixtures(
        self, values: Sequence[PartValues], revisions: Sequence[Ints | None], allowance: Allowance
    ) -> None:
        """Repair the incumbent with the parts' revisions in it, or with the runner-up's shares."""
        mixtures = []
        for shares in (revisions, self._cheaper_shares(values)):
            if any(share is not None for share in shares):
                mixtures.append(mixed := self._pumps.controls(self.incumbent.schedule))
                for part, share in zip(values, shares, strict=True):
                    if share is not None:
                        mixed[:, part.groups] = share
        if mixtures:
            effort = self.searcher.assignment.repair_effort
            self._start(tuple(mixtures), Allowance(effort, allowance.end))

    def start_polish(self, allowance: Allowance) -> None:
        """Polish the incumbent, with the best sequences of each iteration beside it."""
        starts = (self._pumps.controls(self.incumbent.schedule), *self._elite, *self._hints)
        self._start(starts, allowance, polish=True)

    def collect(self, explore: bool) -> Trial:
        """Wait for the searches, and return their best schedule. With none, it is the incumbent.

        With `explore`, the penalty weights are also varied at random for a later sweep.
        """
        before = self.incumbent
        if not (replies := self._replies()):
            return before
        trials = [reply.trial for reply in replies]
        # The beam's schedule owes nothing to the others, so it has the most to give them.
        rivals = trials[0], best(before, *trials[1:])
        self._runner_up = max(rivals, key=lambda trial: trial.verdict.rank)
        self._elite += [self._pumps.controls(trial.schedule) for trial in trials]
        self._elite += [candidate.sequence for candidate in replies[0].searched]
        self._adapt(replies[0], explore)
        return best(*trials)

    def offer(self, schedule: Floats) -> None:
        """Take a schedule from elsewhere, if it is better than the incumbent."""
        trial = verify(self._problem, schedule, self._job.partition.probes)
        self.incumbent = best(self.incumbent, trial)

    def polish(self, allowance: Allowance) -> None:
        if self._job.settings.polish and not (allowance.is_over or self.meets_target):
            self._running = []
            self.start_polish(allowance)
            self._replies()

    def tidy(self) -> None:
        """Switch off the incumbent's stalled pumps, and even out its pumps' hours."""
        tidy = without_stalls(self._problem, self.incumbent, self._budget.end)
        tidy = with_even_duty(self._problem, tidy, self._budget.end)
        if not self.meets_target or tidy.verdict.cost <= self.searcher.assignment.target:
            self.incumbent = tidy

    def _start(
        self,
        starts: tuple[Ints, ...],
        allowance: Allowance,
        values: tuple[ValueFunction, ...] = (),
        polish: bool = False,
    ) -> None:
        self._started += 1
        seed, corrections = (*self._seed, self._started), Corrections(self.weights, self._tabu)
        number, replays = len(self._running), Allowance(end=self._budget.replay_end)
        effort, peak, price = allowance.effort, self.peak.target, self.storage_price

        def search() -> SearchReply:
            seconds = allowance.left, replays.left  # as they are once it begins
            request = SearchRequest(
                seed, corrections, *seconds, starts, effort, peak, polish, price
            )
            return self._executor.search(number, request, values)

        # Replies are taken in order, so one that meets a target spares those after it.
        self._running.append(start(search, speculative=self._budget.has_target and number > 0))

    def _replies(self) -> list[SearchReply]:
        """Take in each search's schedule and corrections, until the target is met."""
        running, self._running, replies, known = self._running, [], [], len(self._tabu)
        for wait in running:
            replies.append(reply := wait())
            self.incumbent, learnt = best(self.incumbent, reply.trial), reply.corrections
            tanks = dict.fromkeys((*self.weights.kept_off_top, *learnt.weights.kept_off_top))
            self.weights = replace(learnt.weights, kept_off_top=tuple(tanks))
            self._tabu += learnt.tabu[known:]
            if self.meets_target:
                break
        return replies

    def _cheaper_shares(self, values: Sequence[PartValues]) -> list[Ints | None]:
        """Each part's share of the runner-up, if its pumps cost less there."""
        other, base = self._runner_up, self.incumbent
        if len(values) == 1 or other.run.faults:
            return []
        names, sequence = self._problem.system.network.pumps, self._pumps.controls(other.schedule)
        savings = dict(zip(names, base.run.pump_costs - other.run.pump_costs, strict=True))
        parts = (part.problem.system.network.pumps for part in self._job.partition.parts)
        return [
            sequence[:, part.groups] if sum(savings[name] for name in own) > 0 else None
            for part, own in zip(values, parts, strict=True)
        ]

    def _adapt(self, reply: SearchReply, explore: bool) -> None:
        """Set the penalty weights and the peak by what became of a beam."""
        job, repaired = self._job, reply.trial
        levels = reply.searched[0].end_levels, repaired.run.levels[-1]
        random = self._random if explore else None
        self.weights = with_terminal_weights(self.weights, job.problem.ends, *levels, random)
        # Only where no neighbour relies on the values, and no feedback law will be read from them.
        if len(job.partition.parts) == 1 and job.settings.repair and repaired.verdict.feasible:
            self.weights = with_random_violation_weight(self.weights, self._random)
        runs = repaired.run, self.incumbent.run
        self.peak = self.peak.after(job.problem.system, job.partition, *runs)
