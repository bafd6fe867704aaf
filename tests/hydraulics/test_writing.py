"""`schedule.inp`, run as it stands, must give the replay's levels and cost."""

import numpy as np
import pytest

from consigne.hydraulics.epanet.read_network import read_network
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.inp.source import read_source
from consigne.hydraulics.inp.writing import schedule_inp
from consigne.scenarios.terms import Terms

from networks import HILL, TOWN, case_of_source, town

VALVE = {"JUNCTIONS": "x 15 0", "VALVES": "v b x 150 TCV 200", "PIPES": "xd x d 300 150 100"}
RULE = "RULE 1\nIF TANK t LEVEL ABOVE 2.3\n"
FILES = {
    "level controls": town({"CONTROLS": "LINK p OPEN IF NODE t BELOW 1\nLINK bc CLOSED AT TIME 2"}),
    "speed pattern": town(PUMPS="p r a PATTERN day HEAD pc SPEED 0.9 ; the PATTERN stays here"),
    "closed constant-power pump": town({"STATUS": "p Closed"}, PUMPS="p r a POWER 20"),
    "scheduled valve": town(VALVE, {"CONTROLS": "LINK v CLOSED IF NODE t ABOVE 4"}),
    "whole rule": town({"RULES": RULE + "THEN PUMP p STATUS IS CLOSED\nPRIORITY 2"}),
    "first action": town(
        VALVE, {"RULES": RULE + "THEN PUMP p STATUS IS CLOSED\nAND VALVE v SETTING IS 1"}
    ),
    "only ELSE stays": town(
        VALVE, {"RULES": RULE + "THEN PUMP p STATUS IS CLOSED\nELSE VALVE v SETTING IS 1"}
    ),
    "only THEN stays": town(
        VALVE, {"RULES": RULE + "THEN VALVE v SETTING IS 1\nELSE PUMP p STATUS IS OPEN"}
    ),
    "offsets": town(
        HILL,
        {
            "TIMES": "Pattern Start 2:00\nStart ClockTime 5 AM\nPattern Timestep 2:00",
            "ENERGY": "Pump q Price 9",
        },
    ),
    "pressure-driven": town({"OPTIONS": "Demand Model PDA\nRequired Pressure 60"}),
    "sections out of order": "[CONTROLS]\n[STATUS]\n" + town().replace("\n\n[END]\n", "").lower(),
}


def written(path, **terms):
    case = case_of_source(read_source(path), Terms(hours=6, **terms))
    system = case.problem.system
    schedule = (
        np.add.outer(np.arange(system.clock.steps), np.arange(len(system.scheduled))) % 3 != 2
    ) * 1.0
    prices = case.tariffs.as_patterns(system.network.times)
    return schedule_inp(system, schedule, prices), replay(system, schedule)


@pytest.mark.parametrize("step", [60, 5])
@pytest.mark.parametrize("with_tariff", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_the_written_file_runs_as_the_replay_did(name, with_tariff, step, write):
    tariff = (
        write("tariff.csv", "time,price\n01:30,0.2\n04:00,-0.05\n07:45,0.4")
        if with_tariff
        else None
    )
    # A file cannot ask for rules to be checked less often than it is solved, as the toolkit can.
    text = FILES[name].replace(
        "Duration 6", "Duration 6\nRule Timestep 0:04" if step == 5 else "Duration 6"
    )
    data, expected = written(write("in.inp", text), tariff=tariff, step=step)
    network = read_network(read_source(write("out.inp", data)))
    assert not network.options.pressure_driven
    as_it_stands = case_of_source(network.source, Terms(hours=6)).baseline
    np.testing.assert_array_equal(as_it_stands.times, expected.times)
    np.testing.assert_allclose(as_it_stands.levels, expected.levels, atol=1e-7)
    assert as_it_stands.cost == pytest.approx(expected.cost, rel=1e-7)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_rest_stays_as_the_user_wrote_it(encoding, newline, write):
    text = town({"TITLE": "Réseau d'Évry"}, PUMPS="forêt r a HEAD pc ;côté cour").replace(
        "\n", newline
    )
    data, _ = written(write("in.inp", text.encode(encoding)))
    assert data[:2] == text.encode(encoding)[:2]
    lines = data.decode(encoding).split(newline)
    assert not any("\n" in line or "\r" in line for line in lines)
    assert " LINK forêt CLOSED AT TIME 02:00" in lines
    remaining = iter(lines)
    assert all(line in remaining for line in text.split(newline) if line != TOWN["TIMES"])
