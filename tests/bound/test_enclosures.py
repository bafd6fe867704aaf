"""What EPANET does lies within the narrow box that holds its levels."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from consigne.bound import controls
from consigne.bound.day import Day
from consigne.bound.relaxed.cover import Cover
from consigne.hydraulics.epanet.replay import replay
from consigne.runtime.allowance import Allowance

from networks import HILL, problem_of, town

MORE_TANKS = {
    "TANKS": "\n".join(f"t{x} {59 + k / 2} 2.1 0 5 20 0" for k, x in enumerate("bcde")),
    "PIPES": "\n".join(f"{x}t{x} {x} t{x} 400 100 110" for x in "bcde"),
}
# Two like pumps, whose own pipes differ a little.
TWINS = {
    "JUNCTIONS": "x 10 0\ny 10 0",
    "PIPES": "xa x a 10 250 120\nya y a 25 250 120",
    "PUMPS": "p1 r x HEAD small\np2 r y HEAD small",
    "CURVES": "small 20 60",
}


def narrowed_about_the_start(day):
    network = day.system.network
    own = controls.zone_controls(day, {*network.nodes}, {*network.links}, 64)
    cover = Cover(day, own, Allowance())
    for _ in range(80):
        low, high = cover.boxes.volumes.transpose(1, 0, 2)
        around = ((low <= day.start) & (day.start < high)).all(axis=1)
        if not (around & cover.can_split()).any():
            break
        cover.split(np.flatnonzero(around & cover.can_split()), Allowance())
    low, high = cover.boxes.volumes.transpose(1, 0, 2)
    around = ((low <= day.start) & (day.start < high)).all(axis=1)
    return own, cover.boxes.rows(np.flatnonzero(around))


@pytest.mark.parametrize("addition", [HILL, MORE_TANKS, TWINS], ids=["booster", "tanks", "twins"])
def test_epanets_inflows_and_cost_are_enclosed(addition, monkeypatch):
    monkeypatch.setattr(controls, "TUNING", replace(controls.TUNING, few_controls=0))
    day = Day(problem_of(town(addition, TIMES="Hydraulic Timestep 0:05"), hours=1))
    (own, boxes), system = narrowed_about_the_start(day), day.problem.system
    assert bool(own.zone.stand_ins) == (addition is TWINS)
    for values in itertools.product((0.0, 1.0), repeat=len(system.scheduled)):
        run = replay(system, np.array([values]))
        inflows = (day.volumes(run.levels[1]) - day.start) / run.durations[0]
        listed = (values[0], *sorted(values[1:], reverse=True)) if addition is TWINS else values
        (row,) = np.flatnonzero(((own.settings[boxes.controls] > 0) == listed).all(axis=1))
        low, high = boxes.flows[row, :, : len(day.tanks)]
        assert (low <= inflows).all() and (inflows <= high).all()
        assert (high - low).max() < 2e-3  # m3/s
        paid = run.power[0] @ run.prices[0] / 3600
        assert 0.95 * paid <= boxes.costs[row].min(axis=0).sum() <= paid
