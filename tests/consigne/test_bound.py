"""`--bound` and `--gap`, as a user meets them."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import consigne
from consigne.cli import app
from consigne.preparation import load_compiled_code
from coordinator.bound import rounds
from coordinator.bound.cells import instants, lattice
from coordinator.bound.relaxed import pricing, relaxation
from coordinator.bound.rounds import Rounds

from enumeration import cheapest
from networks import HILL, problem_of, town

QUICK = {"hours": 6, "iterations": 3, "executor": "inline", "bound": True}
FLAGS = ("--hours=6", "--iterations=3", "--executor=inline", "--bound")


@pytest.fixture
def solve(write, tmp_path):
    def solve(text, *flags):
        words = ["solve", str(write("t.inp", text)), f"--out={tmp_path / 'day'}", *FLAGS, *flags]
        done = CliRunner().invoke(app, words)
        return done, json.loads((tmp_path / "day/result.json").read_text())

    return solve


def test_a_small_network_is_proved_optimal(solve, tmp_path):
    done, result = solve(town())
    bound, optimum = result["lower_bound"], cheapest(problem_of(town()))
    assert done.exit_code == 0
    assert bound["cost"] <= optimum == pytest.approx(result["cost"])
    assert bound["gap"] == pytest.approx(1 - bound["cost"] / result["cost"])
    assert bound["optimal"] and result["stop_reason"] == "optimal"
    assert any("lowers no head" in text for text in bound["assumptions"])
    assert "It is optimal" in done.stdout
    assert "It is optimal" in (tmp_path / "day/report.html").read_text()


def test_a_run_stops_on_its_gap(write):
    path, options = write("t.inp", town(HILL)), QUICK | {"iterations": 9, "bound": False}
    result = consigne.solve(path, gap=60, **options).to_dict()
    assert len(result["iterations"]) < 9
    assert 0 < result["lower_bound"]["gap"] <= 0.6


def test_a_day_with_too_little_water_is_impossible_and_the_tank_is_named(solve):
    done, result = solve(town(CURVES="pc 15 55"))
    assert done.exit_code == 1
    assert result["lower_bound"]["impossible"]
    assert "tank t " in result["lower_bound"]["reason"]
    assert "no schedule on these steps is feasible" in done.stdout


def test_a_valve_that_would_make_the_bound_wrong_gives_none_and_the_reason(solve):
    valve = {"VALVES": "v b d 100 GPV odd", "CURVES": "odd 0 0\nodd 5 4\nodd 10 3\nodd 90 9"}
    done, result = solve(town(valve))
    assert done.exit_code == 0
    assert result["lower_bound"]["cost"] is None
    assert "Valve v" in result["lower_bound"]["reason"]


def test_a_bound_over_a_verified_cost_is_a_failure_that_keeps_the_schedule(solve, monkeypatch):
    rounds = Rounds.rounds
    monkeypatch.setattr(
        Rounds, "rounds", lambda self: (replace(x, cost=2 * x.cost) for x in rounds(self))
    )
    _, result = solve(town())
    bound = result["lower_bound"]
    assert result["feasible"] and bound["failed"] and not bound["optimal"]
    assert bound["cost"] is bound["gap"] is None
    with pytest.raises(RuntimeError, match="EPANET verified a schedule"):
        consigne.solve("two-banks", **QUICK)


def test_a_zone_with_too_many_settings_counts_its_pumping_for_nothing(write, monkeypatch):
    monkeypatch.setattr(pricing, "TUNING", replace(pricing.TUNING, most_controls=1))
    monkeypatch.setattr(rounds, "CELLS", replace(rounds.CELLS, most_controls=1))
    path = write("t.inp", town({"PUMPS": "p2 r a HEAD other", "CURVES": "other 10 70"}))
    bound = consigne.solve(path, **QUICK).to_dict()["lower_bound"]
    assert bound["cost"] == pytest.approx(0, abs=1e-6)
    assert any("too many ways" in text for text in bound["assumptions"])


def test_a_robust_plan_says_that_its_bound_is_of_the_plain_problem(write):
    result = consigne.solve(write("t.inp", town()), robust=True, **QUICK).to_dict()
    assert result["lower_bound"]["cost"] <= cheapest(problem_of(town()))
    assert any("--robust" in text for text in result["lower_bound"]["assumptions"])


def test_nothing_is_compiled_once_the_clock_runs(write):
    load_compiled_code(print, bound=True)
    consigne.solve(write("t.inp", town(HILL)), **QUICK)
    for kernel in (instants.advance, lattice.least_worth, relaxation.price_boxes):
        assert len(kernel.signatures) == 1
