"""Small networks written after faults in real models, each with its right answer."""

import json
import re

import pytest
from case_files import CASES, text_of
from typer.testing import CliRunner

import consigne
from consigne.cli import app

from networks import TOWN, problem_of, town
from outside import judged, needs_shared

TARIFF = CASES / "tariff.csv"
WORK = {"iterations": 3, "executor": "inline", "time_limit": 300}


@pytest.fixture
def solve(write):
    def solve(text, **options):
        return consigne.solve(write("model.inp", text), tariff=TARIFF, **WORK | options).to_dict()

    return solve


def said(result, key="warnings"):
    return "\n".join(result[key])


def test_a_tank_that_starts_empty_gives_no_water_that_it_lacks(solve):
    result = solve(text_of("empty-clear-well"), as_modelled=True)
    assert result["feasible"]
    assert result["cost"] == pytest.approx(101.7, rel=0.01)
    assert sum(result["schedule"]["PW"]) > 10


def test_nor_does_one_that_is_measured_empty(solve, write):
    text = text_of("empty-clear-well", "CW 12 0 0 4", "CW 12 0.01 0 4")
    result = solve(text, from_="06:00", levels=write("now.csv", "tank,level\nT,3\nCW,0"))
    assert result["feasible"]
    assert sum(result["schedule"]["PW"]) > 7


def test_check_refuses_a_schedule_that_pumps_from_an_empty_tank(write, tmp_path):
    schedule = write("s.csv", "time,P1,P2,PW\n00:00,1,0,0\n18:00,0,0,0")
    given = [CASES / "empty-clear-well.inp", schedule, "--tariff", TARIFF, "--out", tmp_path / "o"]
    done = CliRunner().invoke(app, ["check", *map(str, given)])
    assert done.exit_code == 1
    assert re.search(r"tank CW gives 2,\d+ m3 that it does not hold, from 00:00", done.output)


PRESSURE_RULE = "[RULES]\nRULE low\nIF JUNCTION H PRESSURE < 10\n{}THEN PIPE BYP STATUS IS OPEN\n"


@pytest.mark.parametrize(
    "control",
    [
        "LINK BYP OPEN IF NODE H BELOW 10",
        "LINK BYP OPEN IF NODE H BELOW 10\nLINK BYP CLOSED IF NODE T ABOVE 5.9",
        PRESSURE_RULE.format(""),
        PRESSURE_RULE.format("AND TANK T LEVEL > 1\n"),
    ],
)
def test_a_link_that_answers_to_a_pressure_stays_under_its_control(control, solve):
    result = solve(text_of("emergency-bypass", "LINK BYP OPEN IF NODE H BELOW 10", control))
    assert result["feasible"]
    assert list(result["schedule"]) == ["P1", "P2"]
    assert "stay under their own controls: BYP" in said(result, "notes")


def test_unless_the_user_names_it(solve):
    assert "BYP" in solve(text_of("emergency-bypass"), valve="BYP", iterations=1)["schedule"]


def test_disabled_controls_and_rules_count_for_nothing(solve):
    result = solve(text_of("disabled-controls"))
    assert list(result["schedule"]) == ["P1", "P2"]
    assert result["cost"] == pytest.approx(65.8, rel=0.01)


def test_the_user_is_told_of_a_disabled_control_that_epanet_obeys(solve):
    result = solve(text_of("emergency-bypass", "BELOW 10", "BELOW 10 DISABLED"), iterations=1)
    assert "even if it is marked DISABLED" in said(result)


def test_a_pump_runs_at_its_files_speed(solve):
    fast, slow = (solve(text_of(name)) for name in ("overspeed", "low-speed"))
    assert fast["feasible"] and slow["feasible"]
    assert fast["cost"] == pytest.approx(67.4, rel=0.01)
    assert {x for column in slow["schedule"].values() for x in column} == {0, 0.8}


@pytest.mark.parametrize(
    ("additions", "pump", "speeds"),
    [
        ({}, "", (1,)),
        ({"STATUS": "p 0.9"}, "", (0.9,)),
        ({"STATUS": "p Closed"}, "SPEED 0.9", (0.9,)),
        ({"PATTERNS": "sun 0 0.7 0.9"}, "PATTERN sun", (0.7, 0.9)),
        ({"CONTROLS": "LINK p 0.8 AT TIME 3"}, "", (0.8, 1)),
        ({"CONTROLS": "LINK p 0.8 AT TIME 0"}, "", (0.8,)),
        ({"CONTROLS": "LINK p 0.8 AT TIME 3 DISABLED"}, "", (1,)),
        ({"CONTROLS": "LINK p 0.8 IF NODE t BELOW 1\nLINK p 0 IF NODE t ABOVE 4"}, "", (0.8,)),
        ({"RULES": "RULE r\nIF TANK t LEVEL < 1\nTHEN PUMP p SETTING IS 1.1"}, "", (1, 1.1)),
    ],
)
def test_each_place_that_gives_a_speed(additions, pump, speeds):
    problem = problem_of(town(additions, PUMPS=f"{TOWN['PUMPS']} {pump}"))
    assert problem.duties["p"].speeds == speeds


def test_a_speed_in_per_cent_is_named_and_ignored(solve):
    result = solve(town({"CONTROLS": "LINK p 85 AT TIME 30"}), hours=6, iterations=1)
    assert set(result["schedule"]["p"]) == {0, 1}
    assert "85 for p" in said(result, "notes")


def test_a_valve_is_on_at_the_setting_that_its_control_gives(solve, tmp_path):
    assert solve(text_of("valve-setting"), out=tmp_path / "out")["feasible"]
    assert "LINK fill 10 AT TIME" in (tmp_path / "out" / "schedule.inp").read_text()


def test_a_standby_pump_that_is_run_is_named_with_the_option_that_prevents_it(solve):
    text = text_of("low-speed")
    warning = said(solve(text))
    assert "never runs: P2" in warning
    assert "--out-of-service P2" in warning
    assert not any(solve(text, out_of_service="P2")["schedule"]["P2"])


def test_so_is_a_solar_pump_at_night_and_the_advice_works(solve):
    sun = {"PATTERNS": "sun" + " 0" * 4 + " 1" * 12 + " 0" * 8, "TIMES": "Start ClockTime 3 AM"}
    text = town(sun, {"PUMPS": "solar r a HEAD pc PATTERN sun"})
    warning = said(solve(text))
    advice = re.findall(r"--out-of-service (\S+\d)", warning)
    assert "when its speed pattern sun stops it" in warning
    obedient = solve(text, out_of_service=advice)
    assert not any(obedient["schedule"]["solar"][:4] + obedient["schedule"]["solar"][16:])
    assert "solar" not in said(obedient)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (text_of("tank-without-diameter"), r"line 15: tank T has a diameter of 0"),
        (
            text_of("tank-without-diameter", "6 0 0 V", "6 9 0 V", "V 3 500", "V 3 50"),
            r"line 15: the volume curve V of tank T does not rise from 1\.00 m to 3\.00 m",
        ),
        (text_of("long-pattern-line"), r"line \d+: pattern day has 96 values.*Split the line"),
        (town(CURVES="pc 0 80 50 60 90 10"), r"line \d+: curve pc has more than one point"),
        (town({"PIPES": "stub a"}), r"line \d+: the row of stub is incomplete"),
        (town({"CONTROL": "LINK bc CLOSED AT TIME 2"}), r"line \d+: .* If it is \[CONTROLS\]"),
        (town(PUMPS="p r a 80 60 50"), r"line \d+: the numbers of pump p should be"),
    ],
)
def test_what_epanet_would_misread_is_refused(text, message, write, tmp_path):
    out = tmp_path / "out"
    done = CliRunner().invoke(app, ["solve", str(write("m.inp", text)), "--out", str(out)])
    assert done.exit_code == 2
    assert re.search(message, done.output)
    assert not out.exists()


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        (text_of("old-pump-rows"), text_of("old-pump-rows", "D 55 40", "D HEAD H"), "P1, P2"),
        (town(PUMPS="p r a 20"), town(PUMPS="p r a POWER 20"), "in their own row"),
        (
            town(PUMPS="p r a 85 62 45 25 80"),
            town(CURVES="pc 0 85\npc 45 62\npc 80 25"),
            "in their own row",
        ),
        (
            town({"DEMANDS": "MULTIPLY 1.2"}),
            town({"OPTIONS": "Demand Multiplier 1.2"}),
            "sets the Demand Multiplier to 1.2",
        ),
        (
            text_of("vendor-section"),
            text_of("vendor-section", "[VENDOR_DATA]\nA zone1\n", ""),
            "[VENDOR_DATA]",
        ),
    ],
    ids=["head and flow", "power", "three points", "MULTIPLY", "a vendor's section"],
)
def test_what_older_versions_opened_is_read_with_a_note(old, new, note, solve):
    read, expected = (solve(text, hours=8, iterations=1) for text in (old, new))
    assert (read["schedule"], read["cost"]) == (expected["schedule"], expected["cost"])
    assert note in said(read, "notes")


def test_a_vendors_section_stays_as_comments(solve, tmp_path):
    solve(text_of("vendor-section"), iterations=1, out=tmp_path / "out")
    assert ";[VENDOR_DATA]\n;A zone1" in (tmp_path / "out" / "schedule.inp").read_text()


def test_quoted_ids_cost_what_plain_ones_do(solve):
    """Every solve also has its schedule.inp run by EPANET: see `conftest.py`."""
    text = text_of("spaces-in-ids", "HEAD pc", "HEAD pc ;duty pump of the works")
    plain = text.replace('"Main pump no 1"', "main")
    assert solve(text)["cost"] == solve(plain)["cost"]


def test_a_marked_file_that_begins_with_its_junctions_still_opens(solve):
    assert solve(b"\xef\xbb\xbf" + town().encode(), hours=6, iterations=1)["feasible"]


def test_epanets_warning_comes_once_with_its_asset_and_hours(solve):
    result = solve(text_of("pump-runout"))
    (warning,) = (text for text in result["warnings"] if "exceeds the maximum flow" in text)
    assert warning.startswith("EPANET warns that pump p ")
    assert re.search(r"from \d\d:\d\d to \d\d:\d\d", warning)


def test_so_does_that_of_a_valve(solve):
    assert "valve fill is open but cannot deliver its flow from" in said(
        solve(text_of("fcv-minor-loss"), iterations=1)
    )


SIDE = {"JUNCTIONS": "x 10 0", "PUMPS": "z r x HEAD pc"}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"TANKS": "w 41 5 0 5 3 0", "PIPES": "xw x w 50 200 100"}, "tank w is full"),
        ({"TANKS": "w 120 2 0 5 3 0", "PIPES": "xw x w 50 200 100"}, "the head across it"),
        ({"PIPES": "xb x b 50 200 100 0 Closed"}, "its water has nowhere to go: xb is closed"),
    ],
)
def test_a_pump_that_moves_no_water_is_switched_off_or_explained(more, cause, solve):
    free, forced = (solve(town(SIDE, more), hours=4, forced_on=x) for x in ((), "z"))
    assert not any(free["schedule"]["z"])
    assert f"Pump z is on but moves no water from 00:00 to 04:00, since {cause}" in said(forced)


@pytest.mark.parametrize("name", ["float-valve", "leakage", "fcv-minor-loss"])
def test_the_search_foresees_what_epanet_does_with_these(name, solve):
    result = solve(text_of(name), no_repair=True, no_polish=True)
    assert result["iterations"][-1]["feasible"]
    assert result["cost"] < result["baseline"]["cost"] or not result["baseline"]["feasible"]


@needs_shared
@pytest.mark.parametrize(
    "name", ["empty-clear-well", "emergency-bypass", "overspeed", "valve-setting", "float-valve"]
)
def test_the_judge_agrees(name, solve, tmp_path):
    solve(text_of(name), out=tmp_path / "out", iterations=1)
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    verdict = judged(CASES / f"{name}.inp", tmp_path / "out" / "schedule.csv", "--tariff", TARIFF)
    assert verdict["feasible"] and result["feasible"]
    assert verdict["cost"] == pytest.approx(result["cost"], rel=1e-4)


def test_an_oversized_model_is_refused_before_epanet_opens_it(write, monkeypatch):
    monkeypatch.setattr("consigne.hydraulics.epanet.read_network.opened", None)
    pipes = "\n".join(f"x{k} a b 10 100 100" for k in range(100_000))
    with pytest.raises(consigne.InputError, match=r"100,007 links.*Skeletonise"):
        consigne.solve(write("big.inp", town({"PIPES": pipes})))


@pytest.mark.parametrize(
    "line",
    ["cut = " + "[" * 5000 + "]" * 5000, "cut = " + "[" * 50 + "]" * 50, "a." * 9000 + "a = 1"],
    ids=["past the parser", "within the parser", "a dotted key"],
)
def test_a_scenario_that_is_nested_too_deeply_is_bad_input(line, write):
    with pytest.raises(consigne.InputError, match="nested too deeply"):
        consigne.solve(write("deep.toml", f'network = "t.inp"\n{line}\n'))
