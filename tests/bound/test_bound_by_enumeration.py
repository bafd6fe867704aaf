"""The lower bound against the optimum of tiny problems, which EPANET finds by trying everything."""

import math
from dataclasses import replace

import pytest

from consigne.bound import exhaustive, rounds
from consigne.bound.cells.program import Program
from consigne.bound.controls import zone_controls
from consigne.bound.day import Day
from consigne.bound.relaxed.pricing import Pricing
from consigne.runtime.allowance import Allowance
from consigne.scenarios.verdict import judge
from consigne.scenarios.verification import Verified

from enumeration import feasible_schedules
from networks import problem_of, town
from tiny_problems import tiny_problem

QUICK, BLOCKS = range(10), [range(first, first + 25) for first in range(0, 500, 25)]
# About one seed in twelve keeps a gap, where the stepper cannot follow EPANET or the effort ends.
MOST_OPEN = 8  # in a block
# A constant-power pump starts; EPANET holds a pump shut; the stepper fails to balance a valve.
AWKWARD = 284, 201, 460
MOST_EFFORT = 8  # a gap that will not close would be worked on for minutes
GRAVITY = {"RESERVOIRS": "high 55", "PIPES": "feed high a 100 300 120 0 CV"}


def rounds_and_optimum(seed, monkeypatch):
    """Return the bound after each round on a seed's problem, and the problem's optimum.

    Odd seeds search narrowly at first, so the cells go through more passes. Every other pair is
    told the second best schedule, so the best must survive the pruning.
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


def closes_the_gap(seed):
    """Require a valid bound on a seed's problem, and return whether it reaches the optimum."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        bounds, optimum = rounds_and_optimum(seed, monkeypatch)
    if optimum == math.inf:
        return bounds[-1].impossible or "seems impossible" in (bounds[-1].reason or "")
    assert all(each.cost is not None and each.cost <= optimum for each in bounds), f"seed {seed}"
    return bounds[-1].is_met(optimum)


@pytest.mark.parametrize("seed", QUICK)
def test_the_bound_reaches_the_optimum_and_never_passes_it(seed):
    assert closes_the_gap(seed)


def test_the_bound_reaches_the_optimum_on_awkward_seeds_unless_a_pump_is_held_shut():
    assert {seed for seed in AWKWARD if not closes_the_gap(seed)} <= {201}


@pytest.mark.slow
@pytest.mark.parametrize("seeds", BLOCKS, ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
def test_the_bound_never_passes_the_optimum_and_seldom_falls_short(seeds):
    still_open = [seed for seed in seeds if not closes_the_gap(seed)]
    assert len(still_open) <= MOST_OPEN, still_open


def test_the_prices_and_the_cells_each_raise_the_bound_without_the_search():
    """On a tiny problem the search sees every schedule, and would hide useless earlier stages."""
    problem = tiny_problem(0)
    day, optimum = Day(problem), optimum_of(problem)
    pricing = Pricing(day, Allowance())
    for _ in range(4):
        pricing.improve(Allowance())
    network = day.system.network
    controls = zone_controls(day, set(network.nodes), set(network.links), 4)
    program = Program(day, controls, *pricing.by_step())
    for _ in range(2):
        program.refine(math.inf, Allowance())
    assert 0.65 * optimum < pricing.value < program.value - 0.1 * optimum
    assert program.value <= optimum


def optimum_of(problem):
    return min(judge(problem, run, x).cost for x, run in feasible_schedules(problem))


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
    optimum, bounds = optimum_of(problem), list(rounds.Rounds(problem, Allowance()).rounds())
    assert all(not each.impossible and each.cost <= optimum for each in bounds)
    assert bounds[-1].is_met(optimum, gap=0.25)
