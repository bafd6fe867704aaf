"""The linear model against the stepper, and the repair of schedules that are wrong on purpose."""

import numpy as np
import pytest

from benchmarks import towns
from coordinator.recovery.local.linear_model import linearised
from coordinator.recovery.local.population import Population
from coordinator.recovery.local.repair import LocalSearch
from coordinator.recovery.verification import verify
from hydraulics.runtime.allowance import Allowance
from hydraulics.steppers import stepper_for
from subnet_worker.model.groups import PumpGroups
from subnet_worker.model.penalties import Penalties, PenaltyWeights, dearest_pumping
from subnet_worker.model.subproblem import Subproblem

from enumeration import cheapest
from networks import HILL, problem_of, town


def whole_of(problem):
    system = problem.system
    penalties = Penalties.of(system, *dearest_pumping(system), PenaltyWeights.first(system))
    return Subproblem.uncut(stepper_for(system), PumpGroups.of(problem), penalties)


def repaired(problem, sequence):
    whole = whole_of(problem)
    search = LocalSearch(whole, problem.ends, np.random.default_rng(0))
    found = search.improve([np.array(sequence)], Allowance(), polish=False)[0]
    return verify(problem, whole.pumps.schedule(found.sequence)).verdict


def test_the_linear_model_foresees_each_moves_cost_and_levels():
    problem = problem_of(town(HILL, TANKS="t 60 3 0.5 8 20 0").replace("0.3 4 8", "0.3 6 14"))
    whole, sequence = whole_of(problem), np.array([[1, 1], [1, 0], [0, 1], [1, 0], [0, 0], [1, 1]])
    base = Population.simulated(whole, problem.ends, sequence[None])
    moves = linearised(
        whole, sequence, base.levels[0], base.memory[0], 0.0, np.random.default_rng(0)
    )
    moved = np.repeat(sequence[None], 12, axis=0)
    moved[np.arange(12), moves.steps[:-1]] += moves.changes[:-1]
    true = Population.simulated(whole, problem.ends, moved)
    rises = true.levels[:, 1:] - base.levels[:, 1:]
    assert np.abs(rises).max() > 0.3
    np.testing.assert_allclose(moves.effects[:-1], rises, atol=0.03)
    np.testing.assert_allclose(moves.costs[:-1], true.bills - base.bills, atol=0.01)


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
        found = search.improve([start], Allowance(), polish=False)[0]
        assert not found.violation
        return found.cost

    assert cost(0.5) < 0.8 * cost(0.0)
