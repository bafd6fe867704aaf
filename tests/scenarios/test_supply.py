"""Aquifers, treatment, plants, reserves and maximum pressures."""

import itertools
import json

import numpy as np
import pytest
from epanet import toolkit as en

import consigne
from benchmarks.epanet_stepper import EpanetStepper
from consigne.hydraulics.epanet.project import opened
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.inp.source import read_source
from consigne.hydraulics.steppers import stepper_for
from consigne.hydraulics.supply_stepper import SupplyStepper
from consigne.preparation import read_input
from consigne.scenarios.verification import verify
from consigne.subnet_worker.model.groups import PumpGroups

from enumeration import cheapest
from networks import HILL, town

# A well, with less to lift than the river plant, feeds the town too.
WELL = {
    "JUNCTIONS": "x 40 0",
    "RESERVOIRS": "well 45",
    "PIPES": "wx well x 10 200 120",
    "PUMPS": "z x d HEAD zc",
    "CURVES": "zc 25 24",
}
TEXT, HOURS = town(WELL), 5
CHALK = {"sources": "well", "volume": 500}
TERMS = {
    "none": {},
    "treatment": {"treatment": {"well": 0.08}},
    "aquifer's minimum": {"aquifers": {"chalk": CHALK | {"min_volume": 330}}},
    "aquifer's end": {"aquifers": {"chalk": CHALK | {"end_volume": 450, "recharge": 8}}},
    "aquifer's recharge by time": {
        "aquifers": {"chalk": CHALK | {"min_volume": 450, "recharge": {"0:00": 0, "3:00": 30}}}
    },
    "one group at a time": {"plants": {"both": {"pumps": ["p", "z"], "one_at_a_time": True}}},
    "reserve": {"reserves": {"t": 1.9}},
    "maximum pressure": {"max_pressure": "b=44"},
}


def problem_with(write, terms, text=TEXT):
    return read_input(
        write("t.inp", text), {"hours": HOURS, "as_modelled": True} | terms
    ).case.problem


@pytest.fixture(scope="module")
def optima():
    return {}


@pytest.mark.parametrize("method", ["whole", "aggregation"])
@pytest.mark.parametrize("name", list(TERMS)[1:])
def test_each_term_changes_the_schedule_to_the_enumerated_optimum(name, method, optima, write):
    problem, path = problem_with(write, TERMS[name]), write("t.inp", TEXT)
    if name not in optima:
        optima[name] = cheapest(problem)
    options = {"hours": HOURS, "iterations": 3, "effort": 0.02, "method": method}
    options["as_modelled"] = True
    result = consigne.solve(path, **options | TERMS[name])
    assert result.to_dict()["cost_before_polish"] == pytest.approx(optima[name])
    free = np.array(list(consigne.solve(path, **options).schedule.values()), dtype=float).T
    verdict = verify(problem, free).verdict
    assert not verdict.feasible or verdict.cost > optima[name] * 1.001


@pytest.mark.parametrize("method", ["decomposition", "hybrid", "the thesis's"])
@pytest.mark.slow
def test_an_aquifer_is_honoured_across_a_cut(method, optima, write):
    text, terms = town(WELL, HILL), {"hours": 4, "aquifers": {"chalk": CHALK | {"min_volume": 400}}}
    if text not in optima:
        optima[text] = cheapest(problem_with(write, terms, text))
    path, work = write("t.inp", text), {"iterations": 3, "effort": 0.02, "executor": "inline"}
    kind = {"method": "hybrid", "thesis_aggregation": True} if " " in method else {"method": method}
    held = consigne.solve(path, **work | kind | terms).to_dict()
    assert [part["aquifers"] for part in held["subnetworks"]] == [["chalk"], []]
    assert held["cost_before_polish"] == pytest.approx(optima[text])
    assert consigne.solve(path, hours=4, **work).cost < 0.99 * optima[text]


def epanet_alone(path):
    """(the m3 drawn from the well in each hour, the highest pressure at b)."""
    drawn, highest = np.zeros(HOURS + 1), 0.0
    with opened(read_source(path)) as p:
        en.openH(p)
        en.initH(p, 0)
        seconds = 1
        while seconds:
            now, flow = en.runH(p), en.getlinkvalue(p, en.getlinkindex(p, "wx"), en.FLOW)
            pressure = en.getnodevalue(p, en.getnodeindex(p, "b"), en.PRESSURE)
            seconds = en.nextH(p)
            drawn[now // 3600] += flow / 1000 * seconds
            highest = max(highest, pressure * (seconds > 0))
    return drawn[:-1], highest


def test_the_results_agree_with_a_reckoning_of_our_own(write, tmp_path):
    recharge = {"recharge": {"0:00": 2, "2:30": 6}, "recharge_by_volume": [[300, 5], [500, 1]]}
    terms = {"aquifers": {"chalk": CHALK | recharge | {"max_volume": 505}}, "max_pressure": "b=44"}
    out, path = tmp_path / "out", write("t.inp", TEXT)
    consigne.solve(path, hours=HOURS, iterations=1, treatment={"well": 0.001}, out=out, **terms)
    result, (drawn, highest) = (
        json.loads((out / "result.json").read_text()),
        epanet_alone(out / "schedule.inp"),
    )
    volumes = [500.0]
    for taken, by_time in zip(drawn, [2, 2, 4, 6, 6], strict=True):
        by_volume = np.interp(volumes[-1], [300, 500], [5, 1])
        volumes.append(min(volumes[-1] - taken + 3.6 * (by_time + by_volume), 505))
    assert drawn.sum() > 100
    assert highest <= 44.01
    assert result["aquifers"][0]["volumes"] == pytest.approx(volumes, abs=0.05)
    assert result["costs"]["treatment"] == pytest.approx(0.001 * drawn.sum(), rel=1e-4)
    assert result["cost"] == pytest.approx(sum(result["costs"].values()))


@pytest.mark.parametrize("name", TERMS)
def test_both_steppers_see_what_the_replay_does(name, write):
    problem = problem_with(write, TERMS[name] | {"end_levels": {"t": (0, 5)}})
    system = problem.system
    schedule = np.array([[0, 0], [0, 1], [1, 1], [0, 1], [0, 1]], dtype=float)
    verdict, run = verify(problem, schedule).verdict, replay(system, schedule)
    limits = {each.kind for each in verdict.violations} - {"end_level", "end_volume", "plant"}
    assert bool(limits) == (name.startswith(("max", "aquifer's m", "aquifer's r", "reserve")))
    for stepper in (stepper_for(system), SupplyStepper(system, EpanetStepper(system.surface))):
        levels, outcomes = system.start_levels[None], []
        for step, row in enumerate(schedule):
            outcomes.append(stepper.step(step, levels, row[None]))
            levels = outcomes[-1].levels
        assert sum(o.cost[0] for o in outcomes) == pytest.approx(verdict.cost, rel=1e-4)
        assert sum(o.draws[0] for o in outcomes) == pytest.approx(run.integral(run.draws), rel=1e-4)
        assert any(o.violation[0] for o in outcomes) == bool(limits)


def test_a_plants_tariff_is_for_its_pumps_alone_and_is_written_out(write, tmp_path):
    plants = {"wells": {"pumps": "z", "tariff": write("z.csv", "time,price\n0:00,0.5\n1:30,0.02")}}
    system = problem_with(write, {"plants": plants}).system
    assert system.prices["z"].tolist() == [0.5] * 3 + [0.02] * 7
    assert system.prices["p"][:4].tolist() == [0.1, 0.1, 0.3, 0.3]
    for general in (None, write("all.csv", "time,price\n0:00,0.2\n3:00,0.07")):
        options = {"hours": HOURS, "iterations": 1, "tariff": general, "out": tmp_path / "out"}
        result = consigne.solve(write("t.inp", TEXT), plants=plants, **options)
        written = read_input(tmp_path / "out" / "schedule.inp", {"hours": HOURS})
        assert written.case.baseline.cost == pytest.approx(result.cost, rel=1e-9)


def test_the_controls_of_a_plant_are_those_of_one_group_at_a_time(write):
    text = town(WELL, {"PUMPS": "p2 r a HEAD pc\np3 r a HEAD pc\np4 r a HEAD zc"})
    plant = {"pumps": [["p", "p2"], "p3", "p4"], "one_at_a_time": True}
    pumps = PumpGroups.of(problem_with(write, {"plants": {"river": plant}}, text))
    assert pumps.groups == (("p", "p2"), ("z",), ("p3",), ("p4",))
    every = np.array(list(itertools.product(range(3), *[range(2)] * 3)))
    allowed = (every[:, [0, 2, 3]] > 0).sum(axis=1) <= 1
    assert sorted(pumps.every_control().tolist()) == every[allowed].tolist()
    assert pumps.control_count == allowed.sum()
    assert (pumps.clashes(every) == ~allowed).all()


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[aquifers.a]\nsources='well'\nvolme=1", r"aquifers\.a\.volme is not a key.*min_volume"),
        ("[aquifers.a]\nsources='well'", r"aquifers\.a\.volume is missing"),
        ("[aquifers.a]\nsources='well'\nvolume='full'", r"aquifers\.a\.volume should be a number"),
        (
            "[aquifers.a]\nsources='wel'\nvolume=1",
            r"aquifers\.a\.sources.*no reservoir 'wel'.*well",
        ),
        (
            "[aquifers.a]\nsources='well'\nvolume=1\nmin_volume=2",
            r"aquifers\.a\.volume should be within",
        ),
        (
            "[aquifers.a]\nsources='well'\nvolume=1\nend_volume=[3,2]",
            r"aquifers\.a\.end_volume should",
        ),
        ("[aquifers.a]\nsources='well'\nvolume=1\nend_volume=[3]", r"end_volume should hold pairs"),
        ("[aquifers.a]\nsources='well'\nvolume=1\nrecharge={noon=1}", r"recharge: 'noon' should"),
        ("[aquifers.a]\nsources='well'\nvolume=1\nrecharge='x'", r"a\.recharge should be a number"),
        ("[aquifers.a]\nsources='well'\nvolume=1\nrecharge_by_volume=[[2,1],[1,1]]", "rising"),
        ("[aquifers.t]\nsources='well'\nvolume=1", "a tank has that ID"),
        ("aquifers.a={sources='r',volume=1}\naquifers.b={sources='r',volume=1}", "already draws"),
        ("aquifers=3", "aquifers should be a table"),
        ("[plants.a]\npumps=['p','pp']", r"plants\.a\.pumps.*no pump 'pp'"),
        ("[plants.a]\npumps=[]", r"plants\.a\.pumps should list at least one"),
        ("[plants.a]\npumps='p'\n[plants.b]\npumps='p'", "pump p is already in plant a"),
        ("[plants.a]\npumps='p'\ntariff='none.csv'", r"Cannot read .*none\.csv"),
        ("[treatment]\nt=1", "treatment: there is no reservoir 't'"),
        ("[treatment]\nwell=-1", r"treatment\.well should be greater than or equal to 0"),
        ("[reserves]\nt=3", r"reserves\.t should be at most the tank's first level"),
        ("max_pressure='10m'\nmin_pressure='20m'", "is under its minimum"),
        ("reservse=1", "no key 'reservse'. The nearest are: reserve"),
    ],
)
def test_a_mistake_names_its_key(toml, message, write):
    write("t.inp", TEXT)
    with pytest.raises(consigne.InputError, match=message):
        read_input(write("t.toml", f"network='t.inp'\n{toml}"), {})
