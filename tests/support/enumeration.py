"""The exact optimum of a tiny problem, by replaying every schedule in EPANET."""

import itertools

import numpy as np

from hydraulics.replay import replay
from scenarios.verdict import judge


def cheapest(problem):
    shape = (problem.system.clock.steps, len(problem.system.scheduled))
    schedules = (
        np.reshape(bits, shape)
        for bits in itertools.product((0.0, 1.0), repeat=shape[0] * shape[1])
    )
    verdicts = (judge(problem, replay(problem.system, each), each) for each in schedules)
    return min(verdict.cost for verdict in verdicts if verdict.feasible)
