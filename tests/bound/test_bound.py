"""`--bound` and `--gap`, as a user meets them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import consigne
from consigne.bound import rounds
from consigne.bound.assumptions import doubt, refusal
from consigne.bound.cells import instants, lattice
from consigne.bound.enclosure.allowances import HEAD_ERROR, measured_errors
from consigne.bound.lower_bound import LowerBound
from consigne.bound.relaxed import pricing, relaxation
from consigne.bound.rounds import Rounds
from consigne.cli import app
from consigne.hydraulics.epanet.recording import Probes
from consigne.hydraulics.epanet.replay import replay
from consigne.output.lower_bound import bound_entry
from consigne.preparation import load_compiled_code
from consigne.runtime.allowance import Allowance
from consigne.scenarios.verdict import Verdict

from enumeration import cheapest
from networks import HILL, TOWN, problem_of, town

QUICK = {"hours": 6, "iterations": 3, "executor": "inline", "bound": True}
FLAGS = ("--hours=6", "--iterations=3", "--executor=inline", "--bound")
LOOSE = "Units LPS\nAccuracy 0.1"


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
    assert bound["proved"] and "were measured, the worst was 0" in bound["assumptions"][0]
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


@pytest.mark.parametrize(
    ("points", "flaw"),
    [
        ("10 1, 20 9", "gains head at a small flow"),
        ("0 -1, 20 9", "gains head at a small flow"),
        ("0 0, 5 2, 10 2, 90 9", "the same head at different flows"),
        ("0 0, 5 2, 10 1, 90 9", "less head at some greater flow"),
        ("7 0.7, 30 3", None),
        ("0 0.1, 30 3", None),
    ],
)
def test_only_a_curve_that_allows_two_solutions_is_refused(points, flaw):
    curve = "\n".join(f"loss {point}" for point in points.split(", "))
    reason = refusal(problem_of(town({"VALVES": "v b d 100 GPV loss", "CURVES": curve})).system)
    assert flaw in reason if flaw else reason is None


def test_the_measured_error_of_heads_is_that_between_two_runs_of_epanet():
    loose, tight = (problem_of(town(OPTIONS=x), hours=1).system for x in (LOOSE, TOWN["OPTIONS"]))
    heads = [replay(x, None, Probes(tuple("abcde"))).heads[0] for x in (loose, tight)]
    errors = measured_errors(loose, None, Allowance())
    assert errors.solutions == 1
    assert errors.head == pytest.approx(np.abs(heads[0] - heads[1]).max(), rel=1e-3)
    assert errors.head > HEAD_ERROR > 100 * measured_errors(tight, None, Allowance()).head


def test_a_pumps_flow_and_a_tanks_top_up_are_measured():
    system = problem_of(town(TANKS="t 60 4.6 0.5 5 12 0"), hours=1).system
    run = replay(system, None, Probes(links=("p", "ct")))
    needed = 0.4 * np.pi * 6**2 / run.flows[0, 1]
    errors = measured_errors(system, None, Allowance())
    assert errors.free_seconds == pytest.approx(needed - run.times[1], abs=1e-3)
    assert errors.duty == pytest.approx(run.flows[:, 0].max() / 0.05, rel=1e-3)
    assert doubt(system, errors) is None
    assert "topped a tank up by 4.0 s" in doubt(system, replace(errors, free_seconds=4))
    assert "200 times its duty" in doubt(system, replace(errors, duty=200))


def test_nothing_is_proved_at_an_accuracy_that_breaks_the_assumptions(solve, tmp_path):
    done, result = solve(town(OPTIONS=LOOSE))
    bound = result["lower_bound"]
    assert done.exit_code == 0 and bound["cost"] < result["cost"]
    assert not (bound["proved"] or bound["optimal"]) and result["stop_reason"] != "optimal"
    assert "accuracy of 0.1, EPANET's heads were out by" in bound["reason"]
    for text in (done.stdout, (tmp_path / "day/report.html").read_text()):
        assert "is not proved" in text and "It is optimal" not in text
    done, result = solve(town(OPTIONS=LOOSE, CURVES="pc 15 55"))
    assert done.exit_code == 1 and not result["lower_bound"]["impossible"]
    assert "seems impossible, but that is not proved" in done.stdout


def test_a_closed_gap_is_not_optimal_once_an_assumption_fails(solve, monkeypatch):
    monkeypatch.setattr("consigne.bound.assumptions.HEAD_ERROR", 0)
    _, result = solve(town())
    assert result["lower_bound"]["gap"] < 2.5e-4
    assert not result["lower_bound"]["optimal"] and result["stop_reason"] != "optimal"


def test_a_bound_that_is_not_proved_and_passes_a_verified_cost_is_withdrawn():
    entry = bound_entry(LowerBound(11, reason="Heads are out."), Verdict(10, (), 0), safe=False)
    assert (entry["cost"], entry["failed"]) == (None, False)
    assert "Heads are out." in entry["reason"]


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


def test_a_safe_plan_says_that_its_bound_is_of_the_problem_as_modelled(write):
    result = consigne.solve(write("t.inp", town()), robust=True, **QUICK).to_dict()
    assert result["lower_bound"]["cost"] <= cheapest(problem_of(town()))
    assert any("what safety costs" in text for text in result["lower_bound"]["assumptions"])


def test_nothing_is_compiled_once_the_clock_runs(write):
    load_compiled_code(print, bound=True)
    consigne.solve(write("t.inp", town(HILL)), **QUICK)
    for kernel in (instants.advance, lattice.least_worth, relaxation.price_boxes):
        assert len(kernel.signatures) == 1
