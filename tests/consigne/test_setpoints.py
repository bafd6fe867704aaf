"""Level triggers: the table, its proof, its EPANET file, and tables that were edited."""

import csv
import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

import consigne
from benchmarks import towns
from coordinator.execution.inline import InlineExecutor
from coordinator.setpoints.batch import Scorer
from coordinator.setpoints.fortnights import drifts, fortnight_system
from coordinator.setpoints.proof import Proof, start_fortnight
from coordinator.setpoints.table import Structure, TriggerGroup, banded

from networks import HILL, case_of, town
from outside import SHARED, needs_shared

WORK = {"iterations": 2, "executor": "inline", "time_limit": 300}
HEADER = "time,link,setting,tank,on_level,off_level\n"
NIGHTS = "day 0.6 0.8 1.3 1.4 1.0 0.9\nprice" + " 0.1" * 8 + " 0.3" * 16
ROOMY = {"TANKS": "t 60 2 0.5 5 20 0", "PATTERNS": NIGHTS}


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("setpoints")
    text = towns.town(2).replace("Duration 24", "Duration 24\nStart Clocktime 5 AM")
    (network := folder / "town.inp").write_text(text)
    result = consigne.setpoints(network, bands=5, max_starts=4, out=folder, **WORK)
    return network, folder, result.to_dict()


def test_the_table_holds_and_beats_the_files_own_controls(tuned):
    ours, own, timetable = tuned[2]["operations"]
    assert (ours["days"], tuned[2]["feasible"]) == (28, True)
    assert ours["cost"] < 0.85 * own["cost"]
    assert timetable["days_at_fault"] > ours["days_at_fault"]
    assert tuned[2]["fewer_bands"][0]["estimated_extra_share"] > 0.05


def test_a_person_would_accept_the_table(tuned):
    rows = list(csv.DictReader((tuned[1] / "setpoints.csv").read_text().splitlines()))
    assert max(Counter(row["link"] for row in rows).values()) <= 5
    levels = np.array([(row["on_level"], row["off_level"]) for row in rows], dtype=float)
    np.testing.assert_allclose(levels * 20, np.round(levels * 20), atol=1e-9)
    assert (np.diff(levels) > 0.099).all()
    lead, lag = (row for row in rows if row["time"] == "00:00" and row["link"].startswith("z0"))
    assert lead["tank"] == lag["tank"] == "z0-tank1"
    assert all(float(lead[key]) > float(lag[key]) for key in ("on_level", "off_level"))


def test_check_repeats_the_proof_and_simulate_runs_the_table(tuned):
    network, folder, result = tuned
    checked = consigne.check(network, folder / "setpoints.csv", max_starts=4)
    assert checked.cost == pytest.approx(result["cost"], rel=1e-6)
    days = consigne.simulate(network, folder / "setpoints.csv", days=1, window=24, iterations=1)
    assert days.to_dict()["operations"][-1]["operation"] == "Set-points"


@needs_shared
def test_the_judge_finds_the_same_of_the_table_and_of_its_rules(tuned):
    def weeks(*files):
        command = [sys.executable, SHARED / "tools" / "weeks.py", *files, "--weeks=2"]
        return json.loads(subprocess.check_output(command))

    table, rules = weeks(tuned[0], tuned[1] / "setpoints.csv"), weeks(tuned[1] / "setpoints.inp")
    assert table["days_at_fault"] <= 1
    assert rules["cost_per_day"] == pytest.approx(table["cost_per_day"], rel=0.015)
    assert tuned[2]["cost"] == pytest.approx(table["cost_per_day"], rel=0.08)  # other demands


def test_the_stepper_and_epanet_agree_on_a_week_under_triggers():
    case = case_of(town(HILL, **ROOMY), hours=24)
    groups = TriggerGroup(("p",), 1.0, "t"), TriggerGroup(("q",), 1.0, "u")
    structure, levels = Structure(case.problem, groups, (0,)), np.tile([0.2, 0.4], (24, 2, 1))
    levels[:8] += 0.5
    parameters, fortnight = banded(structure, levels, 2), fortnight_system(case, 300)
    (drift,) = drifts(fortnight, 0.1, np.random.default_rng([0, 1, 0]), 1)
    proof = Proof([start_fortnight(case, structure.table(parameters), 0.1, 0, 0, np.inf)()])
    assert Scorer(structure, fortnight, [drift]).scores(parameters, [0]).costs[0] == pytest.approx(
        proof.cost, 1e-3
    )
    assert [(row.time, row.link) for row in structure.table(parameters).rows][:2] == [
        (0, "p"),
        (28800, "p"),
    ]


def test_the_policy_keeps_more_in_hand_when_the_demand_is_less_sure(write, monkeypatch):
    found, policies = [], InlineExecutor.policies
    monkeypatch.setattr(
        InlineExecutor, "policies", lambda *a: found.append(policies(*a)) or found[-1]
    )
    monkeypatch.setattr("consigne.triggers.running.starting_tables", lambda *_: 1 / 0)
    prices = "day 1\nprice" + " 0.1" * 18 + " 0.5" * 6
    network = write("t.inp", town(TANKS="t 60 2 0.5 5 24 0", PATTERNS=prices))
    for error in (0, 30):
        with pytest.raises(ZeroDivisionError):
            consigne.setpoints(network, demand_error=error, **WORK)
    sure, unsure = (each[0].path[:, 0] for each in found)
    assert {sure.argmax(), unsure.argmax()} <= {17, 18}  # it fills for the dear hours
    assert unsure.min() > sure.min() + 0.5


def test_a_week_gives_the_weekend_its_own_rows_and_an_outage_is_kept(write):
    tariff = write("p.csv", "days,time,price\nMon-Fri,0,0.1\nMon-Fri,8,0.3\nSat-Sun,0,0.1")
    terms = {
        "hours": 168,
        "tariff": tariff,
        "date": "2026-03-16",
        "out_of_service": "p=12:00-14:00",
    }
    result = consigne.setpoints(write("t.inp", town(**ROOMY)), **terms, **WORK | {"iterations": 1})
    days = [[] for _ in range(7)]
    for row in result.to_dict()["setpoints"]:
        day, hour = divmod(int(row["time"][:-3]), 24)
        days[day] += [(hour, row["setting"], row["on_level"])] * (hour > 0)
    assert days[0] == days[4] != days[5] == days[6]
    assert (12, 0, None) in days[5]
    assert max(map(len, days)) < 8


def test_a_table_that_is_no_better_says_so(write):
    controls = {"CONTROLS": "LINK p OPEN IF NODE t BELOW 1.5\nLINK p CLOSED IF NODE t ABOVE 2.5"}
    table = write("s.csv", HEADER + "00:00,p,1,t,1,2\n08:00,p,1,t,4,4.9")
    assert "keep them" in str(consigne.check(write("t.inp", town(controls, **ROOMY)), table))
    idle = consigne.check(
        write("t.inp", town(controls, **ROOMY)), write("s.csv", HEADER + "0:00,p,0")
    )
    assert not idle.feasible
    assert "in run 1, tank t is empty" in idle.to_dict()["violations"][0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("00:00,p,1,t,2,2", "line 2: the off_level '2' equals the on_level"),
        ("00:00,p,1,t,2,3\n07:00,p,1,t,2,5.5", "line 3: the off_level '5.5' is outside tank t"),
        ("00:00,p,1,tt,2,3", "line 2: there is no tank 'tt'"),
        ("00:00,pp,1,t,2,3", "line 2: there is no link 'pp'"),
        ("07:00,p,1,t,2,3", "p has no row at 00:00"),
        ("00:00,p,1,t,2,3\n30:00,p,1,t,2,3", "line 3: .* --hours"),
        ("00:00,p,1,,2,3", "line 2: the on_level '2' has no tank"),
    ],
)
def test_a_bad_edit_is_refused_by_line(rows, message, write):
    with pytest.raises(consigne.InputError, match=message):
        consigne.check(write("t.inp", town()), write("s.csv", HEADER + rows))
