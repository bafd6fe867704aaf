"""One search for a schedule of the whole network: a beam or given starts, a repair, and a replay.

Its reply follows from its request alone, so several can run at once, and a lost one can run again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coordinator.budget import Budget
from coordinator.messages import Job
from coordinator.recovery.corrections import Corrections
from coordinator.recovery.finishing import tidied
from coordinator.recovery.local.iterated import IteratedSearch
from coordinator.recovery.local.repair import LocalSearch, repair_cores
from coordinator.recovery.tuning import RECOVERY as TUNING
from coordinator.recovery.verification import Candidate, Trial, Verifier, best
from hydraulics.arrays import Floats, Ints
from hydraulics.epanet.recording import Probes
from hydraulics.epanet.violations import Breach
from hydraulics.runtime.allowance import Allowance
from hydraulics.runtime.tasks import cores
from hydraulics.runtime.timesheet import timed
from hydraulics.steppers import stepper_for
from scenarios.model.problem import Problem
from scenarios.model.verdict import NO_MARGIN, WORST, Rank
from scenarios.stress import MORE_DEMAND, Stress
from subnet_worker.dp.values import END_SLACK, ValueFunction
from subnet_worker.model.groups import PumpGroups
from subnet_worker.model.penalties import Penalties, PenaltyWeights, dearest_pumping
from subnet_worker.model.stressed import StressedProblem, StressedStepper
from subnet_worker.model.subproblem import Subproblem
from subnet_worker.search.beam import Beam, placed_values
from subnet_worker.search.tuning import BEAM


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
    seeks_margin: bool = True  # without it, more demand is ignored where the problem allows that
    bar: Rank = WORST  # the incumbent's: a schedule that cannot beat it is not verified in full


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
        self.verifier = Verifier(problem, assignment.probes)
        self._stepper, self._stressed = stepper_for(problem.system), dict[str, StressedStepper]()
        self.day_effort = self._stepper.effort * problem.system.clock.steps
        self.cores = repair_cores(self.day_effort)

    def search(self, request: SearchRequest, values: Sequence[ValueFunction] = ()) -> SearchReply:
        """With the parts' value functions, it starts from a beam that they steer."""
        return _Search(self, request, values).run()

    def verify(self, schedule: Floats, bar: Rank) -> Trial:
        return self.verifier.verify(schedule, bar=bar)

    def tidy(self, trial: Trial, seconds: float) -> Trial:
        """Switch off the pumps that stall, and even out the hours of identical ones."""
        problem, end = self.assignment.problem, Allowance.lasting(seconds).end
        whole = self.whole(Corrections(PenaltyWeights.first(problem.system)))
        return tidied(problem, whole, self.verifier, trial, end)

    def whole(
        self, corrections: Corrections, peak: float = math.inf, seeks_margin: bool = True
    ) -> Subproblem:
        """The problem of the whole network. A search that sees whole days needs no `peak`."""
        problem, system = self.assignment.problem, self.assignment.problem.system
        weights = replace(corrections.weights, violation=1.0, floors=None)
        penalties = Penalties.of(system, *dearest_pumping(system), weights)
        if peak < math.inf:
            penalties = replace(penalties, headroom=np.full(system.clock.steps, peak))

        def tabu(step: int, controls: Ints) -> Floats:
            banned = (control for when, control in corrections.tabu if when == step)
            uses = ((controls == each).all(axis=1) for each in banned)
            return penalties.step * sum(uses, np.zeros(len(controls)))

        plain = Subproblem.uncut(self._stepper, self.assignment.pumps, penalties)
        plain = replace(plain, control_penalty=tabu)
        stepped = [each for each in problem.stresses if each.name in weights.stresses]
        if not seeks_margin:
            stepped = [each for each in stepped if each.name != MORE_DEMAND.name]
        return StressedProblem.of(plain, list(map(self.under, stepped))) if stepped else plain

    def under(self, stress: Stress) -> StressedStepper:
        if stress.name not in self._stressed:
            stepper, weight = stepper_for(self.verifier.under(stress).system), 1.0
            if stress.name == MORE_DEMAND.name and self.assignment.problem.may_lack_margin:
                weight = TUNING.margin_weight
            slack = self.verifier.end_slack(stress)
            self._stressed[stress.name] = StressedStepper(stepper, weight, slack)
        return self._stressed[stress.name]


class _Search:
    def __init__(
        self, searcher: Searcher, request: SearchRequest, values: Sequence[ValueFunction]
    ) -> None:
        self._values = values
        self._searcher, self._request, self._assignment = searcher, request, searcher.assignment
        self._problem, self._corrections = searcher.assignment.problem, request.corrections
        self._random, self._ends = np.random.default_rng(request.seed), self._problem.ends
        self._allowance = Allowance.lasting(request.seconds, request.effort)
        self._replay_end = Allowance.lasting(request.replay_seconds).end
        self._bar = min(request.bar, NO_MARGIN if request.seeks_margin else WORST)

    def run(self) -> SearchReply:
        searched = self._joint_beam() if self._values else []
        starts = [*(each.sequence for each in searched), *self._request.starts]
        if self._request.polish:
            trial = self._polished(starts)
        elif not self._values:
            trial = self._improved(starts, self._allowance)
        elif self._assignment.repair:
            trial = self._improved(
                starts, Allowance(self._assignment.repair_effort, self._allowance.end)
            )
        else:
            trial = best(*self._verified(searched))
        added = self._corrections.tabu[len(self._request.corrections.tabu) :]
        return SearchReply(trial, replace(self._corrections, tabu=added), tuple(searched[:2]))

    def _whole(self, peak: float = math.inf) -> Subproblem:
        return self._searcher.whole(self._corrections, peak, self._request.seeks_margin)

    @timed("joint beam")
    def _joint_beam(self) -> list[Candidate]:
        """A beam search on the whole network, scored by the sum of the parts' value functions."""
        distinct, system, values = BEAM.distinct, self._problem.system, self._values
        if any(each.penalties.weights.violation < 1 for each in values):
            distinct = self._random.uniform(distinct, TUNING.most_distinct)
        whole = self._whole(self._request.peak)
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
        whole, price = self._whole(), self._request.storage_price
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
        search = LocalSearch(self._whole(), self._ends, self._random, self._request.storage_price)
        with timed("polish" if self._request.polish else "repair"):
            return search.improve(starts, allowance, polish, self._assignment.target)

    def _confirmed(self, found: Sequence[Candidate], allowance: Allowance) -> Trial:
        """Verify a local search's result. If EPANET refutes it, correct and repair again."""
        trials, errors = list[Trial](), list[Floats]()
        for attempt in range(TUNING.attempts):
            if attempt:
                refuted = found[0].sequence
                if self._values and all(trial.run.faults for trial in trials):
                    found = self._joint_beam()  # a few moves seldom get round such a fault
                found = self._local_search([each.sequence for each in found], allowance)
                if np.array_equal(found[0].sequence, refuted):
                    break
            trials += (replayed := self._verified(found[: TUNING.replays_of_repair]))
            verdict = best(*replayed).verdict
            fails = verdict.violations or (verdict.lacks_margin and self._request.seeks_margin)
            if not fails or found[0].violation > 0 or allowance.is_over:
                break
            errors += [
                trial.end_levels - candidate.end_levels
                for candidate, trial in zip(found, replayed, strict=False)
                if not trial.run.faults
            ]
            if errors:  # what the stepper got wrong here, it will get wrong nearby
                self._ends = self._problem.ends.lowered(np.array(errors))
        return best(*trials)

    def _verified(self, candidates: Sequence[Candidate]) -> list[Trial]:
        """Replay the leading candidates, and learn from those that EPANET refutes."""
        pumps = self._assignment.pumps
        trials = self._searcher.verifier.verify_best(pumps, candidates, self._replay_end, self._bar)
        self._bar = min(self._bar, *(trial.verdict.rank for trial in trials))
        for candidate, trial in zip(candidates, trials, strict=False):
            self._corrections = self._corrected(candidate, trial)
        return trials

    def _corrected(self, candidate: Candidate, trial: Trial) -> Corrections:
        problem, searcher = self._problem, self._searcher
        corrections = self._corrections.after_spills(problem.system, trial.run)
        if trial.run.faults and not (candidate.violation or trial.run.is_late):
            return corrections.after_unforeseen(problem.system, candidate, trial.run)
        for stress in problem.stresses:
            check = trial.verdict.checks.get(stress.name)
            kinds = {each.kind for each in check.violations} if check else set()
            # For a missed end level, `_confirmed` aims higher.
            if kinds - {Breach.END_LEVEL, Breach.END_VOLUME} and Breach.OUT_OF_TIME not in kinds:
                run = searcher.verifier.replay(stress, trial.schedule, self._replay_end)
                alone = StressedProblem.of(self._whole().nominal, [searcher.under(stress)])
                corrections = corrections.after_spills(problem.system, run)
                corrections = corrections.after_stress(
                    stress.name, alone, self._ends, candidate, run
                )
        return corrections
