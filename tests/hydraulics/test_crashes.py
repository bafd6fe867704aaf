"""EPANET's process is made to crash for real, to stop reading, and to outlast a fork."""

import os
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import consigne
from consigne.hydraulics.epanet import isolated
from consigne.runtime.child import Child

from networks import town
from processes import survivors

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

FORKING = """
import multiprocessing, sys, consigne
def cost(_):
    return consigne.solve(sys.argv[1], hours=6, iterations=1).cost
first = cost(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(first, *pool.map_async(cost, range(2)).get(40), cost(0))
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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_program_can_solve_in_forks_after_it_has_solved_itself(write):
    command = [sys.executable, "-c", FORKING, write("t.inp", town())]
    first, *others = subprocess.check_output(command, text=True).split()
    assert others == [first] * 3


def test_a_message_to_a_frozen_process_does_not_hold_up_its_sender(tmp_path):
    child = Child("consigne.hydraulics.epanet.process", {isolated.FOLDER: str(tmp_path)})
    psutil.Process(child.pid).suspend()
    with ThreadPoolExecutor() as threads:
        try:
            threads.submit(child.send, bytes(2**22)).result(20)  # far more than a pipe holds
            with pytest.raises(TimeoutError):
                child.receive(0.1)
        finally:
            child.kill()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="elsewhere, it ends after its replay")
def test_epanet_ends_in_the_middle_of_a_replay_once_its_parent_is_killed(write, tmp_path):
    stuck = f"""
import os, time
from epanet import toolkit as en
if {isolated.FOLDER!r} in os.environ:
    en.runH = lambda _: open({str(tmp_path / "began")!r}, "w") and time.sleep(60)
"""
    write("sitecustomize.py", stuck)
    code = """
import networks, consigne.scenarios.case as case
from consigne.hydraulics.epanet.isolated import safe_replay
case.replay = lambda system, *_: safe_replay(system, None)
networks.problem_of(networks.town())
"""
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    parent = psutil.Popen([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": paths})
    while parent.poll() is None and not (tmp_path / "began").exists():
        time.sleep(0.1)
    children = parent.children(recursive=True)
    parent.kill()
    assert children
    assert not survivors(children)
