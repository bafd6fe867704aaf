"""Short, fixed runs on public networks, held against the judge."""

import pytest

import consigne

from outside import NETWORKS, judged, needs_shared

TARIFF = NETWORKS / "tariff.csv"
PRESSURES = ["90=51", "55=42", "170=30"]
WORK = {"executor": "inline", "time_limit": 500, "as_modelled": True}
RUNS = {
    "van_zyl": ({"cut": ["p18", "p7"]}, [], 325.14),
    "any-town": (
        {"min_pressure": PRESSURES, "never_full": True, "max_starts": 3},
        ["--never-full", "--max-starts=3", *(f"--min-pressure={p}" for p in PRESSURES)],
        360_000,
    ),
    "Richmond_skeleton": ({}, [], 11_388),
    "ctown": ({"tariff": TARIFF}, ["--tariff", TARIFF], 685),
    "Net3": ({"tariff": TARIFF}, ["--tariff", TARIFF], 222.16),
    "Net1": ({"tariff": TARIFF}, ["--tariff", TARIFF], 186.14),
}
_SLOW = ("Richmond_skeleton", "ctown", "Net3", "any-town")


@needs_shared
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in _SLOW)) for name in RUNS]
)
def test_the_judge_confirms_the_result(name, tmp_path):
    options, flags, goal = RUNS[name]
    network = NETWORKS / f"{name}.inp"
    result = consigne.solve(network, iterations=6, out=tmp_path, **WORK, **options)
    theirs, own = judged(network, tmp_path / "schedule.csv", *flags), judged(network, *flags)
    assert result.feasible
    assert theirs["feasible"]
    assert result.cost == pytest.approx(theirs["cost"], rel=1e-6)
    assert result.cost <= goal
    baseline = result.to_dict()["baseline"]
    assert (baseline["feasible"], round(baseline["cost"], 4)) == (own["feasible"], own["cost"])
    assert judged(tmp_path / "schedule.inp")["cost"] == pytest.approx(result.cost, rel=1e-6)


@needs_shared
@pytest.mark.slow
def test_the_hardest_poormond_day_is_no_dearer_than_the_exact_solvers():
    day = NETWORKS / "poormond" / "day-2.toml"
    result = consigne.solve(day, iterations=5, **WORK)
    assert result.feasible
    assert result.cost <= 114.24
