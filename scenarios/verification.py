"""Replaying candidates in EPANET, which alone says what a schedule costs and whether it holds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.hydraulics.epanet.recording import NO_PROBES, Probes, Replay
from consigne.runtime.arrays import Floats
from consigne.scenarios.problem import Problem
from consigne.scenarios.stress import Stress
from consigne.scenarios.verdict import WORST, Rank, Verdict, check_under, judge

_RUNS_KEPT = 8  # of a few MB each


@dataclass(frozen=True)
class Verified:
    """A schedule that EPANET has replayed."""

    schedule: Floats  # (steps, scheduled links)
    verdict: Verdict


@dataclass(frozen=True)
class Trial:
    """A schedule, its replay in EPANET, and the verdict on it."""

    schedule: Floats
    verdict: Verdict
    run: Replay
    end_levels: Floats  # the replay's, less whatever a stress makes them miss by besides

    @property
    def verified(self) -> Verified:
        return Verified(self.schedule, self.verdict)


def best(*trials: Trial) -> Trial:
    """Return the least violating trial, and of those the cheapest. The first wins a tie."""
    return min(trials, key=lambda trial: trial.verdict.rank)


def verify(
    problem: Problem, schedule: Floats, probes: Probes = NO_PROBES, deadline: float = math.inf
) -> Trial:
    return Verifier(problem, probes).verify(schedule, deadline)


class Verifier:
    """A judge of schedules that keeps its last replays under stress, since they are slow."""

    def __init__(self, problem: Problem, probes: Probes = NO_PROBES) -> None:
        self._problem, self.probes = problem, probes
        self._stressed: dict[str, Problem] = {}
        self._runs: dict[tuple[str, bytes], Replay] = {}

    def under(self, stress: Stress) -> Problem:
        if stress.name not in self._stressed:
            self._stressed[stress.name] = self._problem.under(stress)
        return self._stressed[stress.name]

    def verify(self, schedule: Floats, deadline: float = math.inf, bar: Rank = WORST) -> Trial:
        """Replay a schedule as it is, and then under each stress for as long as it is feasible.

        The replay at a fine step is slow, so the verdict is left provisional unless the schedule
        may rank ahead of the `bar`.
        """
        problem = self._problem
        run = safe_replay(problem.system, schedule, self.probes, deadline)
        verdict, ends = judge(problem, run, schedule), run.levels[-1]
        for stress in problem.stresses:
            if not verdict.feasible:
                break
            if stress.hydraulic_step and verdict.rank >= bar:
                verdict = replace(verdict, is_provisional=True)
                break
            stressed = self.replay(stress, schedule, deadline)
            check = check_under(self.under(stress), stressed, schedule)
            verdict = verdict.after(problem, stress, check)
            if not stressed.faults:
                ends = np.minimum(ends, stressed.levels[-1] + stress.end_allowance(problem.ends))
        return Trial(schedule, verdict, run, ends)

    def replay(self, stress: Stress, schedule: Floats, deadline: float) -> Replay:
        key = stress.name, schedule.tobytes()
        run = self._runs.get(key)
        if run is None or run.is_late:
            probes = Probes(brief=self.probes.brief)
            run = safe_replay(self.under(stress).system, schedule, probes, deadline)
            self._runs = dict([*self._runs.items(), (key, run)][-_RUNS_KEPT:])
        return run
