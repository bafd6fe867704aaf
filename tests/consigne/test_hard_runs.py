"""Runs that find little or nothing still give a sensible schedule, and say what is wrong."""

import numpy as np
import pytest
from typer.testing import CliRunner

import consigne
from benchmarks import towns
from consigne.cli import app
from consigne.coordinator.execution.inline import InlineSubnetworks
from consigne.runtime.allowance import OutOfTime

from networks import HILL, TOWN, town


def command(path, *options):
    given = [path, "--executor=inline", "--iterations=1", "--out", path.parent / "out", *options]
    return CliRunner().invoke(app, ["solve", *map(str, given)])


def test_with_no_iteration_done_the_schedule_is_not_every_pump_all_day(write, monkeypatch):
    """The file has no controls, so that its own operation is every pump all day."""
    text = towns.town(3).replace("[CONTROLS]", "[LABELS]")
    options = {"iterations": 3, "executor": "inline", "time_limit": 300, "no_polish": True}
    usual = consigne.solve(write("t.inp", text), **options)

    def late(*_):
        raise OutOfTime

    monkeypatch.setattr(InlineSubnetworks, "solve", late)
    result = consigne.solve(write("t.inp", text), **options)
    assert result.to_dict()["iterations"] == []
    assert result.feasible
    assert result.cost < 1.15 * usual.cost < 0.9 * result.to_dict()["baseline"]["cost"]


def test_if_only_the_own_operation_is_feasible_that_is_said_with_advice(write):
    controls = {"CONTROLS": "LINK p OPEN IF NODE t BELOW 2.1\nLINK p CLOSED IF NODE t ABOVE 2.3"}
    done = command(write("t.inp", town(controls)), "--hours=12", "--step=720", "--never-full")
    assert done.exit_code == 1
    assert "The file's own operation is feasible, and can switch at any moment" in done.stdout
    assert "try a shorter --step" in done.stdout


@pytest.mark.parametrize(
    ("text", "fault", "cause"),
    [
        (town(CURVES="pc 8 60"), "tank t is empty at", "its zone takes"),
        (town(CURVES="pc 50 30"), "tank t is empty at", "pump p, which should feed its zone"),
        (
            town(HILL, CURVES="pc 30 60")
            .replace("qc 15 45", "qc 40 45")
            .replace("4 8 0", "9 40 0"),
            "tank t is empty at",
            "pump q draws",
        ),
        (
            town({"TANKS": "w 95 1 0 5 6 0", "PIPES": "wb w b 50 100 100 0 CV"}),
            "tank w is empty at",
            "No open route leads to it from any reservoir",
        ),
        (
            town({"CONTROLS": "LINK de CLOSED AT TIME 3"}),
            "junction e is cut off at 03:00",
            "pipe de, which the file's controls or rules work, is closed",
        ),
    ],
    ids=["a small pump", "a low pump", "a booster", "no inlet", "a timer"],
)
def test_a_model_that_fails_flat_out_is_diagnosed_before_the_search(text, fault, cause, write):
    before, solving, _ = command(write("t.inp", text)).stderr.partition("Solving")
    assert solving, "nothing was proved, so the search must go on"
    assert f"Even with every pump running, {fault}" in before
    assert cause in before
    assert "cannot" not in before


def test_all_pumps_on_is_not_the_best_case(write):
    text = town(HILL, CURVES="pc 40 60").replace("qc 15 45", "qc 50 45").replace("4 8 0", "9 40 0")
    done = command(write("t.inp", text))
    assert "Even with every pump running" in done.stderr
    assert done.exit_code == 0
    assert "Even with" not in done.stdout


@pytest.mark.parametrize(
    ("pipe", "reason"),
    [
        ("de d e 200 100 100 0 Closed", "pipe de is always closed"),
        ("de e d 200 100 100 0 CV", "faces away"),
    ],
)
def test_a_junction_with_no_route_is_proved_impossible_and_nothing_is_searched(pipe, reason, write):
    text = town(PIPES=TOWN["PIPES"].replace("de d e 200 100 100", pipe))
    result = consigne.solve(write("t.inp", text)).to_dict()
    assert not result["feasible"]
    assert result["iterations"] == []
    assert "Junction e cannot be supplied" in result["causes"][0]
    assert reason in result["causes"][0]
    assert np.array(result["schedule"]["p"]).shape == (24,)
