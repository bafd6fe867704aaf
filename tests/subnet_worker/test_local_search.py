"""The linear model against the stepper, and the searches on schedules that are poor on purpose."""

import itertools

import numpy as np
import pytest

from benchmarks import towns
from consigne.preparation import read_input
from consigne.runtime.allowance import Allowance
from consigne.scenarios.verification import best, verify
from consigne.subnet_worker.search.iterated import IteratedSearch
from consigne.subnet_worker.search.linear_model import linearised
from consigne.subnet_worker.search.linear_program import LinearProgram
from consigne.subnet_worker.search.population import Population
from consigne.subnet_worker.search.repair import LocalSearch
from consigne.subnet_worker.search.tuning import LINEAR_MODEL

from enumeration import cheapest
from networks import HILL, problem_of, town, whole_of


def repaired(problem, sequence):
    whole = whole_of(problem)
    search = LocalSearch(whole, problem.ends, np.random.default_rng(0))
    found = search.improve([np.array(sequence)], Allowance()).ranked()
    return verify(problem, whole.pumps.schedule(found.sequences[0])).verdict


def test_the_linear_model_foresees_each_moves_cost_and_levels():
    problem = problem_of(town(HILL, TANKS="t 60 3 0.5 8 20 0").replace("0.3 4 8", "0.3 6 14"))
    whole, sequence = whole_of(problem), np.array([[1, 1], [1, 0], [0, 1], [1, 0], [0, 0], [1, 1]])
    base = Population.simulated(whole, problem.ends, sequence[None])
    moves = linearised(whole, base, np.random.default_rng(0), pessimistic=True)
    moved = np.repeat(sequence[None], 12, axis=0)
    moved[np.arange(12), moves.steps[:-1]] += moves.changes[:-1]
    true = Population.simulated(whole, problem.ends, moved)
    rises = true.levels[:, 1:] - base.levels[:, 1:]
    assert np.abs(rises).max() > 0.3
    np.testing.assert_allclose(moves.effects[:-1], rises, atol=0.03)
    np.testing.assert_allclose(moves.costs[:-1], true.bills - base.bills, atol=0.01)


def test_every_two_moves_with_opposed_effects_are_paired_once():
    problem = problem_of(towns.town(6), hours=24)
    whole, random = whole_of(problem), np.random.default_rng(0)
    sequence = np.tile(np.arange(24)[:, None] % 2, (1, 6))
    base = Population.simulated(whole, problem.ends, sequence[None])
    moves = linearised(whole, base, random, pessimistic=True)
    count = len(moves.steps) - 1
    volumes = moves.effects[np.arange(count), moves.steps[:-1]] * problem.system.areas
    sizes = np.linalg.norm(volumes, axis=1) + 1e-9
    opposed = [
        (a, b)
        for a, b in itertools.combinations(range(count), 2)
        if volumes[a] @ volumes[b] < LINEAR_MODEL.opposed * sizes[a] * sizes[b]
        and not (moves.steps[a] == moves.steps[b] and (moves.changes[a] * moves.changes[b]).any())
    ]
    assert count > 128  # they are compared in several blocks
    assert sorted(map(tuple, moves.pairs[:-count].tolist())) == opposed


@pytest.mark.parametrize("terms", [{}, {"max_starts": 1}, {"end_levels": {"t": (4.85, 5)}}])
@pytest.mark.parametrize("start", [0, 1])
def test_a_repair_goes_from_all_off_or_all_on_to_near_the_optimum(start, terms):
    """With the high end level, the booster must give way to the town's tank."""
    problem = problem_of(town(HILL), hours=5, **terms)
    verdict = repaired(problem, np.full((5, 2), start))
    assert verdict.feasible
    assert verdict.cost <= 1.05 * cheapest(problem)


def test_a_repair_mends_every_tank_of_a_cascade():
    problem = problem_of(towns.town(6), hours=24)
    assert repaired(problem, np.tile(np.arange(24)[:, None] < 9, (1, 6)).astype(int)).feasible


def test_a_credit_for_storage_lets_hours_of_a_small_well_replace_one_of_a_large_plant():
    well = {"RESERVOIRS": "w 10", "PUMPS": "v w a HEAD vc", "CURVES": "vc 12 60"}
    text = town(well, TANKS="t 60 2 0.5 5 20 0", PATTERNS="day 1\nprice 0.1")
    problem = problem_of(text, end_level="total", treatment={"r": 0.5})
    whole, start = whole_of(problem), np.array([[1, 0]] * 3 + [[0, 0]] * 3)

    def cost(price):
        search = LocalSearch(whole, problem.ends, np.random.default_rng(0), price)
        found = search.improve([start], Allowance()).ranked()
        assert not found.violations[0]
        return found.bills[0]

    assert cost(0.5) < 0.8 * cost(0.0)


def proposals(problem, sequence, most, allowance=None):
    whole, random = whole_of(problem), np.random.default_rng(0)
    base = Population.simulated(whole, problem.ends, sequence[None])
    program = LinearProgram(whole, problem.ends, linearised(whole, base, random), random)
    return program.sequences(most, allowance or Allowance())


def test_the_linear_program_puts_pumping_off_only_as_long_as_the_tank_lasts():
    prices = " 0.5" * 6 + " 0.1" * 6
    text = town(TANKS="t 60 2 0.5 9 14 0", PATTERNS="day 0.7\nprice" + prices)
    problem, start = problem_of(text, hours=12), np.array([[1]] * 6 + [[0]] * 6)
    schedules = map(whole_of(problem).pumps.schedule, proposals(problem, start, 100))
    found = best(*(verify(problem, schedule) for schedule in schedules))
    assert found.verdict.feasible
    assert 0 < found.schedule[:6].sum() < 6
    assert found.verdict.cost < 0.6 * verify(problem, start.astype(float)).verdict.cost


@pytest.fixture(scope="module")
def seine():
    """Its problem, and a sequence that the repair can no longer improve."""
    problem = read_input("seine", {}).search_problem
    whole = whole_of(problem)
    start = np.tile(whole.pumps.middling(), (24, 1))
    for _ in range(3):
        search = LocalSearch(whole, problem.ends, np.random.default_rng(0))
        found = search.improve([start], Allowance()).ranked()
        start = found.sequences[0]
    assert not found.violations[0]
    return problem, found


def test_the_linear_program_keeps_to_its_trust_region_and_to_one_group_of_each_plant(seine):
    problem, start = seine
    few, many = (np.array(proposals(problem, start.sequences[0], most)) for most in (5, 100))
    changed = [(each[:-1] != start.sequences[0]).sum(axis=(1, 2)).mean() for each in (few, many)]
    assert 0 < changed[0] <= 12 < 40 < changed[1]  # a plant that changes group changes two controls
    assert not whole_of(problem).pumps.clashes(many).any()


def test_a_linear_program_that_is_out_of_time_proposes_nothing(seine):
    problem, start = seine
    assert proposals(problem, start.sequences[0], 100, Allowance.lasting(0)) == []


def test_iterated_search_saves_where_the_repair_no_longer_can(seine):
    problem, start = seine
    whole = whole_of(problem)
    search = IteratedSearch(whole, problem.ends, np.random.default_rng(0))
    found = search.improve(start.sequences[0], Allowance(effort=0.5), Allowance()).ranked()
    verdict = verify(problem, whole.pumps.schedule(found.sequences[0])).verdict
    assert verdict.feasible
    assert verdict.cost < 0.97 * start.bills[0]
