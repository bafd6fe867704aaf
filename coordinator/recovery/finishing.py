"""Last touches to the incumbent that an operator expects, and that cost nothing."""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from coordinator.recovery.verification import Trial, verify
from hydraulics.arrays import Floats
from scenarios.model.problem import Problem
from subnet_worker.model.identical import identical_links

_NOISE = 1e-5  # of the cost: what EPANET's own accuracy makes of an exchange of pumps


def without_stalls(problem: Problem, best: Trial, deadline: float) -> Trial:
    """Switch off each pump while it moves no water, wherever the schedule stays feasible."""
    system, refused = problem.system, set[tuple[int, ...]]()
    ours = [name in system.scheduled for name in system.network.pumps]
    pumps = [k for k, name in enumerate(system.scheduled) if name in system.network.pumps]
    while time.monotonic() < deadline:
        stalled = np.zeros_like(best.schedule)
        stalled[:, pumps] = best.run.step_means(best.run.stalled[:, ours], system.clock)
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
        if _is_as_good(trial := verify(problem, schedule, deadline=deadline), best):
            best = trial
        else:
            refused.add(option)
    return best


def with_even_duty(problem: Problem, best: Trial, deadline: float) -> Trial:
    """Share the hours of identical pumps evenly."""
    schedule, scheduled = best.schedule.copy(), problem.system.scheduled
    for names in identical_links(problem.system):
        pairs = list(itertools.combinations(map(scheduled.index, names), 2))
        while options := [each for pair in pairs for each in _exchanges(problem, schedule, pair)]:
            _, pair, step = min(options)
            schedule[step:, pair] = schedule[step:, pair[::-1]]
    if np.array_equal(schedule, best.schedule):
        return best
    return (
        trial if _is_as_good(trial := verify(problem, schedule, deadline=deadline), best) else best
    )


def _is_as_good(new: Trial, old: Trial) -> bool:
    as_sound = new.verdict.severity <= old.verdict.severity * (1 + _NOISE)
    return as_sound and new.verdict.cost <= old.verdict.cost + _NOISE * abs(old.verdict.cost)


def _exchanges(
    problem: Problem, schedule: Floats, pair: tuple[int, int]
) -> Iterator[tuple[tuple[int, int], tuple[int, int], int]]:
    """Yield each step from which two pumps could swap their schedules, to end nearer in hours.

    Each comes after its rank: the gap that would be left, and then the starts.
    """
    clock, columns = problem.system.clock, schedule[:, pair]
    duties = [problem.duties[problem.system.scheduled[k]] for k in pair]
    lead = np.cumsum(np.diff((columns > 0).astype(int))[:, 0])
    gaps = np.abs(2 * lead[:-1] - lead[-1])

    def paid(both: Floats) -> float:
        return sum(d.start_cost * d.starts(own) for d, own in zip(duties, both.T, strict=True))

    def keeps_station_starts(both: Floats) -> bool:
        changed = schedule.copy()
        changed[:, pair] = both
        stations = problem.system.station_starts
        return all(problem.starts_of(each, changed).sum() <= each.most for each in stations)

    for step in (np.flatnonzero(gaps < abs(lead[-1])) + 1).tolist():
        after = np.vstack([columns[:step], columns[step:, ::-1]])
        each = list(zip(duties, after.T, strict=True))
        allowed = all(
            {*own} <= {0, *d.speeds} and not any(d.breaches(own, clock)) for d, own in each
        )
        if allowed and paid(after) <= paid(columns) and keeps_station_starts(after):
            yield (int(gaps[step - 1]), sum(d.starts(own) for d, own in each)), pair, step
