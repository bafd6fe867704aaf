"""Replaying candidates in EPANET, which alone says what a schedule costs and whether it holds."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from coordinator.messages import Verified
from hydraulics.arrays import Floats, Ints
from hydraulics.isolated import safe_replay
from hydraulics.recording import Probes, Replay
from hydraulics.sharing import over_shares
from scenarios.case import Case
from scenarios.problem import Problem
from scenarios.stress import WORDS, stresses
from scenarios.verdict import Verdict, judge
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
    plain = Verified(schedule, judge(problem, run, schedule))
    if not problem.robust or run.faults:
        return plain, run
    fine, thirsty = under_stress(problem, schedule, deadline, count=2)
    verdict, clock = plain.verdict, problem.system.clock
    for words, (found, _) in zip(WORDS.values(), (fine, thirsty), strict=False):
        more = (f"{words}, {text}" for text in found.verdict.violations)
        severity = verdict.severity + found.verdict.severity
        verdict = Verdict(verdict.cost, (*verdict.violations, *more), severity)
    drift = (run.step_levels(clock) - thirsty[1].step_levels(clock))[1:]
    if not fine[1].faults:  # the searches are to see each tank end at the lower of the two
        run = replace(
            run, levels=np.vstack([run.levels[:-1], np.minimum(run.levels[-1], fine[1].levels[-1])])
        )
    return Verified(schedule, verdict, drift), run


def under_stress(
    problem: Problem, schedule: Floats | None, deadline: float, count: int = 3
) -> list[Trial]:
    """The first `count` of `stresses`, side by side."""
    variants = list(stresses(replace(problem, robust=False)).values())

    def trial(share: slice) -> Trial:
        run = safe_replay((variant := variants[share.start]).system, schedule, deadline=deadline)
        return Verified(np.zeros(0), judge(variant, run, schedule)), run

    return over_shares(trial, range(count + 1))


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


def fallback(case: Case, aim: Problem | None = None) -> Verified:
    """The better of two schedules that need no search: the file's own, rounded, and flat out."""
    own = case.baseline.step_means(case.baseline.running, case.problem.system.clock)
    speeds = np.array([duty.nominal for duty in case.problem.duties.values()])
    schedules = (own >= 0.5) * speeds, np.ones_like(own) * speeds
    trials = (
        verify(aim or case.problem, obeying(case.problem, schedule)) for schedule in schedules
    )
    return min(trials, key=rank)[0]


def obeying(problem: Problem, schedule: Floats) -> Floats:
    """With each link on or off where it is forced to be."""
    duties = problem.duties.values()
    return np.stack([d.clipped(own) for d, own in zip(duties, schedule.T, strict=True)], axis=1)


def without_stalls(problem: Problem, best: Verified, deadline: float) -> Verified:
    """Stop each pump that runs against a shut tank, wherever the schedule stays feasible."""
    system = problem.system
    ours = [name in system.scheduled for name in system.network.pumps]
    pumps = [k for k, name in enumerate(system.scheduled) if name in system.network.pumps]
    run, refused = verify(problem, best.schedule, deadline=deadline)[1], set[tuple[int, ...]]()
    while time.monotonic() < deadline:
        stalled = np.zeros_like(best.schedule)
        stalled[:, pumps] = run.step_means(run.stalled[:, ours], system.clock)
        longest = np.argsort(-stalled, axis=None, kind="stable")
        places = longest[: np.count_nonzero(stalled)].tolist()
        # Whole steps go together first: they change no flow, and one alone may add a start.
        whole = [place for place in places if stalled.flat[place] > 1 - 1e-9]
        columns = ([place for place in whole if place % len(system.scheduled) == k] for k in pumps)
        options = map(tuple, (whole, *columns, *([place] for place in places)))
        if not (option := next((o for o in options if o and o not in refused), None)):
            break
        schedule = best.schedule.copy()
        schedule.flat[list(option)] = 0
        trial, trial_run = verify(problem, schedule, deadline=deadline)
        round_off = 0.0 if best.verdict.feasible else 1e-6
        as_sound = trial.verdict.severity <= best.verdict.severity + round_off
        if as_sound and _start_costs(problem, schedule) <= _start_costs(problem, best.schedule):
            best, run = trial, trial_run
        else:
            refused.add(option)
    return best


def _start_costs(problem: Problem, schedule: Floats) -> float:
    duties = problem.duties.values()
    return sum(d.start_cost * d.starts(own) for d, own in zip(duties, schedule.T, strict=True))
