"""From the parts' value functions to verified schedules, of which the best is the incumbent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordinator.budget import Budget
from coordinator.coupling.peak import SharedPeak
from coordinator.messages import Job
from coordinator.recovery.finishing import with_even_duty, without_stalls
from coordinator.recovery.local_search import LocalSearch
from coordinator.recovery.tuning import RECOVERY as TUNING
from coordinator.recovery.verification import Candidate, Trial, best, verify, verify_best
from coordinator.recovery.weights import (
    with_back_offs,
    with_random_violation_weight,
    with_terminal_weights,
)
from hydraulics.arrays import Floats, Ints
from hydraulics.runtime.allowance import Allowance
from hydraulics.steppers import stepper_for
from hydraulics.stepping import Lender
from scenarios.model.stress import stresses
from subnet_worker.dp.values import END_SLACK
from subnet_worker.model.groups import PumpGroups
from subnet_worker.model.penalties import Penalties, PenaltyWeights, dearest_pumping
from subnet_worker.model.robust import RobustProblem
from subnet_worker.model.subproblem import Subproblem
from subnet_worker.search.beam import Beam, PartValues


class Recovery:
    def __init__(
        self, job: Job, budget: Budget, lender: Lender | None = None, incumbent: Trial | None = None
    ) -> None:
        """`incumbent` is the trial of the job's first schedule, if the caller has it."""
        self._job, self._budget, self._problem = job, budget, job.problem
        system, self._probes = job.problem.system, job.partition.probes
        groups = (PumpGroups.of(part.problem) for part in job.partition.parts)
        self.pumps = PumpGroups.joined(system.scheduled, groups)
        stressed = list(stresses(job.problem).values())[:2] if job.problem.robust else []
        self._steppers = [stepper_for(each.system, lender) for each in (job.problem, *stressed)]
        self.day_effort = self._steppers[0].effort * system.clock.steps
        self._random = np.random.default_rng([job.settings.seed, len(job.start.iterations)])
        self.incumbent = incumbent or verify(job.problem, job.start.best.schedule, self._probes)
        self.weights = job.start.weights or PenaltyWeights.first(system)
        self.peak = SharedPeak()
        self._hints = [self.pumps.controls(schedule) for schedule in job.start.hints]
        self._elite: list[Ints] = []  # the best sequences of each iteration, for the polish
        self._tabu: list[tuple[int, Ints]] = []  # controls under which only EPANET failed

    def recover(
        self,
        values: Sequence[PartValues],
        revisions: Sequence[Ints | None],
        allowance: Allowance,
        explore: bool,
    ) -> Trial:
        """Return the best schedule that a sweep's values, and its parts' revisions, lead to.

        With `explore`, the penalty weights are also varied at random for the next sweep.
        """
        before, searched = self.incumbent, self._joint_search(values, allowance)
        if self._job.settings.repair:
            starts, self._hints = [*(each.sequence for each in searched), *self._hints], []
            trials = [self.improve(starts, allowance := Allowance(end=allowance.end))]
            trials += self._improve_mixed(before, values, revisions, allowance)
            first, second = sorted((before, *trials), key=lambda trial: trial.verdict.rank)[:2]
            cheaper = self._cheaper(second, first, values)
            trials += self._improve_mixed(first, values, cheaper, allowance)
        else:
            trials = [self._verified(searched)]
        self._elite += [self.pumps.controls(trial.schedule) for trial in trials]
        self._elite += [candidate.sequence for candidate in searched[:2]]
        self._adapt(searched[0], trials[0], explore)
        return best(*trials)

    def _improve_mixed(
        self,
        base: Trial,
        values: Sequence[PartValues],
        shares: Sequence[Ints | None],
        allowance: Allowance,
    ) -> list[Trial]:
        """Repair a schedule in which these parts have new shares, if any has."""
        if allowance.is_over or all(share is None for share in shares):
            return []
        mixed = self.pumps.controls(base.schedule)
        for part, share in zip(values, shares, strict=True):
            if share is not None:
                mixed[:, part.groups] = share
        return [self.improve([mixed], allowance)]

    def _cheaper(
        self, other: Trial, base: Trial, values: Sequence[PartValues]
    ) -> list[Ints | None]:
        """Each part's share of the other schedule, if its pumps cost less there."""
        if len(values) == 1 or other.run.faults:
            return []
        names, sequence = self._problem.system.network.pumps, self.pumps.controls(other.schedule)
        savings = dict(zip(names, base.run.pump_costs - other.run.pump_costs, strict=True))
        parts = (part.problem.system.network.pumps for part in self._job.partition.parts)
        return [
            sequence[:, part.groups] if sum(savings[name] for name in own) > 0 else None
            for part, own in zip(values, parts, strict=True)
        ]

    def _adapt(self, searched: Candidate, repaired: Trial, explore: bool) -> None:
        """Set the penalty weights and the peak for the next sweep."""
        job, levels = self._job, (searched.end_levels, repaired.run.levels[-1])
        random = self._random if explore else None
        self.weights = with_terminal_weights(self.weights, job.problem.ends, *levels, random)
        # Only where no neighbour relies on the values, and no feedback law will be read from them.
        if len(job.partition.parts) == 1 and job.settings.repair and repaired.verdict.feasible:
            self.weights = with_random_violation_weight(self.weights, self._random)
        runs = repaired.run, self.incumbent.run
        self.peak = self.peak.after(job.problem.system, job.partition, *runs)

    def improve(self, starts: Sequence[Ints], allowance: Allowance, polish: bool = False) -> Trial:
        """Run a local search and verify its result. If EPANET refutes it, correct and run again."""
        ends, trials = self._problem.ends, list[Trial]()
        for _ in range(TUNING.attempts):
            search = LocalSearch(self.whole(foresee_peak=False), ends, self._random)
            found = search.improve(starts, allowance, polish and not trials)
            trials.append(trial := self._verified(found))
            if trial.verdict.feasible or found[0].violation > 0 or allowance.is_over:
                break
            if not trial.run.faults:  # what the stepper got wrong here, it will get wrong nearby
                own = self.pumps.controls(trial.schedule)
                levels = next(
                    each.end_levels for each in found if np.array_equal(each.sequence, own)
                )
                ends = self._problem.ends.lowered(trial.run.levels[-1] - levels)
            starts = [candidate.sequence for candidate in found]
        return best(*trials)

    def finish(self, allowance: Allowance) -> None:
        """Polish the incumbent, switch off its stalled pumps, and even out its pumps' hours."""
        if self._job.settings.polish and not allowance.is_over:
            starts = [self.pumps.controls(self.incumbent.schedule), *self._elite, *self._hints]
            self.improve(starts, allowance, polish=True)
        tidy = without_stalls(self._problem, self.incumbent, self._budget.end)
        self.incumbent = with_even_duty(self._problem, tidy, self._budget.end)

    def whole(self, foresee_peak: bool = True) -> Subproblem:
        """The problem of the whole network. A search that sees whole days counts the true peak."""
        system, (stepper, *stressed) = self._problem.system, self._steppers
        weights = replace(self.weights, violation=1.0, floors=None)
        penalties = Penalties.of(system, *dearest_pumping(system), weights)
        if foresee_peak and self.peak.target < np.inf:
            penalties = replace(penalties, headroom=np.full(system.clock.steps, self.peak.target))

        def tabu(step: int, controls: Ints) -> Floats:
            banned = (control for when, control in self._tabu if when == step)
            uses = sum(((controls == each).all(axis=1) for each in banned), np.zeros(len(controls)))
            return penalties.step * uses

        plain = replace(Subproblem.uncut(stepper, self.pumps, penalties), control_penalty=tabu)
        return RobustProblem(**vars(plain), stressed=tuple(stressed)) if stressed else plain

    def _joint_search(self, values: Sequence[PartValues], allowance: Allowance) -> list[Candidate]:
        """A beam search on the whole network, scored by the sum of the parts' value functions."""
        weight = values[0].value_function.penalties.weights.violation
        distinct = self._random.uniform(*TUNING.distinct) if weight < 1 else TUNING.distinct[0]
        beam = Beam(self.whole(), values, TUNING.children, self._random, distinct)
        found = beam.search(allowance)
        misses = self._problem.ends.misses(found.levels, END_SLACK)
        violations = found.violations + misses.sum(axis=1)
        costs = found.bills if self._problem.system.demand_charge else found.costs
        return [
            Candidate(found.sequence(k), found.bills[k], violations[k], found.levels[k])
            for k in np.lexsort((costs, violations))[: TUNING.replays].tolist()
        ]

    def _verified(self, candidates: Sequence[Candidate]) -> Trial:
        """Replay the leading candidates, and learn from those that EPANET refutes."""
        system, leading = self._problem.system, candidates[: TUNING.replays]
        trials = verify_best(
            self._problem, self.pumps, leading, self._probes, self._budget.replay_end
        )
        for candidate, trial in zip(leading, trials, strict=False):
            refuted = bool(trial.run.faults) and not candidate.violation
            self.weights = with_back_offs(self.weights, system, trial, refuted)
            if refuted and (step := trial.run.sound_steps(system.clock)) < system.clock.steps:
                self._tabu.append((step, candidate.sequence[step]))
        self.incumbent = best(self.incumbent, *trials)
        return best(*trials)
