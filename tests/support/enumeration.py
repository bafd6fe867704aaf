"""The exact optimum of a tiny problem, by replaying every schedule in EPANET."""

import itertools

import numpy as np

from hydraulics.replay import replay
from scenarios.verdict import judge


def feasible_schedules(problem, values=(0.0, 1.0)):
    """Each, with its replay."""
    shape = (problem.system.clock.steps, len(problem.system.scheduled))
    for flat in itertools.product(values, repeat=shape[0] * shape[1]):
        run = replay(problem.system, schedule := np.reshape(flat, shape))
        if judge(problem, run, schedule).feasible:
            yield schedule, run


def cheapest(problem):
    return min(run.cost for _, run in feasible_schedules(problem))
