"""The stop test, where the thesis passed it and where it failed."""

import numpy as np
import pytest

import consigne
from benchmarks.thesis import two_banks
from consigne.preparation import decomposition_of, read_input
from consigne.studies.comparison import observed_ratio
from consigne.studies.variants import PLAIN
from coordinator.prediction.update_rules import anderson, relaxation
from coordinator.prediction.variables import SweepRecord
from partitioning.assembly import contraction_ratio
from subnet_worker.messages import InterfaceVariables

WORK = {"iterations": 10, "effort": 0.1, "executor": "inline", "time_limit": 500}
FREE = WORK | {"no_proximal": True}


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
    cut = consigne.solve(path, min_pressure=25, cut=cuts, scheme=scheme, **FREE).to_dict()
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
    assert consigne.solve("two-banks", update_rule="anderson", **FREE).to_dict()["converged"]


@pytest.mark.slow
def test_what_the_parts_agree_on_is_near_a_real_schedule():
    def gap(**options):
        result = consigne.solve("two-banks", **WORK | {"iterations": 14} | options).to_dict()
        return result["iterations"][result["converged_at"] - 1]["parts_cost"] / result["cost"] - 1

    assert abs(gap()) < 0.03 < gap(no_proximal=True)
