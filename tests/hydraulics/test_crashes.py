"""EPANET's process is made to crash for real, on one candidate."""

from collections import deque

import pytest

import consigne
from hydraulics.epanet import isolated

from networks import town

# Python imports this as it starts.
CRASHING = """
import ctypes
from epanet import toolkit as en
solve, ran = en.runH, {{}}
def runH(project):
    now = solve(project)
    ran[now] = int(en.getlinkvalue(project, en.getlinkindex(project, "p"), en.SETTING))
    if {condition}:
        ctypes.string_at(0)
    return now
en.runH = runH
"""


@pytest.fixture
def crash_if(write, monkeypatch):
    def arrange(condition):
        path = write("sitecustomize.py", CRASHING.format(condition=condition))
        monkeypatch.setenv("PYTHONPATH", str(path.parent))
        monkeypatch.setattr(isolated, "_idle", deque())

    return arrange


def test_a_schedule_that_crashes_its_replay_gives_way_to_the_next_best(crash_if, write):
    network = write("t.inp", town())
    usual = consigne.solve(network, hours=6, iterations=2)
    crash_if(f"now == 6 * 3600 and [ran[h * 3600] for h in range(6)] == {usual.schedule['p']}")
    result = consigne.solve(network, hours=6, iterations=2)
    assert result.feasible
    assert result.schedule != usual.schedule
    assert usual.cost <= result.cost < result.to_dict()["baseline"]["cost"]
    assert "EPANET crashed on" in result.to_dict()["incidents"][0]
