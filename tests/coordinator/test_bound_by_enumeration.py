"""The lower bound against the optimum of tiny problems, which EPANET finds by trying everything."""

import math
from dataclasses import replace

import pytest

from coordinator.bound import exhaustive, stages
from coordinator.messages import Verified
from hydraulics.runtime.allowance import Allowance
from scenarios.model.verdict import judge

from enumeration import feasible_schedules
from tiny_problems import tiny_problem

QUICK, ALL = range(12), range(300)


def rounds_and_optimum(seed, monkeypatch):
    """Odd seeds search narrowly at first, so the cells go through more passes.

    Every other pair is told the second best schedule, so the best must survive the pruning.
    """
    problem = tiny_problem(seed)
    verdicts = (Verified(x, judge(problem, run, x)) for x, run in feasible_schedules(problem))
    verified = sorted(verdicts, key=lambda each: each.verdict.cost)
    if seed % 10:  # the rest refine their boxes for as long as a real run does
        monkeypatch.setattr(stages, "CELLS", replace(stages.CELLS, pricing_effort=0.15))
    bound = stages.Stages(problem, Allowance())
    if seed % 2:
        narrow = replace(exhaustive.SEARCH, first_width=2, growth=3, replay_share=1)
        monkeypatch.setattr(exhaustive, "SEARCH", narrow)
    if seed // 2 % 2 and verified:
        bound.incumbent = verified[:2][-1]
    return list(bound.rounds()), verified[0].verdict.cost if verified else math.inf


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=() if seed in QUICK else pytest.mark.slow) for seed in ALL]
)
def test_the_bound_never_passes_the_optimum(seed, monkeypatch):
    rounds, optimum = rounds_and_optimum(seed, monkeypatch)
    if optimum == math.inf:
        assert rounds[-1].impossible
    else:
        assert not rounds[-1].impossible
        assert max(each.cost for each in rounds) <= optimum
        assert rounds[-1].is_met(optimum)
