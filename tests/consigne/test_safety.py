"""Safe plans: service pressures, margins, few starts, and no gain from water that is not real."""

import itertools

import numpy as np
import pytest
from case_files import CASES, text_of

import consigne
from consigne.console.summary import print_summary
from consigne.console.terminal import as_text
from consigne.preparation import read_input
from consigne.scenarios.verification import verify

from enumeration import feasible_schedules
from networks import HILL, town
from outside import judged, needs_shared

QUICK = {"hours": 6, "iterations": 2, "executor": "inline", "time_limit": 300}
DAY = QUICK | {"hours": 24, "tariff": CASES / "tariff.csv", "as_modelled": True}
FALLING = town(PATTERNS="day 1\nprice 0.5 0.4 0.3 0.2 0.1 0.1")
# Junction c keeps its service pressure only while the tank holds over about 1.1 m.
HIGH_STREET = FALLING.replace("c 25 8", "c 47 8").replace("t 60 2 0.5", "t 60 2 0.1")


def summary(result):
    return as_text(lambda page: print_summary(page, result.to_dict()))


def rows(*settings):
    return "time,p\n" + "".join(f"{hour}:00,{x:g}\n" for hour, x in enumerate(settings))


def kinds(result):
    return [each["kind"] for each in result.to_dict()["violation_details"]]


@pytest.fixture
def shallow(write):
    """A town whose cheapest plan as modelled leaves 1 cm in the tank."""
    plan = consigne.solve(write("t.inp", FALLING), as_modelled=True, **QUICK)
    lowest = min(plan.to_dict()["tanks"][0]["levels"])
    return FALLING.replace("t 60 2 0.5", f"t 60 2 {lowest - 0.01}")


@needs_shared
@pytest.mark.parametrize("name", ["shallow", "high street"])
def test_the_verdict_is_the_judges(name, shallow, write):
    network = write("n.inp", shallow if name == "shallow" else HIGH_STREET)
    problem = read_input(network, {"hours": 6}).case.problem
    plans = [each[:, 0] for each, _ in feasible_schedules(problem.as_modelled())]
    verdicts = set()
    for settings in [*plans[:3], plans[-1]]:
        schedule = write("s.csv", rows(*settings))
        ours = consigne.check(network, schedule, hours=6)
        theirs = judged(network, schedule, "--hours=6", "--safe")
        assert (ours.feasible, ours.cost) == (theirs["feasible"], pytest.approx(theirs["cost"]))
        verdicts.add(ours.feasible)
    assert verdicts == {True, False}


@pytest.mark.parametrize("name", ["shallow", "high street"])
def test_the_default_plan_is_the_best_safe_one(name, shallow, write):
    network = write("n.inp", shallow if name == "shallow" else HIGH_STREET)
    problem = read_input(network, {"hours": 6}).case.problem
    every = [verify(problem, each).verdict for each, _ in feasible_schedules(problem.as_modelled())]
    best = min(every, key=lambda verdict: verdict.rank)
    assert best.cost > min(verdict.cost for verdict in every)
    plan = consigne.solve(network, **QUICK)
    assert (plan.feasible, plan.cost) == (True, pytest.approx(best.cost))


def test_a_plan_that_holds_only_as_modelled_says_what_fails(shallow, write):
    network = write("n.inp", shallow)
    plain = consigne.solve(network, as_modelled=True, **QUICK)
    checked = consigne.check(network, write("s.csv", rows(*plain.schedule["p"])), hours=6)
    assert (plain.feasible, checked.feasible) == (True, False)
    details = checked.to_dict()["violation_details"]
    assert ("empty", "demand_plus_5") in {(each["kind"], each["stress"]) for each in details}
    assert "give --as-modelled" in summary(checked)


def test_no_margin_is_excused_only_where_the_own_operation_has_none(write):
    # The pump runs all day, and still cannot meet 5 % more demand.
    always = write("s.csv", rows(1))
    text = town(PATTERNS="day 2.3\nprice 0.1")
    terms = {"hours": 6, "end_level": "own", "as_modelled": True}
    lowest = min(consigne.check(write("t.inp", text), **terms).to_dict()["tanks"][0]["levels"])
    network = write("n.inp", text.replace("t 60 2 0.5", f"t 60 2 {lowest - 0.05}"))
    plan = consigne.solve(network, end_level="own", **QUICK)
    assert (plan.feasible, plan.to_dict()["no_margin"]) == (True, True)
    assert "no margin" in summary(plan).splitlines()[0]
    assert consigne.check(network, always, hours=6, end_level="own").feasible
    assert not consigne.solve(network, end_level="own", robust=True, **QUICK).feasible


def test_the_service_pressure_is_the_files_own_if_it_is_pressure_driven(write):
    driven = town({"OPTIONS": "Demand Model PDA\nRequired Pressure 25"})
    for text, least in ((town(), 14), (driven, 25)):
        system = read_input(write("t.inp", text), {"hours": 6}).case.problem.system
        assert (system.min_pressures["b"], system.min_pressures["a"]) == (least, -10)


def test_fewer_starts_win_a_near_tie_and_add_nothing_to_the_bill(write):
    prices = " ".join(itertools.islice(itertools.cycle(["0.1", "0.1005"]), 6))
    network = write("t.inp", town(PATTERNS=f"day 1\nprice {prices}", TANKS="t 60 2 0.5 5 30 0"))
    plain, safe = (consigne.solve(network, as_modelled=x, **QUICK) for x in (True, False))
    starts = [np.sum(np.diff(each.schedule["p"]) > 0) for each in (plain, safe)]
    assert starts[1] < starts[0]
    assert plain.cost < safe.cost < 1.01 * plain.cost
    schedule = write("s.csv", rows(*safe.schedule["p"]))
    assert safe.cost == consigne.check(network, schedule, hours=6, as_modelled=True).cost


def test_a_negative_pressure_comes_before_a_missed_end_level(write):
    network = write("t.inp", town(HILL).replace("k 70 6", "k 101.2 6"))
    schedule = write("s.csv", "time,p,q\n0:00,1,0")
    result = consigne.check(network, schedule, hours=3, min_pressure="k=0", as_modelled=True)
    assert kinds(result) == ["negative_pressure", "end_level"]
    worst = result.to_dict()["violation_details"][0]
    assert (worst["asset"], worst["seconds"]) == ("k", 2 * 3600)
    assert 0 < worst["size"] < 1


@pytest.mark.parametrize(
    ("name", "most"), [("spring-clear-well", 38.33), ("reverse-breaker", 90.58)]
)
def test_the_search_gains_nothing_from_water_that_is_lost_or_lifted(name, most):
    plan = consigne.solve(CASES / f"{name}.inp", **DAY | {"iterations": 6, "method": "whole"})
    assert plan.feasible
    assert 0.9 * most < plan.cost <= most + 0.005


def test_an_emitter_cannot_fill_a_tank(write):
    network = CASES / "emitter-inflow.inp"
    pumps = list(consigne.solve(network, **DAY).schedule)
    idle = write("s.csv", f"time,{','.join(pumps)}\n0:00{',0' * len(pumps)}")
    assert "emitter_inflow" in kinds(consigne.check(network, idle, as_modelled=True))


def test_stored_water_is_valued_where_no_reservoir_gives_any():
    result = consigne.solve(CASES / "wet-well.inp", **DAY).to_dict()
    assert 0 < result["saving"] < result["baseline"]["cost"] / 2
    assert abs(result["saving_in_storage"]) < result["baseline"]["cost"] / 2


def test_an_overflow_is_reported_and_never_planned(write):
    network = CASES / "overflow.inp"
    paid = write("paid.csv", "time,price\n00:00,-0.1")  # so that every spilt m³ would earn
    plan, own = consigne.solve(network, **DAY | {"tariff": paid}), consigne.check(network)
    overflows = [sum(t["overflow"] for t in each.to_dict()["tanks"]) for each in (plan, own)]
    assert plan.feasible
    assert overflows[0] <= overflows[1] + 1
    pumps = list(plan.schedule)
    every = write("s.csv", f"time,{','.join(pumps)}\n0:00{',1' * len(pumps)}")
    assert "overflows, more than under" in summary(consigne.check(network, every))


def test_a_junction_behind_a_closed_pipe_is_named_with_the_pipe(write):
    text = summary(consigne.solve(write("t.inp", text_of("stranded-junction")), **DAY))
    assert "is cut off" in text
    assert "excused" not in text
