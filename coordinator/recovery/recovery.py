"""From the parts' value functions to verified schedules, of which the best is the incumbent.

Each iteration starts several searches that do not wait for each other. Their replies are taken in
a fixed order, so the outcome does not depend on which ends first.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from coordinator.budget import Budget
from coordinator.coupling.peak import SharedPeak
from coordinator.execution.executor import Executor
from coordinator.messages import Job
from coordinator.recovery.corrections import Corrections
from coordinator.recovery.search import SearchReply, SearchRequest, beam_count
from coordinator.recovery.tuning import RECOVERY as TUNING
from coordinator.recovery.verification import Trial, best
from coordinator.recovery.weights import (
    with_random_violation_weight,
    with_terminal_weights,
)
from hydraulics.arrays import Floats, Ints
from hydraulics.runtime.allowance import Allowance
from hydraulics.runtime.tasks import cores, start
from scenarios.model.verdict import BEST, WORST
from subnet_worker.dp.values import ValueFunction
from subnet_worker.model.penalties import PenaltyWeights
from subnet_worker.model.subproblem import Subproblem
from subnet_worker.search.beam import PartValues

Seed = tuple[int, ...]
Search = Callable[[], SearchReply]  # one that has been started: this waits for its reply
# A search that lacks only a sweep's value functions and its price of storage. This starts it.
Prepared = Callable[[tuple[ValueFunction, ...], float], Search]


class Recovery:
    def __init__(self, job: Job, executor: Executor, budget: Budget) -> None:
        self._job, self._executor, self._budget, self._problem = job, executor, budget, job.problem
        self.searcher, self._pumps = executor.searcher, executor.searcher.assignment.pumps
        self._seed, self._started = (job.settings.seed, len(job.start.iterations)), 0
        self._random = np.random.default_rng(self._seed)
        first = job.start.best
        self.incumbent = executor.verify(first.schedule, BEST if first.verdict.feasible else WORST)
        if self.incumbent.verdict.is_provisional:  # it has passed at the fine step already
            self.incumbent = replace(self.incumbent, verdict=first.verdict)
        self._runner_up = self.incumbent
        self.weights = job.start.weights or PenaltyWeights.first(job.problem.system)
        self._tabu: tuple[tuple[int, Ints], ...] = ()
        self.peak, self.storage_price = SharedPeak(), 0.0
        self._hints = tuple(self._pumps.controls(schedule) for schedule in job.start.hints)
        self._elite: list[Ints] = []  # the best sequences of each iteration, for the polish
        self._recoveries = 0

    @property
    def meets_target(self) -> bool:
        return self.incumbent.verdict.meets(self.searcher.assignment.target)

    @property
    def has_searched(self) -> bool:
        return self._recoveries > 0

    def whole(self) -> Subproblem:
        """The problem of the whole network, with no stress."""
        return self.searcher.whole(Corrections(self.weights, self._tabu), self.peak.target).nominal

    def prepare_beams(self, allowance: Allowance) -> list[Prepared]:
        """Searches of the whole network under a coming sweep's values, each with its repair."""
        hints, self._hints = self._hints, ()
        seeds = enumerate(self._seeds(beam_count(self._budget)))
        return [self._prepare(seed, () if k else hints, allowance) for k, seed in seeds]

    def start_recombination(
        self, values: Sequence[PartValues], responses: Sequence[Ints | None], allowance: Allowance
    ) -> list[Search]:
        """Repair the incumbent with the parts' best responses in it, or the runner-up's shares."""
        starts = []
        for shares in (responses, self._cheaper_shares(values)):
            if any(share is not None for share in shares):
                starts.append(mixed := self._pumps.controls(self.incumbent.schedule))
                for part, share in zip(values, shares, strict=True):
                    if share is not None:
                        mixed[:, part.groups] = share
        if not starts:
            return []
        allowance = replace(allowance, effort=self.searcher.assignment.repair_effort)
        (seed,) = self._seeds(1)
        return [self._prepare(seed, tuple(starts), allowance)((), self.storage_price)]

    def collect(self, searches: Sequence[Search], explore: bool) -> Trial:
        """Wait for the searches, and return their best schedule. With none, it is the incumbent.

        With `explore`, the penalty weights are also varied at random for a later sweep.
        """
        before = self.incumbent
        if not (replies := self._replies(searches)):
            return before
        trials, self._recoveries = [reply.trial for reply in replies], self._recoveries + 1
        # The beam's schedule owes nothing to the others, so it has the most to give them.
        rivals = trials[0], best(before, *trials[1:])
        self._runner_up = max(rivals, key=lambda trial: trial.verdict.rank)
        self._elite += [self._pumps.controls(trial.schedule) for trial in trials]
        self._elite += [candidate.sequence for candidate in replies[0].searched]
        self._adapt(replies[0], explore)
        return best(*trials)

    def offer(self, schedule: Floats) -> None:
        """Take a schedule from elsewhere, if it is better than the incumbent."""
        self.incumbent = best(
            self.incumbent, self._executor.verify(schedule, self.incumbent.verdict.rank)
        )

    def polish(self, allowance: Allowance) -> None:
        """Polish the incumbent, with the best sequences of each iteration beside it."""
        if not self._job.settings.polish or allowance.is_over or self.meets_target:
            return
        starts = (self._pumps.controls(self.incumbent.schedule), *self._elite, *self._hints)
        count = min(cores(), TUNING.most_polishes) if self._budget.by_clock else 1
        polishes = [self._prepare(seed, starts, allowance, True) for seed in self._seeds(count)]
        self._replies([polish((), self.storage_price) for polish in polishes])

    def polish_toward_target(self, allowance: Allowance) -> None:
        """A run to a target does not know its last iteration, so it polishes whenever that may do.

        It polishes again for as long as that closes a good part of the gap.
        """
        reach = TUNING.polish_reach * abs(self.incumbent.verdict.cost)
        while 0 < (gap := self.incumbent.verdict.cost - self.searcher.assignment.target) < reach:
            self.polish(allowance)
            reach = (1 - TUNING.gap_closed) * gap

    def tidy(self) -> None:
        """Tidy the incumbent, unless that would take it back over the target."""
        tidy = self._executor.tidy(self.incumbent, self._budget.left)
        if not self.meets_target or tidy.verdict.cost <= self.searcher.assignment.target:
            self.incumbent = tidy

    def _seeds(self, count: int) -> list[Seed]:
        """For searches that differ in nothing else. The first is the one that a single core has."""
        self._started += 1
        first = (*self._seed, self._started)
        return [first, *((*first, k) for k in range(1, count))]

    def _prepare(
        self, seed: Seed, starts: tuple[Ints, ...], allowance: Allowance, polish: bool = False
    ) -> Prepared:
        """What the search is told is settled now, so it is the same whenever it begins."""
        corrections = Corrections(self.weights, self._tabu)
        replays, peak = Allowance(end=self._budget.replay_end), self.peak.target
        seeks_margin, bar = self._seeks_margin(polish), self.incumbent.verdict.rank

        def search(values: tuple[ValueFunction, ...], price: float) -> SearchReply:
            seconds = allowance.left, replays.left
            request = SearchRequest(
                seed,
                corrections,
                *seconds,
                starts,
                allowance.effort,
                peak,
                polish,
                price,
                seeks_margin,
                bar,
            )
            return self._executor.search(request, values)

        return lambda values, price: start(partial(search, values, price))

    def _seeks_margin(self, polish: bool) -> bool:
        """Where a plan may lack a margin and none has been found with one, the polish and the
        searches of every second iteration look for the best plan without.
        """
        verdict = self.incumbent.verdict
        if not self._problem.may_lack_margin or (verdict.feasible and not verdict.lacks_margin):
            return True
        return not polish and self._recoveries % 2 == 0

    def _replies(self, searches: Sequence[Search]) -> list[SearchReply]:
        """Take in each search's schedule and corrections, until the target is met."""
        replies = []
        for wait in searches:
            replies.append(reply := wait())
            self.incumbent = best(self.incumbent, reply.trial)
            learnt = Corrections(self.weights, self._tabu).merged(reply.corrections)
            self.weights, self._tabu = learnt.weights, learnt.tabu
            if self.meets_target:
                break
        return replies

    def _cheaper_shares(self, values: Sequence[PartValues]) -> list[Ints | None]:
        """Each part's share of the runner-up, if its pumps cost less there and it had no fault."""
        other, base = self._runner_up, self.incumbent
        faulty = {fault.asset for fault in other.run.faults}
        if len(values) == 1 or "" in faulty:  # a fault with no asset is the whole network's
            return []
        names, sequence = self._problem.system.network.pumps, self._pumps.controls(other.schedule)
        savings = dict(zip(names, base.run.pump_costs - other.run.pump_costs, strict=True))
        networks = (part.problem.system.network for part in self._job.partition.parts)
        return [
            sequence[:, part.groups]
            if sum(savings[name] for name in own.pumps) > 0 and faulty.isdisjoint(own.nodes)
            else None
            for part, own in zip(values, networks, strict=True)
        ]

    def _adapt(self, reply: SearchReply, explore: bool) -> None:
        """Set the penalty weights and the peak by what became of a beam."""
        job, repaired = self._job, reply.trial
        levels = reply.searched[0].end_levels, repaired.end_levels
        random = self._random if explore else None
        self.weights = with_terminal_weights(self.weights, job.problem.ends, *levels, random)
        # Only where no neighbour relies on the values, and no feedback law will be read from them.
        is_alone = len(job.partition.parts) == 1
        if is_alone and job.settings.repair and not repaired.verdict.violations:
            self.weights = with_random_violation_weight(self.weights, self._random)
        runs = repaired.run, self.incumbent.run
        self.peak = self.peak.after(job.problem.system, job.partition, *runs)
