"""`schedule.inp` and `setpoints.inp` give the replay's result in EPANET 2.2 and in 2.3."""

import re
from dataclasses import replace

import numpy as np
import pytest
from case_files import CASES
from epanet import toolkit as en

from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.epanet.steering import Conditions
from consigne.hydraulics.inp.setpoint_rules import setpoints_inp
from consigne.hydraulics.inp.writing import schedule_inp
from consigne.hydraulics.operation import Setpoint, Setpoints
from consigne.hydraulics.units import DAY, HOUR
from consigne.preparation import read_input
from consigne.scenarios.notices import notes

from networks import town
from written import Toolkit22, needs_2_2, run_in_epanet

pytestmark = needs_2_2
NAMES = ["disabled-controls", "emergency-bypass", "fixed-yield-well", "float-valve", "low-speed"]
NAMES += ["old-pump-rows", "overspeed", "pressure-vessel", "pump-runout", "spaces-in-ids"]
NAMES += ["stale-tag", "throttle-steps", "turbine", "valve-setting", "vendor-section"]
NAMES += ["week-pattern"]
PRV = {"JUNCTIONS": "x 0 3", "VALVES": "v b x 150 PRV 20"}
RULE = "RULE 1\nIF SYSTEM TIME > 2\nTHEN PIPE bc STATUS IS CLOSED\n"
SAVED_BY_2_3 = {
    "its usual lines": town({"LEAKAGE": "", "OPTIONS": "Backflow Allowed YES"}),
    "a disabled timer": town({"CONTROLS": "LINK bc CLOSED AT TIME 2 DISABLED"}),
    "a disabled control": town({"CONTROLS": "LINK bc CLOSED IF NODE t ABOVE 1 DISABLED"}),
    "a disabled rule": town({"RULES": RULE + "DISABLED"}),
    "a stale map": town({"COORDINATES": "old 1 2", "VERTICES": "old 1 2"}),
    "a curve and a power": town(PUMPS="p r a HEAD pc POWER 20"),
}


def case_for(given, **options):
    return read_input(given, {"tariff": CASES / "tariff.csv", **options}).case


def scheduled(case):
    """The file and the replay of a schedule that follows the file's own operation."""
    system = case.problem.system
    schedule = case.baseline.step_means(case.baseline.running, system.clock).round()
    schedule *= [duty.nominal for duty in case.problem.duties.values()]
    prices = case.tariffs.as_patterns(system.network.times)
    return schedule_inp(system, schedule, prices), replay(system, schedule)


def triggered(case):
    """The same for set-points: each link fills the tank that rises most when it is on."""
    system, rows = case.problem.system, []
    for k, (name, duty) in enumerate(case.problem.duties.items()):
        on = np.ones((system.clock.steps, len(system.scheduled)))
        off = on * (np.arange(len(system.scheduled)) != k)
        gains = np.subtract(*(replay(system, x).step_levels(system.clock)[1] for x in (on, off)))
        tank = system.stores[int(gains[~system.underground].argmax())]
        for time, shares in ((0, (0.7, 0.9)), (7 * HOUR, (0.3, 0.55))):
            levels = np.interp(shares, (0, 1), (tank.min_level, tank.max_level)).tolist()
            rows.append(Setpoint(time, name, duty.nominal, tank.id, *levels))
    table = Setpoints(DAY, tuple(rows))
    proved = replace(system, network=system.network.stepped(300))
    data = setpoints_inp(system, table, case.tariffs.as_patterns(system.network.times))
    return data, replay(proved, None, conditions=Conditions(table))


def assert_repeats(path, run, toolkit, share=1e-4, metres=1e-3):
    cost, levels = run_in_epanet(path, toolkit)
    assert cost == pytest.approx(run.pump_costs.sum(), rel=share)
    np.testing.assert_allclose(levels, run.levels[-1, : len(levels)], atol=metres)


@pytest.mark.parametrize("name", [*NAMES, "two-banks"])
def test_a_schedule_runs_alike_in_both(name, write):
    given = CASES / f"{name}.inp" if name in NAMES else name
    data, run = scheduled(case_for(given, date="2026-03-21"))
    for toolkit in (Toolkit22(), en):
        assert_repeats(write("schedule.inp", data), run, toolkit)


@pytest.mark.parametrize("name", [*NAMES, "two-banks"])
def test_setpoints_run_alike_in_both(name, write):
    """A rule acts up to 30 s after the level at which the replay's controller does."""
    given = CASES / f"{name}.inp" if name in NAMES else name
    case = case_for(given, date="2026-03-21")
    data, run = triggered(case)
    path, system = write("setpoints.inp", data), case.problem.system
    (old_cost, old_levels), (cost, levels) = run_in_epanet(path, Toolkit22()), run_in_epanet(path)
    assert old_cost == pytest.approx(cost, rel=1e-4)
    np.testing.assert_allclose(old_levels, levels, atol=1e-3)
    assert cost == pytest.approx(run.pump_costs.sum(), rel=0.01)
    assert (abs(levels - run.levels[-1]) < 0.02 * (system.max_levels - system.min_levels)).all()


def test_setpoints_need_no_rule_step(write):
    """The Windows program of EPANET 2.2 drops that line."""
    data, _ = triggered(case_for(CASES / "week-pattern.inp"))
    without, count = re.subn(rb"Rule Timestep.*", b"", data)
    assert count == 1
    results = [run_in_epanet(write("s.inp", each), Toolkit22()) for each in (data, without)]
    assert results[0] == results[1]


@pytest.mark.parametrize("name", SAVED_BY_2_3)
def test_what_only_2_3_ignores_is_commented_out(name, write):
    data, run = scheduled(case_for(write("in.inp", SAVED_BY_2_3[name]), hours=6))
    for toolkit in (Toolkit22(), en):
        assert_repeats(write("schedule.inp", data), run, toolkit)


@pytest.mark.parametrize(("written", "slack"), [(scheduled, ()), (triggered, (0.01, 0.05))])
def test_kilowatts_are_right_in_2_2_and_the_file_says_what_2_3_needs(written, slack, write):
    case = case_for(CASES / "kilowatt-pump.inp")
    data, run = written(case)
    assert_repeats(write("as-written.inp", data), run, Toolkit22(), *slack)
    for text in (data.decode(), " ".join(notes(case))):
        assert "is right in EPANET 2.2" in text
        assert "write POWER 14.914 for P" in text
    assert_repeats(write("cured.inp", data.replace(b"POWER 20", b"POWER 14.914")), run, en, *slack)


ONLY_2_3 = {
    "leaks": (CASES / "leakage.inp").read_text(),
    "flow control valves with a minor loss": (CASES / "fcv-minor-loss.inp").read_text(),
    "pumps that draw on a tank": (CASES / "empty-clear-well.inp").read_text(),
    "emitters without backflow": town({"EMITTERS": "e 1", "OPTIONS": "Backflow Allowed NO"}),
    "emitters with pressures in kPa": town({"EMITTERS": "e 1", "OPTIONS": "Pressure KPA"}),
    "pressures at a specific gravity": town({"EMITTERS": "e 1", "OPTIONS": "Specific Gravity 1.1"}),
    "pressures in bar": town({"OPTIONS": "Pressure BAR"}),
    "pressures in psi": town(PRV, {"OPTIONS": "Pressure PSI\nBackflow Allowed YES"}),
    "positional control valves": town(PRV | {"VALVES": "v b x 150 PCV 50"}),
}


@pytest.mark.parametrize("feature", ONLY_2_3)
def test_a_file_that_needs_2_3_says_so(feature, write):
    case = case_for(write("in.inp", ONLY_2_3[feature]), hours=6)
    data, run = scheduled(case)
    path = write("schedule.inp", data)
    assert_repeats(path, run, en)
    with pytest.raises((RuntimeError, AssertionError)):
        assert_repeats(path, run, Toolkit22())
    for text in (data.decode(), " ".join(notes(case))):
        assert re.search(f"is right in EPANET 2.3. .* otherwise: {feature}", text)
