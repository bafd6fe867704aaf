"""The schedule that a run starts from, and returns if it is stopped before it finds a better."""

from dataclasses import replace

import numpy as np

from coordinator.budget import Budget, Workload
from coordinator.decomposition import decompose
from coordinator.messages import Job, Progress, Settings
from coordinator.recovery.recovery import Recovery
from coordinator.recovery.verification import Trial, best, verify
from hydraulics.arrays import Floats
from hydraulics.epanet.recording import Replay
from scenarios.model.problem import Problem
from subnet_worker.model.groups import PumpGroups


def plain_trials(problem: Problem, own: Replay) -> list[Trial]:
    """The file's own operation in whole steps and, unless that is feasible, everything on."""
    trials = [verify(problem, own_in_whole_steps(problem, own))]
    if not trials[0].verdict.feasible:
        trials.append(verify(problem, flat_out(problem)))
    return trials


def plain_start(problem: Problem, own: Replay) -> Progress:
    return Progress(best(*plain_trials(problem, own)).verified)


def improved_start(
    problem: Problem, settings: Settings, start: Progress, trials: list[Trial], budget: Budget
) -> Progress:
    """Repair these trials with a second or so of local search, which needs no partition."""
    if not settings.repair:
        return start
    job = Job(problem, decompose(problem, "aggregation", (), None, {}), settings, start)
    recovery = Recovery(job, budget, incumbent=best(*trials))
    starts = [recovery.pumps.controls(trial.schedule) for trial in trials]
    recovery.improve(starts, budget.for_initial(Workload(recovery.day_effort)))
    return replace(start, best=recovery.incumbent.verified, weights=recovery.weights)


def own_in_whole_steps(problem: Problem, own: Replay) -> Floats:
    """Each link runs for as many hours, by each time of day, and at the nearest allowed speed."""
    pumps, clock = PumpGroups.of(problem), problem.system.clock
    shares = own.step_means(own.running, clock)
    running = pumps.schedule(pumps.obeying(pumps.rounded(shares))) > 0
    settings = own.settings[:, : len(problem.duties)]
    speeds = own.step_means(np.where(np.isfinite(settings), settings, 0), clock)
    schedule = np.zeros_like(shares)
    for k, duty in enumerate(problem.duties.values()):
        usual = np.divide(speeds[:, k], shares[:, k], np.ones(clock.steps), where=shares[:, k] > 0)
        nearest = np.abs(usual[:, None] - duty.speeds).argmin(axis=1)
        schedule[:, k] = running[:, k] * np.array(duty.speeds)[nearest]
    return schedule


def flat_out(problem: Problem) -> Floats:
    """Every scheduled link is on, unless it is out of service."""
    ones = np.ones(problem.system.clock.steps)
    return np.stack([duty.clipped(duty.nominal * ones) for duty in problem.duties.values()], axis=1)
