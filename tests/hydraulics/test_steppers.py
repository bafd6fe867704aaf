"""Each hydraulic feature in a tiny network: the compiled stepper against EPANET."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.epanet_stepper import EpanetStepper
from consigne.hydraulics.compiled.stepper import CompiledStepper
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.stepping import Boundary

from networks import HILL, TOWN, problem_of, town
from outside import NETWORKS, needs_shared

PIPES = TOWN["PIPES"]
TWO_PUMPS = {"PUMPS": "p2 r a HEAD pc"}


def rough(law, roughness):
    pipes = "\n".join(f"{line.rsplit(' ', 1)[0]} {roughness}" for line in PIPES.split("\n"))
    return town({"OPTIONS": f"Headloss {law}"}, PIPES=pipes)


def valved(valve, *additions):
    """The pipe from b to d runs through a valve."""
    pipes = PIPES.replace("bd b d", "bd x d")
    return town({"JUNCTIONS": "x 15 0", "VALVES": f"v b x 150 {valve}"}, *additions, PIPES=pipes)


def district(valve, *additions):
    """A valve is the only way to a junction with demand and an emitter."""
    more = {"JUNCTIONS": "x 5 0\ny 5 4 day", "PIPES": "xy x y 200 100 100", "EMITTERS": "y 1"}
    return town(more, {"VALVES": f"v b x 100 {valve}"}, *additions)


FEATURES = {
    "Hazen-Williams": town(),
    "Darcy-Weisbach": rough("D-W", 0.5),
    "Darcy-Weisbach, laminar to turbulent": rough("D-W", 0.5).replace(
        "Units", "Viscosity 30\nUnits"
    ),
    "Chezy-Manning": rough("C-M", 0.012),
    "minor losses": town(PIPES=PIPES.replace("250 120", "250 120 25")),
    "pipes in series": town(
        {"JUNCTIONS": "m 0 0\nn 0 0", "PIPES": "mn n m 300 200 90 4\nnb n b 100 150 100"},
        PIPES=PIPES.replace("ab a b", "ab a m"),
    ),
    "check valve": town(PIPES=PIPES.replace("500 150 100", "500 150 100 0 CV")),
    "closed pipe": town(PIPES=PIPES.replace("500 150 100", "500 150 100 0 Closed")),
    "three-point curve": town(CURVES="pc 0 85\npc 45 62\npc 80 25"),
    "two-point curve": town(CURVES="pc 10 80\npc 90 30"),
    "many-point curve": town(CURVES="pc 0 80\npc 20 76\npc 40 66\npc 55 55\npc 90 20"),
    "constant power": town(PUMPS="p r a POWER 20"),
    "pump too weak to lift": town(TWO_PUMPS, {"CURVES": "weak 30 40"}, PUMPS="p r a HEAD weak"),
    "pump into a tank": town({"PUMPS": "p2 r t HEAD pc"}),
    "efficiency curve": town(
        {"CURVES": "ec 20 50\nec 45 80\nec 52 70", "ENERGY": "Pump p Effic ec"}
    ),
    "prices by pump": town(TWO_PUMPS, {"ENERGY": "Pump p2 Price 3\nPump p2 Pattern day"}),
    "specific gravity": district("PRV 400", {"OPTIONS": "Specific Gravity 1.2\nPressure KPA"}),
    "PRV, active": district("PRV 30"),
    "PRV, open": district("PRV 90 5"),
    "PRV, shut by turns": valved("PRV 47.5"),
    "PSV": valved("PSV 43.5"),
    "FCV": valved("FCV 6"),
    "FCV with a minor loss": valved("FCV 14 150"),
    "PCV": valved("PCV 30 20"),
    "PCV with a curve": valved("PCV 30 20 kv", {"CURVES": "kv 10 2\nkv 50 20\nkv 100 100"}),
    "PCV past its curve": valved("PCV 60 20 kv", {"CURVES": "kv 10 2\nkv 50 20"}),
    "leakage": town({"LEAKAGE": "bc 20 0.01\nct 15 0\nde 0 0.3"}),
    "leakage over the head": town(
        {"JUNCTIONS": "z 66 0", "PIPES": "cz c z 50 100 100", "LEAKAGE": "cz 300 1"}
    ),
    "TCV": valved("TCV 300"),
    "PBV": district("PBV 12"),
    "GPV": valved("GPV loss", {"CURVES": "loss 0 0\nloss 5 0.5\nloss 30 9"}),
    "valve fixed open": district("PRV 30", {"STATUS": "v Open"}),
    "scheduled PRV": valved("PRV 47.5", {"CONTROLS": "LINK v CLOSED IF NODE t ABOVE 4"}),
    "scheduled pipe": town({"CONTROLS": "LINK bc CLOSED IF NODE t ABOVE 4"}),
    "emitters": town({"EMITTERS": "e 0.8\nb 0.5", "OPTIONS": "Emitter Exponent 0.6"}),
    "emitter that sucks": town(
        {"JUNCTIONS": "z 66 0", "PIPES": "cz c z 50 100 100", "EMITTERS": "z 3"}
    ),
    "emitter without backflow": town(
        {"JUNCTIONS": "z 66 0", "PIPES": "cz c z 50 100 100", "EMITTERS": "z 3"},
        {"OPTIONS": "Backflow Allowed NO"},
    ),
    "head pattern": town({"PATTERNS": "tide 1 1.5 0.4"}, RESERVOIRS="r 10 tide"),
    "demand categories": town(
        {"DEMANDS": "b 6 day\nb 20 price\nd -3", "OPTIONS": "Demand Multiplier 1.2\nPattern day"}
    ),
    "volume curve": town(
        {"CURVES": "vc 0 0\nvc 1.8 150\nvc 2.6 300\nvc 5 500"}, TANKS="t 60 2 0.5 5 12 0 vc"
    ),
    "tank that fills": town(TANKS="t 60 4.6 0.5 5 12 0"),
    "tank that starts full": town(TANKS="t 60 5 0.5 5 12 0"),
    "tank that overflows": town(TANKS="t 60 4.6 0.5 5 12 0 * YES"),
    "tank that starts empty": town({"TANKS": "w 70 0 0 5 6 0", "PIPES": "aw a w 50 100 100"}),
    "two tanks, one filling": town({"TANKS": "w 60 2.3 0 2.6 5 0", "PIPES": "bw b w 50 150 100"}),
    "booster": town(HILL),
    "timers": valved(
        "TCV 300",
        {
            "CONTROLS": "LINK v 20 AT TIME 1:20\nLINK bc CLOSED AT TIME 2.5\n"
            "LINK bc OPEN AT CLOCKTIME 7 AM",
            "TIMES": "Start Clocktime 3 AM",
        },
    ),
    "short hydraulic step": town({"TIMES": "Hydraulic Timestep 0:25"}, TANKS="t 60 4.6 0.5 5 12 0"),
    "short patterns with an offset": town({"TIMES": "Pattern Timestep 0:20\nPattern Start 0:10"}),
}
PATTERN = np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0], [1, 1, 1], [0, 0, 1]], dtype=float)


def run_through(stepper, schedule):
    levels, cost, memory = [stepper.system.start_levels], 0.0, None
    for step, values in enumerate(schedule):
        outcome = stepper.step(step, levels[-1][None], values[None], memory=memory)
        memory = outcome.memory
        levels.append(outcome.levels[0])
        cost += outcome.cost[0]
    return np.array(levels), cost


def assert_follows_replay(stepper, schedule):
    run = replay(stepper.system, schedule)
    assert not run.faults
    levels, cost = run_through(stepper, schedule)
    np.testing.assert_allclose(levels, run.step_levels(stepper.system.clock), atol=2e-4)
    assert cost == pytest.approx(run.cost, rel=1e-4)


@pytest.mark.parametrize("stepper", [CompiledStepper, EpanetStepper])
@pytest.mark.parametrize("feature", FEATURES)
def test_a_stepper_follows_the_replay(feature, stepper):
    system = problem_of(FEATURES[feature]).system
    assert_follows_replay(stepper(system), PATTERN[:, : len(system.scheduled)])


@pytest.mark.parametrize(
    "feature", ["Hazen-Williams", "many-point curve", "constant power", "efficiency curve"]
)
def test_speeds(feature):
    system = problem_of(FEATURES[feature]).system
    assert_follows_replay(
        CompiledStepper(system), np.array([[0.92], [1.1], [0], [0.95], [1], [1.05]])
    )


@pytest.mark.parametrize(
    "units", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"]
)
@pytest.mark.parametrize(
    "feature", ["PRV, active", "Darcy-Weisbach", "volume curve", "FCV", "leakage"]
)
def test_every_unit_system(feature, units, tmp_path):
    from epanet import toolkit as en

    from consigne.hydraulics.epanet.project import opened
    from consigne.hydraulics.inp.source import Source

    with opened(Source("town", FEATURES[feature])) as project:
        en.setflowunits(project, getattr(en, units))
        en.saveinpfile(project, str(tmp_path / "converted.inp"))
    system = problem_of((tmp_path / "converted.inp").read_text()).system
    assert_follows_replay(CompiledStepper(system), PATTERN[:, :1])


@pytest.mark.parametrize("feature", ["booster", "PRV, shut by turns", "check valve", "FCV", "PSV"])
def test_a_batch_agrees_with_epanet_row_by_row(feature):
    system = problem_of(FEATURES[feature], min_pressure=("37.3m",)).system
    system = replace(system, min_pressures={"c": 37.3, "e": 43})
    random = np.random.default_rng(1)
    fills = np.minimum(random.uniform(0.4, 1.1, (300, len(system.start_levels))), 1)
    levels = np.where(fills == 1, system.max_levels, system.max_levels * fills)
    values = random.integers(0, 2, (300, len(system.scheduled))).astype(float)
    ours, theirs = (
        kind(system).step(2, levels, values) for kind in (CompiledStepper, EpanetStepper)
    )
    np.testing.assert_array_equal(ours.violation > 0, theirs.violation > 0)
    wet = (ours.levels > system.min_levels).all(axis=1)  # ours lets an emptied tank go on supplying
    assert wet.sum() > 280
    np.testing.assert_allclose(ours.levels[wet], theirs.levels[wet], atol=1e-3)
    np.testing.assert_allclose(ours.cost[wet], theirs.cost[wet], rtol=2e-3, atol=1e-3)
    np.testing.assert_allclose(ours.violation[wet], theirs.violation[wet], atol=2e-3)
    assert 0 < np.count_nonzero(ours.violation) < 300


def test_an_outcome_does_not_depend_on_earlier_calls():
    stepper = CompiledStepper(problem_of(town(HILL)).system)
    random = np.random.default_rng(0)
    levels, values = random.uniform(1, 4, (5000, 2)), random.integers(0, 2, (5000, 2))
    first = stepper.step(1, levels, values)
    stepper.step(4, levels[:70] + 0.1, 1 - values[:70])
    np.testing.assert_array_equal(stepper.step(1, levels, values).levels, first.levels)


@pytest.mark.parametrize("port", ["c", "t"])
def test_ports_agree_with_epanet(port):
    whole = problem_of(town(HILL).replace("cs c s", f"cs {port} s")).system
    hill = {"s", "h", "k", "u"}, {"cs", "q", "hk", "ku"}
    lower = whole.piece(
        set(whole.network.nodes) - hill[0], set(whole.network.links) - hill[1], (port,)
    )
    sides = (lower, (0.012, 0.0, 0.0)), (whole.piece(*hill, (port,)), (-0.01, 61.0, 0.02))
    for system, beyond in sides:
        boundary = Boundary(*(np.array([value]) for value in beyond))
        batch = (3, np.array([[2.0], [3.0]]), np.array([[1.0], [0.0]]), boundary)
        ours = CompiledStepper(system).step(*batch)
        theirs = EpanetStepper(system, whole.network.source).step(*batch)
        np.testing.assert_allclose(ours.levels, theirs.levels, atol=1e-4)
        np.testing.assert_allclose(ours.port_heads, theirs.port_heads, atol=1e-3)
        np.testing.assert_allclose(ours.port_flows, theirs.port_flows, atol=2e-6)


def test_an_emptied_tank_is_a_violation_with_a_size():
    stepper = CompiledStepper(problem_of(town()).system)
    outcome = stepper.step(3, np.array([[3.0], [1.0], [0.6]]), np.zeros((3, 1)))
    assert outcome.violation[0] == 0
    assert outcome.violation[2] - outcome.violation[1] == pytest.approx(0.4)


def test_a_tank_that_epanet_never_shuts_is_found_and_its_spill_counted():
    def system(tank):
        return problem_of(town(TANKS=tank, RESERVOIRS="r -5")).system

    leaky, tight = system("t 40 5.8 0 6 20 0"), system("t 41 4.8 0 5 20 0")
    for each, spills in ((leaky, True), (tight, False)):
        run = replay(each, np.ones((6, 1)))
        assert (run.integral(run.spills)[0] > 1) == spills == each.network.tanks["t"].never_shuts
        assert (
            CompiledStepper(each).step(0, each.max_levels[None], np.ones((1, 1))).violation[0] > 0
        ) == spills


@pytest.mark.parametrize("stepper", [CompiledStepper, EpanetStepper])
def test_a_pump_on_an_empty_tank_is_a_violation_the_size_of_what_it_takes(stepper):
    well = {"TANKS": "w 10 0 0 4 12 0", "PUMPS": "lift r w HEAD wc", "CURVES": "wc 80 15"}
    system = problem_of(town(well, PUMPS="p w a HEAD pc", RESERVOIRS="r 0")).system
    values = np.array([[1.0, 0], [1, 1], [0, 0]])
    outcome = stepper(system).step(0, np.tile(system.start_levels, (3, 1)), values)
    taken = replay(system, np.tile(values[0], (6, 1))).overdrafts[0, 1]
    assert taken > 100
    assert outcome.violation == pytest.approx([taken / system.areas[1], 0, 0], rel=2e-3)


@needs_shared
@pytest.mark.parametrize("name", ["van_zyl", "Net3", "ctown", "Florianopolis"])
def test_public_networks_step_as_epanet_does(name):
    from consigne.hydraulics.inp.source import read_source

    system = problem_of(read_source(NETWORKS / f"{name}.inp").text, hours=8).system
    schedule = (np.random.default_rng(0).random((8, len(system.scheduled))) < 0.75).astype(float)
    run, stepper = replay(system, schedule), CompiledStepper(system)
    levels = run.step_levels(system.clock)
    assert run.sound_until >= 4 * 3600
    for step in range(run.sound_until // 3600 - 1):
        outcome = stepper.step(step, levels[step][None], schedule[step][None])
        np.testing.assert_allclose(outcome.levels[0], levels[step + 1], atol=5e-3)
