"""The coordination's own figures, which no search has a part in."""

from dataclasses import replace

import numpy as np
import pytest

import consigne
from benchmarks import towns
from benchmarks.coordination import negative_prices
from consigne.coordinator.execution.inline import InlineSubnetworks

from enumeration import cheapest
from networks import HILL, problem_of, town

BARE = {"executor": "inline", "as_modelled": True, "no_repair": True, "no_polish": True}
BARE |= {"time_limit": 500, "effort": 0.05}
SHORT_WELL = f"""network = "t.inp"
treatment = {{ river = 0.1 }}
aquifers.chalk = {{ sources = ["{towns.WELL}"], volume = 4000, recharge = 15, end_volume = 4000 }}
"""


def assembled(network, **options):
    return consigne.solve(network, **BARE | options).to_dict()["coordination"]["assembled_cost"]


def change_replies(monkeypatch, change):
    solve = InlineSubnetworks.solve

    def changed(*arguments):
        return {part: change(reply) for part, reply in solve(*arguments).items()}

    monkeypatch.setattr(InlineSubnetworks, "solve", changed)


def test_it_is_the_replayed_cost_of_the_parts_schedules_and_of_the_water_that_they_lack(
    write, monkeypatch
):
    network, options = write("t.inp", town(HILL)), {"hours": 2, "iterations": 1}
    change_replies(monkeypatch, lambda reply: replace(reply, schedule=1 + 0 * reply.schedule))
    flat_out = write("on.csv", "time,p,q\n00:00,1,1\n01:00,1,1\n")
    checked = consigne.check(network, flat_out, hours=2, as_modelled=True)
    assert checked.feasible
    assert assembled(network, **options) == pytest.approx(checked.cost)


def test_water_that_a_tank_lacks_costs_what_the_dearest_hour_would(write, monkeypatch):
    network = write("t.inp", town(PATTERNS="day 1\nprice 0.1 0.3"))
    change_replies(monkeypatch, lambda reply: replace(reply, schedule=0 * reply.schedule))
    flat_out = write("on.csv", "time,p\n00:00,1\n01:00,1\n")
    on = consigne.check(network, flat_out, hours=2).to_dict()
    per_m3 = 0.3 * on["energy_kwh"] / on["sources"][0]["volume"]
    lacking = 0.027 * 7200  # all of the demand, of which the tank holds only most
    assert assembled(network, hours=2, iterations=1) == pytest.approx(lacking * per_m3, rel=0.02)


def test_the_dual_value_lies_a_little_under_the_optimum(write):
    text = town(HILL)
    result = consigne.solve(write("t.inp", text), hours=5, iterations=6, **BARE).to_dict()
    optimum = cheapest(problem_of(text, hours=5))
    assert 0.6 * optimum < result["coordination"]["dual_value"] < optimum
    assert result["coordination"].items() <= result["iterations"][-1].items()


def test_where_a_source_is_short_the_right_prices_assemble_the_cheapest_day(write):
    write("t.inp", towns.town(5, seed=64, well=True))
    scenario = write("s.toml", SHORT_WELL)
    right, none, wrong = (
        assembled(scenario, iterations=6, **options)
        for options in ({}, {"no_prices": True}, {"update_rule": negative_prices})
    )
    assert right < 0.99 * min(none, wrong)


def test_hybrid_mode_is_near_the_grids_only_while_its_tables_are_of_use(write):
    def useless(terminal, transitions, reference):
        found = consigne.backward_induction(terminal, transitions)
        stages = (replace(each, values=np.zeros_like(each.values)) for each in found.stages)
        return replace(found, stages=tuple(stages))

    network = write("t.inp", towns.town(3))
    grids, hybrid, blind = (
        assembled(network, iterations=4, **options)
        for options in ({}, {"method": "hybrid"}, {"method": "hybrid", "part_solver": useless})
    )
    assert hybrid < 1.05 * grids < blind
