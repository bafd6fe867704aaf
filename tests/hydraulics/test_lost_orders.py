"""EPANET ignores an order to close a link while a full tank is holding it shut."""

import numpy as np
import pytest

from consigne.hydraulics.compiled.stepper import CompiledStepper
from consigne.hydraulics.epanet.recording import Probes
from consigne.hydraulics.epanet.replay import replay

from networks import problem_of, town

INLETS = {
    "pipe": ({"PIPES": "v c low 2000 100 120"}, "OPEN"),
    "open valve": ({"VALVES": "v c low 50 TCV 0 30"}, "OPEN"),
    "throttled valve": ({"VALVES": "v c low 100 TCV 500"}, "500"),
}


def network(name):
    """The inlet `v` fills a low tank within the third hour."""
    inlet, on = INLETS[name]
    low = {
        "JUNCTIONS": "f 20 2 day",
        "TANKS": "low 40 2 0.3 4 5 0",
        "PIPES": "lf low f 300 150 120",
        "CONTROLS": f"LINK v CLOSED IF NODE low ABOVE 3.9\nLINK v {on} IF NODE low BELOW 2.4",
    }
    return town(low, inlet)


def closing_at(step):
    return np.column_stack([np.ones(6), np.arange(6) < step])


def violations(system, schedule):
    stepper, levels, memory, found = CompiledStepper(system), system.start_levels[None], None, []
    for step, row in enumerate(schedule):
        outcome = stepper.step(step, levels, row[None], memory=memory)
        levels, memory = outcome.levels, outcome.memory
        found.append(outcome.violation[0])
    return np.flatnonzero(found).tolist()


@pytest.mark.parametrize("name", INLETS)
def test_the_stepper_refuses_just_the_orders_that_epanet_would_lose(name):
    system, lost = problem_of(network(name)).system, []
    for step in range(1, 5):
        run = replay(system, closing_at(step))
        assert (run.levels[:, 1] == 4).any() or step < 3
        lost.append(bool(run.running[run.times >= step * 3600, 1].any()))
        assert violations(system, closing_at(step)) == ([step] if lost[-1] else [])
    assert any(lost) == (name != "throttled valve")
    assert not all(lost)


def test_a_replay_warns_of_a_link_that_is_open_against_its_schedule():
    system, probes = problem_of(network("pipe")).system, Probes(warnings=True)
    assert not replay(system, closing_at(1), probes).warnings
    (warning,) = replay(system, closing_at(3), probes).warnings
    assert warning.startswith("Link v is open in EPANET from 0")
    assert "although the schedule closes it" in warning
