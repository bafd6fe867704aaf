import numpy as np
import pytest

import consigne
from consigne.hydraulics.epanet.recording import Probes
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.inp.source import read_source
from consigne.hydraulics.steppers import stepper_for
from consigne.hydraulics.stepping import Boundary
from consigne.partitioning.assembly import partition
from consigne.partitioning.cuts import given_cuts
from consigne.partitioning.partitioners import zones
from consigne.runtime.errors import InputError
from consigne.scenarios.files import find_scenario

from networks import HILL, problem_of, town
from outside import NETWORKS, needs_shared

BANKS = find_scenario("two-banks").network.read_text()
STATION = {
    "JUNCTIONS": "s1 25 0\ns2 25 0",
    "PIPES": "s1 s s1 5 150 120\ns2 s s2 7 150 120",
    "PUMPS": "q2 s2 h HEAD qc",
}


def parts_of(text, cuts=None, sides=None, terms=None, **options):
    problem = problem_of(text, **(terms or {}))
    owners = given_cuts(problem.system, cuts) if cuts else zones.cut(problem.system, **options)
    own = replay(problem.system, None, Probes(everywhere=True))
    return partition(problem, owners, sides or {}, own)


def tanks_of(pieces):
    return [sorted(part.problem.system.network.tanks) for part in pieces.parts]


@pytest.mark.parametrize(("node", "sign"), [("right-quay", 1), ("left-quay", -1)])
def test_a_partition_keeps_the_files_own_flows_and_heads_at_its_interfaces(node, sign):
    pieces, system = parts_of(BANKS, ["main"], {"main": node}), problem_of(BANKS).system
    run = replay(system, None, Probes((node,), ("main",)))
    assert pieces.own_flows == pytest.approx(sign * run.step_means(run.flows, system.clock).T)
    assert pieces.own_heads == pytest.approx(run.step_means(run.heads, system.clock).T)


def test_a_zone_is_cut_on_the_suction_side_of_its_booster():
    pieces = parts_of(town(HILL))
    assert tanks_of(pieces) == [["t"], ["u"]]
    assert [part.problem.system.scheduled for part in pieces.parts] == [("p",), ("q",)]
    assert [(i.node, i.pressure_part) for i in pieces.interfaces] == [("s", 0)]


def test_a_stations_pumps_share_one_interface():
    (interface,) = parts_of(town(HILL, STATION).replace("q s h", "q s1 h")).interfaces
    assert (interface.node, interface.links) == ("s", ("s1", "s2"))


def test_one_zone_with_one_plant_stays_whole():
    assert len(parts_of(town({"TANKS": "w 60 2 0 5 5 0", "PIPES": "ew e w 50 150 100"})).parts) == 1


def test_two_banks_are_cut_at_their_main_and_the_steadier_side_predicts_pressure():
    (interface,) = parts_of(BANKS).interfaces
    assert (interface.links, interface.node) == (("main",), "right-quay")
    assert interface.pressure_slope.value < interface.flow_slope.value
    narrow = BANKS.replace("800     300", "800     80").replace("600     350", "600     80")
    assert parts_of(narrow).interfaces[0].node == "left-quay"


def test_the_user_may_choose_the_side():
    (interface,) = parts_of(BANKS, sides={"main": "left-quay"}).interfaces
    assert (interface.node, interface.signs, interface.pressure_part) == ("left-quay", (-1,), 1)


def test_a_slope_is_the_derivative_of_the_loss_to_the_tank():
    """With its pump shut by a closed pipe, all that the hill is given goes up one pipe."""
    text = town(
        {
            "JUNCTIONS": "k 20 30",
            "TANKS": "u 60 2 0 4 80 0",
            "PIPES": "ek e k 9000 20 100\nku k u 1000 200 100",
        }
    )
    (interface,) = parts_of(text, cuts=["ek"], sides={"ek": "k"}).interfaces
    resistance = 10.667 * 1000 / (100**1.852 * 0.2**4.871)
    assert interface.pressure_slope.value == pytest.approx(
        1.852 * resistance * 0.03**0.852, rel=0.01
    )


def test_any_number_of_parts():
    assert [len(parts_of(town(HILL), parts=n).parts) for n in (1, 2)] == [1, 2]
    with pytest.raises(InputError, match="cuts into 2 at most"):
        parts_of(town(HILL), parts=3)


@pytest.mark.parametrize(
    "cuts", [["cs"], ["q"], ["bc", "dc"], ["cs", "de"], ["bd", "dc", "cs"], ["ct"]]
)
def test_the_parts_side_by_side_are_the_whole_network(cuts):
    problem, pieces = problem_of(town(HILL)), parts_of(town(HILL), cuts)
    system = problem.system
    run = replay(system, np.ones((6, 2)), pieces.probes)
    flows, heads = pieces.flows(run.flows[0]), run.heads[0]
    reached = dict(zip(system.network.tanks, run.step_levels(system.clock)[1], strict=True))
    for part in pieces.parts:
        side, rows, gives = (
            part.problem.system,
            list(part.interfaces),
            np.array(part.predicts_pressure),
        )
        boundary = Boundary(np.where(gives, flows[rows], 0), heads[rows], np.where(gives, 0, 1e4))
        outcome = stepper_for(side).step(
            0, side.start_levels[None], np.ones((1, len(side.scheduled))), boundary
        )
        np.testing.assert_allclose(
            outcome.levels[0], [reached[t] for t in side.network.tanks], atol=1e-3
        )
        np.testing.assert_allclose(outcome.port_heads[0], heads[rows], atol=1e-2)
        np.testing.assert_allclose(np.abs(outcome.port_flows[0]), np.abs(flows[rows]), atol=2e-5)


def test_a_rule_in_force_is_never_cut_in_two():
    tied = town(HILL, {"RULES": "RULE r\nIF LINK ku FLOW > 1\nTHEN PIPE bc STATUS IS CLOSED"})
    assert len(parts_of(tied).parts) == 1
    with pytest.raises(InputError, match="rule r must stay within one part"):
        parts_of(tied, ["cs"])


@needs_shared
@pytest.mark.parametrize(
    ("name", "tanks"),
    [
        ("Richmond_skeleton", [["A"], ["B"], ["C"], ["D", "E"], ["F"]]),
        ("ctown", [["T1", "T2"], ["T3"], ["T4"], ["T5"], ["T6", "T7"]]),
    ],
)
def test_public_networks_fall_into_their_five_zones(name, tanks):
    assert sorted(tanks_of(parts_of(read_source(NETWORKS / f"{name}.inp").text))) == tanks


def test_a_booster_goes_with_the_zone_that_it_feeds_through_a_valve():
    feed = {
        "JUNCTIONS": "m 25 0\nn 60 0",
        "VALVES": "v m n 150 PRV 60",
        "PIPES": "nh n h 10 150 120",
    }
    pieces = parts_of(town(HILL | {"PUMPS": "q s m HEAD qc"}, feed))
    assert [part.problem.system.scheduled for part in pieces.parts] == [("p",), ("q",)]


def test_a_booster_on_the_main_of_a_capped_pump_is_not_cut_from_it():
    system = problem_of(town(HILL), power_cap=("p=500",)).system
    assert len(set(zones.cut(system).values())) == 1


@pytest.mark.parametrize("cap", ["q=50", "q,q2=50"])
def test_capped_pumps_may_go_together_with_the_side_that_they_draw_on(cap):
    text = town(HILL, {"PUMPS": "q2 s h HEAD qc"})
    pieces = parts_of(text, ["q", "q2"], {"q": "h", "q2": "h"}, terms={"power_cap": (cap,)})
    assert [len(part.problem.system.power_caps) for part in pieces.parts] == [1, 0]


def test_capped_pumps_may_not_go_to_different_sides():
    text = town(HILL, {"PUMPS": "q2 s h HEAD qc"})
    with pytest.raises(InputError, match="q2=h: the power cap of q,q2 must stay within one part"):
        parts_of(text, ["q", "q2"], {"q2": "h"}, terms={"power_cap": ("q,q2=50",)})


def test_a_plant_whose_pumps_feed_two_zones_has_a_lower_bound(write):
    plants = {"works": {"pumps": ["p", "q"], "one_at_a_time": True}}
    work = {"hours": 3, "iterations": 1, "executor": "inline", "end_levels": {"t": 1, "u": 1.6}}
    text = town(HILL | {"PUMPS": "q r h HEAD qc", "CURVES": "qc 15 100"})
    result = consigne.solve(write("t.inp", text), plants=plants, bound=True, **work)
    assert 0 < result.to_dict()["lower_bound"]["cost"] <= result.cost
