"""Replaying candidates in EPANET, which alone says what a schedule costs and whether it holds."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coordinator.messages import Verified
from hydraulics.arrays import Floats, Ints
from hydraulics.isolated import safe_replay
from hydraulics.replay import Probes, Replay
from scenarios.problem import Case, Problem
from scenarios.verdict import judge
from subnet_worker.fleet import Fleet

Trial = tuple[Verified, Replay]
REPLAYS = 8  # the most for one search


@dataclass(frozen=True)
class Candidate:
    plan: Ints  # (steps, groups)
    cost: float  # by the stepper
    violation: float  # m, end levels included


def verify(
    problem: Problem, schedule: Floats, probes: Probes | None = None, deadline: float = math.inf
) -> Trial:
    run = safe_replay(problem.system, schedule, probes or Probes(), deadline)
    return Verified(schedule, judge(problem, run, schedule)), run


def rank(trial: Trial) -> tuple[float, float]:
    return trial[0].verdict.rank


def better(first: Verified | None, second: Verified) -> Verified:
    return min(first or second, second, key=lambda found: found.verdict.rank)


def best_of(
    problem: Problem, fleet: Fleet, candidates: Iterable[Candidate], probes: Probes, deadline: float
) -> Trial:
    """The best by EPANET. Candidates come best first, and are tried while one might still win."""
    trials: list[Trial] = []
    for candidate in candidates:
        if trials:
            best = min(trials, key=rank)[0].verdict
            beaten = candidate.violation > 0 or (
                best.feasible and candidate.cost >= best.cost * (1 - 1e-4)
            )
            if beaten or time.monotonic() > deadline:
                break
        trials.append(verify(problem, fleet.schedule(candidate.plan), probes, deadline))
    return min(trials, key=rank)


def fallback(case: Case) -> Verified:
    """The better of two schedules that need no search: the file's own, rounded, and flat out."""
    own = case.baseline.step_means(case.baseline.running, case.problem.system.clock)
    schedules = ((own >= 0.5).astype(float), np.ones_like(own))
    return min((verify(case.problem, schedule) for schedule in schedules), key=rank)[0]


def without_stalls(problem: Problem, best: Verified, deadline: float) -> Verified:
    """Stop each pump that runs against a shut tank, wherever the schedule stays feasible."""
    system = problem.system
    pumps = [system.scheduled.index(name) for name in system.network.pumps]
    run, refused = verify(problem, best.schedule, deadline=deadline)[1], set[tuple[int, ...]]()
    while time.monotonic() < deadline:
        stalled = np.zeros_like(best.schedule)
        stalled[:, pumps] = run.step_means(run.stalled, system.clock)
        places = np.argsort(-stalled, axis=None, kind="stable")[
            : np.count_nonzero(stalled)
        ].tolist()
        # Whole steps go together first: they change no flow, and one alone may add a start.
        whole = [place for place in places if stalled.flat[place] > 1 - 1e-9]
        columns = ([place for place in whole if place % len(system.scheduled) == k] for k in pumps)
        options = map(tuple, (whole, *columns, *([place] for place in places)))
        if not (option := next((o for o in options if o and o not in refused), None)):
            break
        schedule = best.schedule.copy()
        schedule.flat[list(option)] = 0
        trial, trial_run = verify(problem, schedule, deadline=deadline)
        if trial.verdict.severity <= best.verdict.severity + 1e-6 * (not best.verdict.feasible):
            best, run = trial, trial_run
        else:
            refused.add(option)
    return best
