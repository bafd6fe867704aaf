"""Sharing the hours of identical pumps evenly, where that costs nothing."""

import itertools
from collections.abc import Iterator

import numpy as np

from coordinator.messages import Verified
from coordinator.verification import verify
from hydraulics.arrays import Floats
from scenarios.problem import Problem
from subnet_worker.twins import twins

_NOISE = 1e-5  # of the cost: what EPANET's own accuracy makes of an exchange


def evened(problem: Problem, best: Verified, deadline: float) -> Verified:
    schedule, scheduled = best.schedule.copy(), problem.system.scheduled
    for names in twins(problem.system):
        pairs = list(itertools.combinations(map(scheduled.index, names), 2))
        while options := [each for pair in pairs for each in _exchanges(problem, schedule, pair)]:
            _, pair, step = min(options)
            schedule[step:, pair] = schedule[step:, pair[::-1]]
    if np.array_equal(schedule, best.schedule):
        return best
    trial, before = verify(problem, schedule, deadline=deadline)[0], best.verdict
    as_good = trial.verdict.severity <= before.severity * (1 + _NOISE)
    return (
        trial if as_good and trial.verdict.cost <= before.cost + _NOISE * abs(before.cost) else best
    )


def _exchanges(
    problem: Problem, schedule: Floats, pair: tuple[int, int]
) -> Iterator[tuple[tuple[int, int], tuple[int, int], int]]:
    """Each step from which two pumps could take each other's part, to end nearer in hours.

    They rank by the gap that is left, and then by starts.
    """
    clock, columns = problem.system.clock, schedule[:, pair]
    duties = [problem.duties[problem.system.scheduled[k]] for k in pair]
    lead = np.cumsum(np.diff((columns > 0).astype(int))[:, 0])
    gaps = np.abs(2 * lead[:-1] - lead[-1])

    def paid(both: Floats) -> float:
        return sum(d.start_cost * d.starts(own) for d, own in zip(duties, both.T, strict=True))

    for step in (np.flatnonzero(gaps < abs(lead[-1])) + 1).tolist():
        after = np.vstack([columns[:step], columns[step:, ::-1]])
        each = list(zip(duties, after.T, strict=True))
        allowed = all(
            {*own} <= {0, *d.speeds} and not any(d.breaches(own, clock)) for d, own in each
        )
        if allowed and paid(after) <= paid(columns):
            yield (int(gaps[step - 1]), sum(d.starts(own) for d, own in each)), pair, step
