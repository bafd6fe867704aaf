"""Each layer of the method has a check that it passes, and fails once the layer is broken."""

from dataclasses import replace

import numpy as np
import pytest

import consigne
from benchmarks import towns
from consigne.coordinator.execution.inline import InlineSubnetworks
from consigne.subnet_worker.search.repair import LocalSearch

from networks import HILL, town

BARE = {"executor": "inline", "time_limit": 500, "no_repair": True, "no_polish": True}
BARE["as_modelled"] = True
# The booster's own power is priced flat, so only its neighbour's price tells it when to draw. The
# town's tank is too small to carry cheap water over to the dear hours.
FLAT_BOOSTER = town(
    HILL,
    {"ENERGY": "Pump q Pattern flat", "PATTERNS": "flat 0.01"},
    TANKS="t 60 2 0.5 5 8 0",
    PATTERNS="day 0.6\nprice" + " 0.5" * 5 + " 0.1" * 3 + " 0.5" * 4,
)


def replies_changed(monkeypatch, change):
    solve = InlineSubnetworks.solve

    def changed(subnetworks, requests, deadline):
        replies = solve(subnetworks, requests, deadline)
        return {k: change(reply, requests[k]) for k, reply in replies.items()}

    monkeypatch.setattr(InlineSubnetworks, "solve", changed)


def zero_values(monkeypatch):
    def change(reply, _):
        stages = tuple(replace(s, values=0 * s.values) for s in reply.value_function.stages)
        return replace(reply, value_function=replace(reply.value_function, stages=stages))

    replies_changed(monkeypatch, change)


def zero_prices(monkeypatch):
    def change(reply, _):
        zeros = 0 * reply.variables.flow
        return replace(
            reply, variables=replace(reply.variables, flow_price=zeros, head_price=zeros)
        )

    replies_changed(monkeypatch, change)


def frozen_predictions(monkeypatch):
    monkeypatch.setattr(
        "consigne.coordinator.prediction.update_rules.relaxation.update",
        lambda history, weight: history[-1].predicted,
    )


def idle_local_search(monkeypatch):
    improve = LocalSearch.improve
    monkeypatch.setattr(
        LocalSearch,
        "improve",
        lambda search, starts, allowance, **_: improve(search, starts, allowance.share(0)),
    )


def forgetful_incumbent(monkeypatch):
    monkeypatch.setattr("consigne.coordinator.recovery.recovery.best", lambda *trials: trials[-1])


def a_narrow_beam_finds_a_cheap_day(write):
    narrow = consigne.solve("two-banks", iterations=4, effort=1e-3, **BARE)
    wide = consigne.solve("two-banks", iterations=3, method="whole")
    return narrow.feasible and narrow.cost < 1.04 * wide.cost


def the_booster_plans_to_draw_when_its_neighbours_water_is_cheap(write):
    flows = []
    with pytest.MonkeyPatch.context() as patch:
        replies_changed(patch, lambda reply, _: flows.append(reply.variables.flow[0]) or reply)
        consigne.solve(write("t.inp", FLAT_BOOSTER), hours=12, iterations=3, effort=0.05, **BARE)
    return flows[-1][5:8].sum() > 0.5 * flows[-1].sum()


def the_parts_come_to_agree(write):
    return consigne.solve("two-banks", iterations=10, effort=0.1, **BARE).to_dict()["converged"]


def every_iteration_on_nine_zones_ends_feasible(write):
    options = BARE | {"no_repair": False, "iterations": 2, "effort": 0.02}
    result = consigne.solve(write("t.inp", towns.town(9)), **options).to_dict()
    return all(record["feasible"] for record in result["iterations"])


def the_best_cost_never_rises(write):
    result = consigne.solve("two-banks", iterations=6, effort=2e-3, **BARE).to_dict()
    costs = [record["best_cost"] or np.inf for record in result["iterations"]]
    return costs == sorted(costs, reverse=True)


LAYERS = {
    "value functions": (a_narrow_beam_finds_a_cheap_day, zero_values),
    "prices": (the_booster_plans_to_draw_when_its_neighbours_water_is_cheap, zero_prices),
    "predictions": (the_parts_come_to_agree, frozen_predictions),
    "repair": (every_iteration_on_nine_zones_ends_feasible, idle_local_search),
    "incumbent": (the_best_cost_never_rises, forgetful_incumbent),
}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_passes_its_check_only_while_it_is_whole(layer, write, monkeypatch):
    check, breakage = LAYERS[layer]
    assert check(write)
    breakage(monkeypatch)
    assert not check(write)


def test_no_coordination_keeps_the_first_predictions(monkeypatch):
    asked = []
    replies_changed(monkeypatch, lambda reply, request: asked.append(request.variables) or reply)
    consigne.solve("two-banks", iterations=3, hours=6, no_coordination=True, **BARE)
    assert all(np.array_equal(each.flow, asked[0].flow) for each in asked)
    assert not any(each.flow_price.any() for each in asked)
