"""The stop test, where the thesis passed it and where it failed."""

import numpy as np
import pytest

import consigne
from benchmarks.thesis import two_banks
from consigne.coordinator.prediction.update_rules import anderson, relaxation
from consigne.coordinator.prediction.variables import SweepRecord
from consigne.partitioning.assembly import contraction_ratio
from consigne.preparation import decomposition_of, read_input
from consigne.studies.comparison import observed_ratio
from consigne.studies.variants import PLAIN
from consigne.subnet_worker.messages import InterfaceVariables

WORK = {"iterations": 10, "effort": 0.1, "executor": "inline", "time_limit": 500}


@pytest.mark.parametrize(
    ("text", "cuts", "scheme"),
    [
        (two_banks(), ["main"], "gauss-seidel"),
        (two_banks(), ["main"], "jacobi"),
        (two_banks(second_main=True), ["main", "upper"], "gauss-seidel"),
        (two_banks(second_main=True), ["main", "upper"], "jacobi"),
        (two_banks(left_tank=False), ["main"], "gauss-seidel"),
    ],
    ids=["one main", "one main, jacobi", "two mains", "two mains, jacobi", "a tankless part"],
)
@pytest.mark.slow
def test_free_sweeps_agree_within_ten_iterations_near_the_uncut_dp(text, cuts, scheme, write):
    path = write("banks.inp", text)
    cut = consigne.solve(path, min_pressure=25, cut=cuts, scheme=scheme, **WORK).to_dict()
    whole = consigne.solve(path, min_pressure=25, method="whole", **WORK | {"iterations": 3})
    assert cut["converged"]
    assert cut["iterations"][cut["converged_at"] - 1]["best_cost"] <= 1.01 * whole.cost


@pytest.mark.parametrize(("node", "contracts"), [("right-quay", True), ("left-quay", False)])
def test_the_plain_iteration_diverges_from_the_wrong_side(node, contracts, write):
    path, side = (
        write("banks.inp", two_banks(500)),
        {"cut": "main", "pressure_from": f"main={node}"},
    )
    source = read_input(path, side)
    records = consigne.solve(path, **WORK | side | PLAIN | {"iterations": 3}).to_dict()[
        "iterations"
    ]
    assert (contraction_ratio(decomposition_of(source).partition) < 1) == contracts
    assert (observed_ratio([each["head_mismatch"] for each in records]) < 1) == contracts


def test_anderson_mixing_solves_a_linear_map_that_relaxation_only_approaches():
    def error(rule):
        predicted, history = InterfaceVariables(*np.zeros((5, 1, 3))), []
        for _ in range(6):
            history.append(SweepRecord(predicted, predicted.map(lambda x: 1 + 0.8 * x), 0.0))
            predicted = rule.update(history, 0.5)
        return abs(predicted.flow - 5).max()

    assert error(anderson) < 0.5 * error(relaxation)


@pytest.mark.slow
def test_the_parts_agree_under_anderson_mixing_too():
    assert consigne.solve("two-banks", update_rule="anderson", **WORK).to_dict()["converged"]


BARE = WORK | {"as_modelled": True, "no_repair": True, "no_polish": True, "hours": 12}


def test_prices_that_are_held_at_zero_are_compared_with_the_suppliers_and_never_converge():
    priced, unpriced = (
        consigne.solve("two-banks", no_prices=flag, **BARE).to_dict() for flag in (False, True)
    )
    assert priced["converged"]
    assert not unpriced["converged"]
    assert unpriced["iterations"][-1]["price_mismatch"] == pytest.approx(2)


def test_a_sweep_under_a_proximal_term_cannot_converge():
    options = {"stop_test": lambda history: len(history) > 5, "iterations": 7}
    free, held = (
        consigne.solve("two-banks", no_proximal=flag, **BARE | options).to_dict()
        for flag in (True, False)
    )
    assert free["converged_at"] == 6
    assert held["iterations"][5]["proximal"] > 0
    assert not held["converged"]


def test_the_summary_says_how_far_apart_the_parts_ended():
    result = consigne.solve("two-banks", **BARE | {"iterations": 2})
    last = result.to_dict()["iterations"][-1]
    assert f"by {last['flow_mismatch']:.0%} in flow" in " ".join(result._repr_html_().split())
