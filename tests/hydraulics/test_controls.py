"""Controls and rules that stay in force: the compiled stepper against EPANET's replay."""

import numpy as np
import pytest

from consigne.hydraulics.compiled.stepper import CompiledStepper
from consigne.hydraulics.epanet.replay import replay

from networks import HILL, problem_of, town

# A valve from the town fills a low tank, which feeds one junction.
LOW = {
    "JUNCTIONS": "g 30 0\nf 20 5 day",
    "TANKS": "low 40 2 0.3 4 5 0",
    "PIPES": "gl g low 50 150 120\nlf low f 300 150 120",
}
FLOAT = "LINK v {} IF NODE low ABOVE 3.2\nLINK v {} IF NODE low BELOW 2.4"


def filled(valve, *additions):
    return town(LOW, {"VALVES": f"v c g 100 {valve}"}, *additions)


def ruled(*rules, valve="TCV 200", more=()):
    text = "\n".join(f"RULE r{k}\n{rule}" for k, rule in enumerate(rules))
    return filled(valve, {"RULES": text}, *more)


def throttles(premise, more=()):
    return ruled(
        f"IF {premise}\nTHEN VALVE v SETTING IS 900\nELSE VALVE v SETTING IS 200", more=more
    )


CASES = {
    "float valve": filled("TCV 200", {"CONTROLS": FLOAT.format(5000, 200)}),
    "float FCV": filled("FCV 10", {"CONTROLS": FLOAT.format(2, 10)}),
    "float PCV": filled("PCV 40 30", {"CONTROLS": FLOAT.format(5, 40)}),
    "float GPV": filled(
        "GPV loss", {"CURVES": "loss 0 0\nloss 20 40", "CONTROLS": FLOAT.format("CLOSED", "OPEN")}
    ),
    "float valve and a timer": filled(
        "TCV 200", {"CONTROLS": FLOAT.format(5000, 200) + "\nLINK v 400 AT TIME 2:15"}
    ),
    "pump left to its levels": town(
        HILL, {"CONTROLS": "LINK q CLOSED IF NODE u ABOVE 2.5\nLINK q 0.95 IF NODE u BELOW 2.1"}
    ),
    "pump left to its pattern": town(
        HILL | {"PUMPS": "q s h HEAD qc PATTERN sun"}, {"PATTERNS": "sun 0 0.9 1.1 0 1"}
    ),
    "pump left to its pattern and a timer": town(
        HILL | {"PUMPS": "q s h HEAD qc PATTERN sun"},
        {"PATTERNS": "sun 0 0.9 1.1 0 1", "CONTROLS": "LINK q CLOSED AT TIME 2:30"},
    ),
    "pressure control that latches": town(
        {"PIPES": "by c e 300 100 100 0 Closed", "CONTROLS": "LINK by OPEN IF NODE e BELOW 44"}
    ),
    "constant-power pump that stalls and stays shut": town(
        LOW | {"VALVES": "v c g 100 TCV 9000"},
        {"JUNCTIONS": "y 10 0", "PUMPS": "p2 r y POWER 3", "PIPES": "yl y low 50 150 120"},
    )
    .replace("low 40 2 0.3", "low 41 3.9 0.3")
    .replace("4 5 0", "4 9 0"),
    "rule on a level": ruled(
        "IF TANK low LEVEL > 3.2\nTHEN VALVE v SETTING IS 5000",
        "IF TANK low HEAD < 42.4\nTHEN VALVE v SETTING IS 200",
    ),
    "rule on the time": ruled("IF SYSTEM TIME = 1:20\nTHEN VALVE v SETTING IS 900"),
    "rule on the clock": ruled(
        "IF SYSTEM CLOCKTIME >= 11:30 PM\nOR SYSTEM CLOCKTIME < 1 AM\nAND SYSTEM TIME <> 2\n"
        "THEN VALVE v STATUS IS CLOSED\nELSE VALVE v SETTING IS 400",
        more=[{"TIMES": "Start ClockTime 10 PM"}],
    ),
    "rules by priority": ruled(
        "IF SYSTEM TIME > 1\nTHEN VALVE v SETTING IS 5000\nPRIORITY 1",
        "IF SYSTEM TIME > 2\nTHEN VALVE v SETTING IS 700\nPRIORITY 3",
        "IF SYSTEM TIME > 0:30\nTHEN VALVE v SETTING IS 300\nPRIORITY 1",
    ),
    "rule on a pressure": throttles("JUNCTION a PRESSURE BELOW 53"),
    "rule on a scheduled pump": throttles("PUMP p STATUS IS CLOSED"),
    "rule on a speed": throttles("PUMP p SETTING < 0.5"),
    "rule on a flow": throttles("LINK ab FLOW > 10"),
    "rule on the system's demand": throttles("SYSTEM DEMAND >= 35"),
    "rule on a junction's demand": throttles(
        "JUNCTION e DEMAND > 6.9", [{"EMITTERS": "e 0.6", "LEAKAGE": "de 20 0"}]
    ),
    "rule on a tank's inflow": throttles("TANK t DEMAND < 0"),
    "rule on the time to fill": ruled("IF TANK low FILLTIME < 1\nTHEN VALVE v SETTING IS 1500"),
    "rule that opens a pipe": town(
        {
            "RULES": "RULE r\nIF PUMP p STATUS IS OPEN\nTHEN PIPE bd STATUS IS OPEN\n"
            "ELSE PIPE bd STATUS IS CLOSED\nAND PUMP p STATUS IS OPEN"
        }
    ),
}
SCHEDULE = np.array([[1], [1], [0], [1], [1], [0]], dtype=float)


def system_of(text):
    return problem_of(text, leave=("q",) if "\nq s h" in text else ()).system


@pytest.mark.parametrize("name", CASES)
def test_the_stepper_follows_the_replay_from_step_to_step(name):
    system = system_of(CASES[name])
    schedule = np.hstack([SCHEDULE, np.ones((6, len(system.scheduled) - 1))])
    run, stepper = replay(system, schedule), CompiledStepper(system)
    assert not run.faults
    if system.operated:
        assert len(np.unique(run.settings[:, 1:])) > 1, "the control or rule never acts"
    levels, memory, cost = system.start_levels[None], None, 0.0
    for step, expected in enumerate(run.step_levels(system.clock)[1:]):
        outcome = stepper.step(step, levels, schedule[step][None], memory=memory)
        levels, memory, cost = outcome.levels, outcome.memory, cost + outcome.cost[0]
        np.testing.assert_allclose(levels[0], expected, atol=1e-3)
    assert cost == pytest.approx(run.cost, rel=2e-4)


def test_between_its_triggers_a_valve_stays_as_each_row_left_it():
    stepper = CompiledStepper(system_of(CASES["float valve"]))
    levels, memory = np.tile([2.0, 2.9], (40, 1)), np.tile([[200.0], [5000.0]], (20, 1))
    outcome = stepper.step(0, levels, np.ones((40, 1)), memory=memory)
    assert (outcome.levels[::2, 1] > 2.9).all()
    assert (outcome.levels[1::2, 1] < 2.9).all()
    assert (outcome.memory == 5000).all()


def test_epanet_obeys_a_disabled_control_on_a_pressure_and_so_does_the_stepper():
    text = CASES["pressure control that latches"].replace("BELOW 44", "BELOW 44 DISABLED")
    system = system_of(text)
    assert replay(system, SCHEDULE).settings[-1, 1] > 0
    outcome = CompiledStepper(system).step(2, np.array([[1.0]]), np.zeros((1, 1)))
    assert outcome.memory[0, 0] > 0
