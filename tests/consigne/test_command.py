import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import consigne
from consigne.cli import app

from networks import HILL, town

QUICK = ("--hours", "6", "--iterations", "2", "--executor", "inline")


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)))


def test_a_solution_writes_the_contracts_files(command, write, tmp_path):
    controls = {"CONTROLS": "LINK q CLOSED IF NODE u ABOVE 3.9"}
    done = command(
        "solve", write("t.inp", town(HILL, controls)), "--out", "day", "--step", "90", *QUICK
    )
    assert done.exit_code == 0, done.output
    result = json.loads((tmp_path / "day/result.json").read_text())
    header, *rows = (tmp_path / "day/schedule.csv").read_text().splitlines()
    assert header == "time,p,q"
    assert [row.split(",")[0] for row in rows] == ["00:00", "01:30", "03:00", "04:30"]
    assert [int(row.split(",")[2]) for row in rows] == result["schedule"]["q"]
    assert result["format_version"] == 1
    assert (
        result["cost"]
        == pytest.approx(sum(pump["cost"] for pump in result["pumps"]))
        == result["costs"]["energy"]
    )
    assert {"name", "tanks", "pumps", "method", "pid", "host"} <= result["subnetworks"][0].keys()
    assert {"cost", "best_cost", "flow_mismatch", "head_mismatch", "seconds"} <= result[
        "iterations"
    ][1].keys()
    assert [
        len(result["interfaces"][0][key]) for key in ("flow", "head", "flow_price", "head_price")
    ] == [4] * 4
    own, saving = result["baseline"], result["saving"]
    rises = [tank["levels"][-1] - tank["baseline_levels"][-1] for tank in result["tanks"]]
    volumes = np.pi * np.array([6, 4]) ** 2 * rises
    stored = volumes @ [tank["water_value"] for tank in result["tanks"]]
    assert result["saving_in_storage"] == pytest.approx(stored)
    assert saving == pytest.approx(own["cost"] - result["cost"] + stored)
    for text in (f"Cost: {result['cost']:.2f}", f"Saving: {saving:.2f}", "q (control 1)"):
        assert text in done.stdout
    assert "Iteration 2" in done.stderr
    assert "Iteration 2" not in done.stdout


def test_a_saving_stands_beside_the_storage_that_the_own_operation_drains(command, write):
    done = command("solve", write("t.inp", town({"CONTROLS": "LINK p CLOSED AT TIME 3"})), *QUICK)
    assert "own operation is infeasible: tank t ends" in done.stdout
    assert "m3 more in store" in done.stdout


def test_it_says_when_the_own_operation_is_already_the_cheapest(command, write):
    command("solve", write("t.inp", town()), "--out", "first", *QUICK)
    done = command("solve", "first/schedule.inp", *QUICK)
    assert "Nothing cheaper than the file's own operation was found" in done.stdout


def test_a_day_that_cannot_be_met_exits_1_with_the_least_violating_schedule(
    command, write, tmp_path
):
    done = command("solve", write("t.inp", town(CURVES="pc 22 55")), *QUICK)
    assert done.exit_code == 1
    assert "tank t ends, at 06:00," in done.stdout
    assert json.loads((tmp_path / "consigne-results/result.json").read_text())["schedule"] == {
        "p": [1] * 6
    }


BAD = {
    "missing": (None, (), "Cannot read"),
    "empty": (" \n", (), "is empty"),
    "binary": (b"\x00\x01\x02PK", (), "is not text"),
    "not a network": ("Dear colleague,\n", (), "EPANET cannot use"),
    "broken": (
        town().replace("bc b c", "bc b zz"),
        (),
        "undefined node zz in [PIPES] section: line 16: bc b zz",
    ),
    "unconnected": (town({"JUNCTIONS": "lost 0 0"}), (), "lost"),
    "no pump": (town({"PIPES": "ra r a 10 300 100"}, PUMPS=""), (), "has no pump"),
    "no prices": (town(ENERGY=""), (), "--tariff"),
    "unknown link": (town(), ("--cut", "bcc"), "no link 'bcc'. The nearest are: bc"),
    "unknown junction": (town(), ("--min-pressure", "B=20"), "no junction 'B'. The nearest are: b"),
    "unknown valve": (town(), ("--valve", "v1"), "no valve or pipe 'v1'"),
    "idle cut": (town(), ("--cut", "bc"), "--cut bc separates nothing"),
    "wrong end": (town(), ("--cut", "de", "--pressure-from", "de=a"), "the ends of de are d and e"),
    "not cut": (town(), ("--pressure-from", "de=d"), "de is not cut"),
    "pressure": (town(), ("--min-pressure", "high"), "such as 20m"),
    "step": (town(), ("--step", "0"), "--step should be greater than 0"),
    "scheme": (
        town(),
        ("--scheme", "sor"),
        "--scheme should be 'jacobi' or 'gauss-seidel', not 'sor'",
    ),
    "uncut and cut": (town(), ("--method", "whole", "--cut", "de"), "takes no --cut"),
    "no tariff file": (town(), ("--tariff", "none.csv"), "Cannot read none.csv"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_gets_one_message_and_harms_nothing(name, command, write, tmp_path):
    text, options, message = BAD[name]
    earlier = write("result.json", "earlier")
    done = command(
        "solve", write("t.inp", text) if text else "t.inp", "--out", tmp_path, *QUICK, *options
    )
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: ")
    assert message in done.stderr
    assert earlier.read_text() == "earlier"


def test_the_input_is_never_overwritten(command, write):
    path = write("schedule.inp", town())
    done = command("solve", path, "--out", ".", *QUICK)
    assert (done.exit_code, path.read_text()) == (2, town())


def test_a_failure_of_the_machinery_exits_3(command, write, monkeypatch):
    monkeypatch.setattr(
        "consigne.coordinator.execution.inline.InlineSubnetworks.solve", lambda *_: 1 / 0
    )
    done = command("solve", write("t.inp", town()), *QUICK)
    assert done.exit_code == 3
    assert "Consigne failed: ZeroDivisionError" in done.stderr


def test_ids_stay_text(command, write, tmp_path):
    done = command(
        "solve", write("t.inp", town(PUMPS="a[/b],é r a HEAD pc").encode("cp1252")), *QUICK
    )
    assert "a[/b],é " in done.stdout
    assert (
        (tmp_path / "consigne-results/schedule.csv")
        .read_text("utf-8-sig")
        .startswith('time,"a[/b],é"\n')
    )


def test_inspect_shows_the_parts_and_solves_nothing(command, write, tmp_path):
    done = command("inspect", write("t.inp", town(HILL, ENERGY="")), "--cut", "cs")
    assert done.exit_code == 0
    for text in ("Pumps: 2", "No prices", "Predicts pressure", "part 2: ", "Scheduled link"):
        assert text in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["t.inp"]


def test_help_does_not_load_the_solver():
    code = "import sys, consigne.cli; print(sorted({'numba', 'numpy', 'ray'} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_python_call_is_silent_and_writes_only_when_asked(write, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    result = consigne.solve(
        write("t.inp", town()), hours=6, iterations=1, min_pressure={"c": 30}, max_starts=1
    )
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["t.inp"]
    result.save("saved")
    assert json.loads((tmp_path / "saved/result.json").read_text())["cost"] == result.cost
    with pytest.raises(
        consigne.InputError, match=r"no option 'max_start'\. The nearest are: max_starts"
    ):
        consigne.solve("t.inp", max_start=1)


def test_a_scenario_gives_options_and_an_option_overrides_it(write):
    write("t.inp", town())
    write("flat.csv", "time,price\n00:00,2")
    scenario = write(
        "s.toml",
        'format_version = 1\nnetwork = "t.inp"\ntariff = "flat.csv"\nhours = 4\niterations = 1',
    )
    result = consigne.solve(scenario).to_dict()
    assert (result["hours"], result["cost"]) == (4, pytest.approx(2 * result["energy_kwh"]))
    assert len(consigne.solve(scenario, hours=5).schedule["p"]) == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('network = "t.inp"\nhour = 4', "no key 'hour'. The nearest are: hours"),
        ('network = "t.inp"\nhours = "long"', "hours should be a number"),
        ("hours = 4", "must name its EPANET file"),
        ('format_version = 9\nnetwork = "t.inp"', "format_version 9"),
        ("network = ", "not valid TOML"),
    ],
)
def test_a_bad_scenario_names_the_key(text, message, write):
    with pytest.raises(consigne.InputError, match=message):
        consigne.solve(write("s.toml", text))
