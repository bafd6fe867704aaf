"""The stop test, where the thesis passed it and where it failed."""

import pytest

import consigne
from benchmarks.thesis import two_banks
from consigne.preparation import plan_for, read_input
from consigne.study.running import observed_ratio
from consigne.study.variants import PLAIN
from partitioning.assembly import contraction_ratio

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
def test_the_parts_agree_within_ten_iterations_near_the_uncut_dp(text, cuts, scheme, write):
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
    assert (
        contraction_ratio(source.case.problem.system, plan_for(source).partition) < 1
    ) == contracts
    assert (observed_ratio([each["head_mismatch"] for each in records]) < 1) == contracts
