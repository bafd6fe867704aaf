"""Which solver each part gets, preselection, and recovery over many parts.

These runs have the repair on, which hides poor tables. `test_assembly.py` tests the tables.
"""

import itertools

import numpy as np
import pytest

import consigne
from benchmarks import towns
from consigne.coordinator.decomposition import decompose
from consigne.hydraulics.compiled.stepper import CompiledStepper

from enumeration import cheapest
from networks import HILL, problem_of, town

# Five tanks in one zone, at unlike heights and behind unlike pipes.
FIVE_TANKS = {
    "TANKS": "\n".join(f"w{k} {59 + k / 2} {3 - k / 2} 0.3 5 {4 + k} 0" for k in range(4)),
    "PIPES": "\n".join(
        f"w{k} {node} w{k} {200 + 300 * k} 100 100" for k, node in enumerate("bcde")
    ),
}


def solved(write, text, **options):
    fixed = {"iterations": 4, "executor": "inline", "time_limit": 500, "as_modelled": True}
    return consigne.solve(write("town.inp", text), **fixed | options).to_dict()


def station(pumps):
    """The town, fed by this many pumps, no two alike."""
    return town(
        PUMPS="\n".join(f"p{k} r a HEAD c{k}" for k in range(pumps)),
        CURVES="\n".join(f"c{k} {80 / pumps + k / 10} {55 + k / 4}" for k in range(pumps)),
    )


@pytest.mark.parametrize(
    ("text", "method", "kinds"),
    [
        (town(HILL), "auto", ("decomposition", ("grid", "grid"))),
        (town(HILL), "hybrid", ("hybrid", ("aggregated", "aggregated"))),
        (town(HILL), "aggregation", ("aggregation", ("aggregated",))),
        (town(FIVE_TANKS), "auto", ("aggregation", ("aggregated",))),
        (town(FIVE_TANKS, HILL), "auto", ("hybrid", ("aggregated", "grid"))),
    ],
)
def test_each_part_gets_the_dp_that_suits_it(text, method, kinds):
    decomposition = decompose(problem_of(text), method, (), None, {})
    assert (decomposition.method, decomposition.solvers) == kinds


@pytest.mark.parametrize(
    ("options", "solver"), [({}, "aggregated"), ({"thesis_aggregation": True}, "total")]
)
def test_a_part_of_five_tanks_runs_the_aggregation_that_is_asked_for(options, solver, write):
    result = solved(write, town(FIVE_TANKS), hours=8, iterations=1, **options)
    assert [part["method"] for part in result["subnetworks"]] == [solver]
    assert result["feasible"]


def test_work_does_not_grow_as_two_to_the_pumps(write, monkeypatch):
    rows, step = [], CompiledStepper.step
    monkeypatch.setattr(
        CompiledStepper, "step", lambda *given: rows.append(len(given[2])) or step(*given)
    )
    work = {}
    for pumps in (10, 20):
        rows.clear()
        assert solved(write, station(pumps), hours=6, iterations=2)["feasible"]
        work[pumps] = sum(rows)
    assert work[20] < 2 * work[10]


@pytest.mark.slow
def test_preselection_loses_little_against_every_control(write):
    few = solved(write, station(7), hours=12, no_repair=True)
    every = solved(write, station(7), hours=12, method="whole")
    assert few["cost_before_polish"] <= 1.01 * every["cost"]


@pytest.mark.parametrize("method", ["whole", "decomposition", "hybrid"])
@pytest.mark.parametrize(
    "terms",
    [
        {"end_level": "total"},
        {"end_level": "total", "end_volume": (250, 300)},
        {"end_levels": {"t": (0.8, 1.6)}},
    ],
    ids=["total", "an interval for the total", "an interval for a tank"],
)
def test_other_end_conditions_reach_the_enumerated_optimum(terms, method, write):
    optimum = cheapest(problem_of(town(HILL), hours=5, **terms))
    assert optimum < 0.99 * cheapest(problem_of(town(HILL), hours=5))
    result = solved(write, town(HILL), hours=5, method=method, **terms)
    assert result["cost_before_polish"] == pytest.approx(optimum)


@pytest.mark.slow
def test_sixteen_zones_all_meet_their_end_levels(write):
    result = solved(write, towns.town(16), iterations=2, min_pressure="20m")
    assert len(result["subnetworks"]) == 16
    assert result["cost_before_polish"] < 0.85 * result["baseline"]["cost"]
    assert all(tank["levels"][-1] > tank["levels"][0] - 1e-3 for tank in result["tanks"])


def test_a_town_with_rules_prvs_and_five_minute_steps(write):
    text = towns.town(2, rules=True, prvs=True, minutes=5)
    result = solved(write, text, iterations=1, hours=12, min_pressure="20m")
    assert result["feasible"]
    assert result["cost"] < result["baseline"]["cost"]
    assert any(
        "its action in rule" in item for item in itertools.chain(*result["dropped"].values())
    )


def test_a_tank_that_nothing_can_fill_is_named(write):
    text = town(HILL).replace("qc 15 45", "qc 4 45")
    result = solved(write, text, hours=4, iterations=1)
    assert not result["feasible"]
    (cause,) = result["causes"]
    assert cause.startswith("Tank u stays under its end level of 2.00 m")


def test_a_tank_that_only_a_limit_keeps_low_is_not_blamed(write):
    result = solved(write, town(), hours=6, iterations=1, max_starts=0, never_full=True, step=360)
    assert not result["feasible"]
    assert result["causes"] == []


def test_a_horizon_past_the_limit_is_refused_with_the_numbers(write):
    with pytest.raises(consigne.InputError, match=r"24,000 decision steps.*limit is 10,000"):
        solved(write, town(), hours=24_000)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"end_levels": {"t": (7, 8)}}, r"tank t can end between 0\.50 m and 5\.00 m"),
        ({"end_levels": {"tt": (1, 2)}}, "no tank 'tt'"),
        ({"end_volume": (np.inf, np.inf)}, "end_volume"),
    ],
)
def test_an_end_that_cannot_be_is_refused(terms, message, write):
    with pytest.raises(consigne.InputError, match=message):
        solved(write, town(), **terms)
