"""The schedule that a run starts from, and returns if it is stopped before it finds a better."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from coordinator.budget import Budget, Workload
from coordinator.messages import Progress, Settings
from coordinator.recovery.corrections import Corrections
from coordinator.recovery.search import SearchAssignment, Searcher, SearchRequest
from coordinator.recovery.verification import Trial, Verifier, best
from hydraulics.arrays import Floats
from hydraulics.epanet.recording import NO_PROBES, Replay
from hydraulics.runtime import tasks
from hydraulics.runtime.allowance import Allowance
from scenarios.model.problem import Problem
from scenarios.model.verdict import BEST
from subnet_worker.model.groups import PumpGroups
from subnet_worker.model.penalties import PenaltyWeights


def plain_trials(problem: Problem, own: Replay, deadline: float = math.inf) -> list[Trial]:
    """Try the file's own operation in whole steps and, if that breaks a limit, everything on.

    Neither is likely to be kept, so neither is replayed at a fine step.
    """
    verified = partial(Verifier(problem).verify, deadline=deadline, bar=BEST)
    everything_on = tasks.start(partial(verified, flat_out(problem)))
    usual = verified(own_in_whole_steps(problem, own))
    return [usual, everything_on()] if usual.verdict.violations else [usual]


def plain_start(problem: Problem, own: Replay) -> Progress:
    return Progress(best(*plain_trials(problem, own)).verified)


def improved_start(
    problem: Problem, settings: Settings, start: Progress, trials: list[Trial], budget: Budget
) -> Progress:
    """Repair these trials with a second or so of local search, which needs no partition."""
    if not settings.repair:
        return start
    pumps, target = (
        PumpGroups.of(problem),
        -math.inf if settings.target is None else settings.target,
    )
    searcher = Searcher(SearchAssignment(problem, pumps, NO_PROBES, True, target))
    allowance = budget.for_initial(Workload(searcher.day_effort))
    request = SearchRequest(
        seed=(settings.seed,),
        corrections=Corrections(start.weights or PenaltyWeights.first(problem.system)),
        seconds=allowance.left,
        replay_seconds=Allowance(end=budget.replay_end).left,
        starts=tuple(pumps.controls(trial.schedule) for trial in trials),
        effort=allowance.effort,
    )
    reply = searcher.search(request)
    return replace(
        start, best=best(*trials, reply.trial).verified, weights=reply.corrections.weights
    )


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
    """Every scheduled link is on, unless it, or one that it needs, is out of service."""
    ones, interlocks = np.ones(problem.system.clock.steps), problem.system.interlocks
    columns = {name: duty.clipped(duty.nominal * ones) for name, duty in problem.duties.items()}
    for link, other in interlocks * len(interlocks):  # each pass follows a chain one link further
        columns[link] = columns[link] * (columns[other] > 0)
    return np.stack(list(columns.values()), axis=1)
