"""The joint search: forward on the whole network, scored by the sum of the parts' values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.messages import Job
from coordinator.verification import REPLAYS, Candidate, Trial, best_of
from hydraulics.arrays import Floats, Ints
from subnet_worker.beam import DISTINCT, Beam, Guide, Habit
from subnet_worker.local import LocalProblem
from subnet_worker.outlook import END_SLACK

_CHILDREN = 4
_MOST_DISTINCT = 2.2


@dataclass(frozen=True)
class _Taboo(Habit):
    """Controls under which EPANET failed, though the stepper did not."""

    controls: Sequence[tuple[int, Ints]]
    price: float

    def toll(self, step: int, controls: Ints) -> Floats:
        banned = (control for when, control in self.controls if when == step)
        tolls = (self.price * (controls == control).all(axis=1) for control in banned)
        return sum(tolls, np.zeros(len(controls)))


class JointSearch:
    def __init__(self, job: Job) -> None:
        self._problem, self._probes = job.problem, job.partition.probes
        self._random = np.random.default_rng(job.settings.seed)
        self._taboo: list[tuple[int, Ints]] = []
        self.plans: list[Ints] = []  # the leading ones so far, for the polish

    def run(
        self, whole: LocalProblem, guides: Sequence[Guide], effort: float, aim: float, limit: float
    ) -> Trial:
        """The search aims to end at `aim`; replays are given up at `limit`."""
        taboo = _Taboo(self._taboo, whole.penalties.step)
        daring = guides[0].outlook.penalties.dread < 1  # less blurred, so it may rule out more
        distinct = self._random.uniform(DISTINCT, _MOST_DISTINCT) if daring else DISTINCT
        found = Beam(whole, guides, _CHILDREN, taboo, self._random, distinct).search(effort, aim)
        misses = self._problem.ends.misses(found.levels, END_SLACK)
        violations = found.violations + misses.sum(axis=1)
        costs = found.bills if self._problem.system.demand_charge else found.costs
        rows = np.lexsort((costs, violations))[:REPLAYS].tolist()
        candidates = [
            Candidate(found.plan(k), float(found.bills[k]), float(violations[k])) for k in rows
        ]
        self.plans += [candidate.plan for candidate in candidates[:2]]
        best, run = best_of(self._problem, whole.fleet, candidates, self._probes, limit)
        step = run.sound_until // self._problem.system.clock.step
        if run.faults and not found.violations[rows[0]] and step < len(best.schedule):
            self._taboo.append((step, whole.fleet.controls(best.schedule)[step]))
        return best, run
