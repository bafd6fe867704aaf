"""One search for a schedule of the whole network: a beam or given starts, a repair, and a replay.

Its reply follows from its request alone, so several can run at once, and a lost one can run again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coordinator.budget import Budget
from coordinator.messages import Job
from coordinator.recovery.finishing import with_even_duty, without_stalls
from coordinator.recovery.local.iterated import IteratedSearch
from coordinator.recovery.local.repair import LocalSearch, repair_cores
from coordinator.recovery.tuning import RECOVERY as TUNING
from coordinator.recovery.verification import Candidate, Trial, best, verify, verify_best
from coordinator.recovery.weights import with_back_offs
from hydraulics.arrays import Floats, Ints
from hydraulics.epanet.recording import Probes
from hydraulics.runtime.allowance import Allowance
from hydraulics.runtime.tasks import cores
from hydraulics.runtime.timesheet import timed
from hydraulics.steppers import stepper_for
from scenarios.model.problem import Problem
from scenarios.stress import stresses
from subnet_worker.dp.values import END_SLACK, ValueFunction
from subnet_worker.model.groups import PumpGroups
from subnet_worker.model.penalties import Penalties, PenaltyWeights, dearest_pumping
from subnet_worker.model.robust import RobustProblem
from subnet_worker.model.subproblem import Subproblem
from subnet_worker.search.beam import Beam, placed_values
from subnet_worker.search.tuning import BEAM


@dataclass(frozen=True)
class Corrections:
    """What the replays have shown that the stepper does not foresee."""

    weights: PenaltyWeights
    tabu: tuple[tuple[int, Ints], ...] = ()  # steps, and controls under which only EPANET failed


@dataclass(frozen=True)
class SearchAssignment:
    problem: Problem
    pumps: PumpGroups
    probes: Probes
    repair: bool
    target: float = -math.inf  # a cost at which to stop
    repair_effort: float = math.inf


@dataclass(frozen=True)
class SearchRequest:
    seed: tuple[int, ...]
    corrections: Corrections
    seconds: float
    replay_seconds: float  # a replay may go on a little longer than the search
    starts: tuple[Ints, ...] = ()  # sequences to repair, besides the beam's
    effort: float = math.inf  # of the beam if there is one, and otherwise of the local search
    peak: float = math.inf  # kW past which the beam pays the demand charge
    polish: bool = False
    storage_price: float = 0.0  # as in `SharedStorage`


@dataclass(frozen=True)
class SearchReply:
    trial: Trial
    corrections: Corrections  # its tabu list has only what this search added
    searched: tuple[Candidate, ...]  # the beam's best sequences, before their repair


def search_assignment(job: Job) -> SearchAssignment:
    groups = (PumpGroups.of(part.problem) for part in job.partition.parts)
    pumps, settings = PumpGroups.joined(job.problem.system.scheduled, groups), job.settings
    target = -math.inf if settings.target is None else settings.target
    probes, effort = job.partition.probes, settings.repair_effort or math.inf
    return SearchAssignment(job.problem, pumps, probes, settings.repair, target, effort)


def beam_count(budget: Budget) -> int:
    """By the clock, spare cores run more beams, from other seeds.

    Other work is the same on any machine. A target comes sooner if one beam has all the cores.
    """
    return max(cores() // TUNING.cores_per_search, 1) if budget.by_clock else 1


class Searcher:
    def __init__(self, assignment: SearchAssignment) -> None:
        self.assignment, problem = assignment, assignment.problem
        stressed = list(stresses(problem).values())[:2] if problem.robust else []
        self._steppers = [stepper_for(each.system) for each in (problem, *stressed)]
        self.day_effort = self._steppers[0].effort * problem.system.clock.steps
        self.cores = repair_cores(self.day_effort)

    def search(self, request: SearchRequest, values: Sequence[ValueFunction] = ()) -> SearchReply:
        """With the parts' value functions, it starts from a beam that they steer."""
        return _Search(self, request).run(values)

    def verify(self, schedule: Floats) -> Trial:
        return verify(self.assignment.problem, schedule, self.assignment.probes)

    def tidy(self, trial: Trial, seconds: float) -> Trial:
        """Switch off the pumps that stall, and even out the hours of identical ones."""
        problem, end = self.assignment.problem, Allowance.lasting(seconds).end
        whole = self.whole(Corrections(PenaltyWeights.first(problem.system))).nominal
        return with_even_duty(problem, without_stalls(problem, whole, trial, end), end)

    def whole(self, corrections: Corrections, peak: float = math.inf) -> Subproblem:
        """The problem of the whole network. A search that sees whole days needs no `peak`."""
        system, (stepper, *stressed) = self.assignment.problem.system, self._steppers
        weights, banned = replace(corrections.weights, violation=1.0, floors=None), corrections.tabu
        penalties = Penalties.of(system, *dearest_pumping(system), weights)
        if peak < math.inf:
            penalties = replace(penalties, headroom=np.full(system.clock.steps, peak))

        def tabu(step: int, controls: Ints) -> Floats:
            uses = ((controls == each).all(axis=1) for when, each in banned if when == step)
            return penalties.step * sum(uses, np.zeros(len(controls)))

        plain = Subproblem.uncut(stepper, self.assignment.pumps, penalties)
        plain = replace(plain, control_penalty=tabu)
        return RobustProblem.of(plain, stressed) if stressed else plain


class _Search:
    def __init__(self, searcher: Searcher, request: SearchRequest) -> None:
        self._searcher, self._request, self._assignment = searcher, request, searcher.assignment
        self._problem, self._corrections = searcher.assignment.problem, request.corrections
        self._random, self._ends = np.random.default_rng(request.seed), self._problem.ends
        self._allowance = Allowance.lasting(request.seconds, request.effort)
        self._replay_end = Allowance.lasting(request.replay_seconds).end

    def run(self, values: Sequence[ValueFunction]) -> SearchReply:
        searched = self._joint_beam(values) if values else []
        starts = [*(each.sequence for each in searched), *self._request.starts]
        if self._request.polish:
            trial = self._polished(starts)
        elif not values:
            trial = self._improved(starts, self._allowance)
        elif self._assignment.repair:
            trial = self._improved(
                starts, Allowance(self._assignment.repair_effort, self._allowance.end)
            )
        else:
            trial = best(*self._verified(searched))
        added = self._corrections.tabu[len(self._request.corrections.tabu) :]
        return SearchReply(trial, replace(self._corrections, tabu=added), tuple(searched[:2]))

    @timed("joint beam")
    def _joint_beam(self, values: Sequence[ValueFunction]) -> list[Candidate]:
        """A beam search on the whole network, scored by the sum of the parts' value functions."""
        distinct, system = BEAM.distinct, self._problem.system
        if any(each.penalties.weights.violation < 1 for each in values):
            distinct = self._random.uniform(distinct, TUNING.most_distinct)
        whole = self._searcher.whole(self._corrections, self._request.peak)
        beam = Beam(whole, placed_values(system, values), TUNING.children, self._random, distinct)
        found = beam.search(self._allowance)
        misses = self._problem.ends.misses(found.levels, END_SLACK)
        violations = found.violations + misses.sum(axis=1)
        costs = found.bills if system.demand_charge else found.costs
        return [
            Candidate(found.sequence(k), found.bills[k], violations[k], found.levels[k])
            for k in np.lexsort((costs, violations))[: TUNING.replays].tolist()
        ]

    def _polished(self, starts: Sequence[Ints]) -> Trial:
        """Iterated local search from the first of these, and then random moves from them all."""
        allowance, target, trials = self._allowance, self._assignment.target, list[Trial]()
        whole, price = self._searcher.whole(self._corrections), self._request.storage_price
        search = IteratedSearch(whole, self._ends, self._random, price)
        with timed("polish"):
            found = search.improve(starts[0], allowance, target)
        allowance = replace(allowance, effort=allowance.effort - search.effort)
        if found:
            trials.append(trial := self._confirmed(found, allowance))
            if allowance.is_over or allowance.effort <= 0 or trial.verdict.meets(target):
                return trial
            starts = [self._assignment.pumps.controls(trial.schedule), *starts]
        return best(*trials, self._improved(starts, allowance, polish=True))

    def _improved(
        self, starts: Sequence[Ints], allowance: Allowance, polish: bool = False
    ) -> Trial:
        return self._confirmed(self._local_search(starts, allowance, polish), allowance)

    def _local_search(
        self, starts: Sequence[Ints], allowance: Allowance, polish: bool = False
    ) -> list[Candidate]:
        whole = self._searcher.whole(self._corrections)
        search = LocalSearch(whole, self._ends, self._random, self._request.storage_price)
        with timed("polish" if self._request.polish else "repair"):
            return search.improve(starts, allowance, polish, self._assignment.target)

    def _confirmed(self, found: Sequence[Candidate], allowance: Allowance) -> Trial:
        """Verify a local search's result. If EPANET refutes it, correct and repair again."""
        trials, errors = list[Trial](), list[Floats]()
        for attempt in range(TUNING.attempts):
            if attempt:
                found = self._local_search([each.sequence for each in found], allowance)
            trials += (replayed := self._verified(found[: TUNING.replays_of_repair]))
            if best(*replayed).verdict.feasible or found[0].violation > 0 or allowance.is_over:
                break
            errors += [
                trial.run.levels[-1] - candidate.end_levels
                for candidate, trial in zip(found, replayed, strict=False)
                if not trial.run.faults
            ]
            if errors:  # what the stepper got wrong here, it will get wrong nearby
                self._ends = self._problem.ends.lowered(np.array(errors))
        return best(*trials)

    def _verified(self, candidates: Sequence[Candidate]) -> list[Trial]:
        """Replay the leading candidates, and learn from those that EPANET refutes."""
        system, pumps, probes = (
            self._problem.system,
            self._assignment.pumps,
            self._assignment.probes,
        )
        trials = verify_best(self._problem, pumps, candidates, probes, self._replay_end)
        weights, tabu = self._corrections.weights, self._corrections.tabu
        for candidate, trial in zip(candidates, trials, strict=False):
            refuted = bool(trial.run.faults) and not candidate.violation
            weights = with_back_offs(weights, system, trial, refuted)
            if refuted and (step := trial.run.sound_steps(system.clock)) < system.clock.steps:
                tabu += ((step, candidate.sequence[step]),)
        self._corrections = Corrections(weights, tabu)
        return trials
