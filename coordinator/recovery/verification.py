"""Replaying candidates in EPANET, which alone says what a schedule costs and whether it holds."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coordinator.messages import Verified
from hydraulics.arrays import Floats, Ints
from hydraulics.epanet.isolated import safe_replay
from hydraulics.epanet.recording import NO_PROBES, Probes, Replay
from hydraulics.runtime.tasks import start
from scenarios.model.problem import Problem
from scenarios.model.verdict import Verdict, judge
from scenarios.stress import ROBUST, WORDS, stresses
from subnet_worker.model.groups import PumpGroups

_SAME_COST = 1e-4  # relative: about how far the stepper's cost is from EPANET's


@dataclass(frozen=True)
class Candidate:
    """A control sequence, and what the stepper expects of it."""

    sequence: Ints  # (steps, groups)
    cost: float
    violation: float  # m, end levels included
    end_levels: Floats


@dataclass(frozen=True)
class Trial:
    """A schedule, its replay in EPANET, and the verdict on it."""

    schedule: Floats
    verdict: Verdict
    run: Replay
    drift: Floats | None = None  # if robust: how much lower more demand leaves (steps, stores)

    @property
    def verified(self) -> Verified:
        return Verified(self.schedule, self.verdict)


def best(*trials: Trial) -> Trial:
    """The least violating trial, and of those the cheapest. The first wins a tie."""
    return min(trials, key=lambda trial: trial.verdict.rank)


def verify(
    problem: Problem, schedule: Floats, probes: Probes = NO_PROBES, deadline: float = math.inf
) -> Trial:
    run = safe_replay(problem.system, schedule, probes, deadline)
    verdict, clock = judge(problem, run, schedule), problem.system.clock
    if not problem.robust or run.faults:
        return Trial(schedule, verdict, run)
    waits = [start(each) for each in stress_replays(problem, schedule, deadline)[: len(ROBUST)]]
    (_, fine), (_, thirsty) = stressed = [wait() for wait in waits]
    for words, (found, _) in zip(WORDS.values(), stressed, strict=False):
        violations = (*verdict.violations, *(f"{words}, {text}" for text in found.violations))
        verdict = Verdict(verdict.cost, violations, verdict.severity + found.severity)
    drift = (run.step_levels(clock) - thirsty.step_levels(clock))[1:]
    if not fine.faults:  # the searches are to see each tank end at the lower of the two
        last = np.minimum(run.levels[-1], fine.levels[-1])
        run = replace(run, levels=np.vstack([run.levels[:-1], last]))
    return Trial(schedule, verdict, run, drift)


def stress_replays(
    problem: Problem, schedule: Floats | None, deadline: float
) -> list[Callable[[], tuple[Verdict, Replay]]]:
    """For each of `stresses`, a function that replays the schedule. The first takes the longest."""

    def trial(variant: Problem) -> tuple[Verdict, Replay]:
        run = safe_replay(variant.system, schedule, deadline=deadline)
        return judge(variant, run, schedule), run

    return [partial(trial, each) for each in stresses(replace(problem, robust=False)).values()]


def verify_best(
    problem: Problem,
    pumps: PumpGroups,
    candidates: Iterable[Candidate],
    probes: Probes,
    deadline: float,
) -> list[Trial]:
    """Replay candidates, which come best first, for as long as the next one might still win."""
    trials: list[Trial] = []
    for candidate in candidates:
        if trials:
            verdict = best(*trials).verdict
            dearer = candidate.cost >= verdict.cost - _SAME_COST * abs(verdict.cost)
            if candidate.violation or (verdict.feasible and dearer) or time.monotonic() > deadline:
                break
        trials.append(verify(problem, pumps.schedule(candidate.sequence), probes, deadline))
    return trials
