"""The exact optimum of a tiny problem, by replaying every schedule in EPANET."""

import itertools

import numpy as np

from consigne.hydraulics.epanet.replay import replay
from consigne.scenarios.verdict import judge

_replays = {}  # problems that differ only in their ends share them


def feasible_schedules(problem, values=(0.0, 1.0)):
    """Each, with its replay."""
    system = problem.system
    if (key := (system.digest, values)) not in _replays:
        shape = (system.clock.steps, len(system.scheduled))
        every = (
            np.reshape(flat, shape) for flat in itertools.product(values, repeat=np.prod(shape))
        )
        _replays[key] = [(schedule, replay(system, schedule)) for schedule in every]
    return [each for each in _replays[key] if judge(problem, each[1], each[0]).feasible]


def cheapest(problem):
    return min(run.cost for _, run in feasible_schedules(problem))
