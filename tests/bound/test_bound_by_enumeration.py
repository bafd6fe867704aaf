"""The lower bound against the optimum of tiny problems, which EPANET finds by trying everything."""

import math
from dataclasses import replace

import pytest

from consigne.bound import exhaustive, rounds
from consigne.runtime.allowance import Allowance
from consigne.scenarios.verdict import judge
from consigne.scenarios.verification import Verified

from enumeration import feasible_schedules
from networks import problem_of, town
from tiny_problems import tiny_problem

QUICK, ALL = range(10), range(500)
# A constant-power pump starts; EPANET holds a pump shut; the stepper fails to balance a valve.
AWKWARD = 284, 201, 460
MOST_EFFORT = 8  # a gap that will not close would be worked on for minutes
GRAVITY = {"RESERVOIRS": "high 55", "PIPES": "feed high a 100 300 120 0 CV"}


def rounds_and_optimum(seed, monkeypatch):
    """Odd seeds search narrowly at first, so the cells go through more passes.

    Every other pair is told the second best schedule, so the best must survive the pruning.
    """
    problem = tiny_problem(seed)
    verdicts = (Verified(x, judge(problem, run, x)) for x, run in feasible_schedules(problem))
    verified = sorted(verdicts, key=lambda each: each.verdict.cost)
    if seed % 20 != 19:  # the rest refine their boxes for as long as a real run does
        monkeypatch.setattr(rounds, "CELLS", replace(rounds.CELLS, pricing_effort=0.15))
    bound = rounds.Rounds(problem, Allowance())
    if seed % 2:
        narrow = replace(exhaustive.SEARCH, first_width=2, growth=3, replay_share=1)
        monkeypatch.setattr(exhaustive, "SEARCH", narrow)
    if seed // 2 % 2 and verified:
        bound.incumbent = verified[:2][-1]
    found = []
    for each in bound.rounds():
        found.append(each)
        if bound.effort > MOST_EFFORT:
            break
    return found, verified[0].verdict.cost if verified else math.inf


@pytest.mark.parametrize(
    "seed",
    [pytest.param(x, marks=() if x in (*QUICK, *AWKWARD) else pytest.mark.slow) for x in ALL],
)
def test_the_bound_never_passes_the_optimum(seed, monkeypatch):
    rounds, optimum = rounds_and_optimum(seed, monkeypatch)
    assert all(each.cost <= optimum for each in rounds if each.cost is not None)
    assert optimum == math.inf or not rounds[-1].impossible
    if seed in QUICK:  # a few of the others keep a gap, where the stepper cannot follow EPANET
        assert rounds[-1].impossible if optimum == math.inf else rounds[-1].is_met(optimum)


def stages_of(problem):
    return list(rounds.Rounds(problem, Allowance()).rounds())


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        pytest.param(
            town(GRAVITY, TANKS="t 60 0.5 0.5 5 12 0"),
            {"reserve": ("20%",), "min_pressure": ("5",)},
            id="a tank that starts empty, under a reserve",
        ),
        pytest.param(
            town({"RESERVOIRS": "high 30", "PIPES": "back high r 100 200 120"}),
            {"treatment": {"r": 0.1}},
            id="treated water that another zone gives back",
        ),
        pytest.param(
            town(TANKS="t 60 5 0.5 5 12 0"),
            {"never_full": True},
            id="a tank that starts full and may not fill again",
        ),
    ],
)
def test_it_holds_on_awkward_problems(text, terms, monkeypatch):
    monkeypatch.setattr(rounds, "CELLS", replace(rounds.CELLS, pricing_effort=0.15))
    problem = problem_of(text, **terms)
    optimum = min(judge(problem, run, x).cost for x, run in feasible_schedules(problem))
    assert all(not x.impossible and x.cost <= optimum for x in stages_of(problem))
