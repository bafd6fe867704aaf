"""A researcher's own code for a step of the method, as a function or as a file."""

import os
import threading

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

import consigne
from consigne.cli import app

from networks import HILL, town
from processes import Command, survivors

WORK = {"hours": 6, "iterations": 3, "effort": 0.02, "as_modelled": True, "no_polish": True}
INLINE = WORK | {"executor": "inline"}
FLAGS = ("--hours=6", "--iterations=3", "--effort=0.02", "--as-modelled", "--no-polish")
HALFWAY = """
from dataclasses import dataclass

@dataclass
class Share:
    value: "float" = 0.5

def update(history, weight):
    return history[-1].predicted.toward(history[-1].response, Share().value)
"""
OWN_SOLVER = """
import consigne

def induct(terminal, transitions, reference):
    return consigne.backward_induction(terminal, transitions)
"""


@pytest.fixture
def network(write):
    return write("t.inp", town(HILL))


def mismatches(result):
    return [each["flow_mismatch"] for each in result.to_dict()["iterations"]]


def halfway(history, weight):
    return history[-1].predicted.toward(history[-1].response, 0.5)


def test_a_rule_is_the_same_as_a_function_as_a_file_and_as_ours(network, write):
    ours = mismatches(consigne.solve(network, relaxation=0.5, **INLINE))
    assert ours != mismatches(consigne.solve(network, **INLINE))
    saved_on_windows = HALFWAY.replace("\n", "\r\n").encode("utf-8-sig")
    for rule in (halfway, write("my rule.py", HALFWAY), str(write("w.py", saved_on_windows))):
        assert mismatches(consigne.solve(network, update_rule=rule, **INLINE)) == ours


@pytest.mark.parametrize(
    ("scheme", "groups"), [("jacobi", [(0, 1)]), ("gauss-seidel", [(0,), (1,)])]
)
def test_a_rule_is_called_once_for_each_group_with_every_parts_latest_answer(
    scheme, groups, network
):
    calls = []

    def rule(history, weight):
        calls.append(history)
        return halfway(history, weight)

    consigne.solve(network, update_rule=rule, scheme=scheme, **INLINE)
    assert [(len(x), x[-1].sweep, x[-1].group) for x in calls] == [
        (sweep, sweep, group) for sweep in (1, 2, 3) for group in groups
    ]
    before, record = calls[len(groups)]
    assert isinstance(record, consigne.SweepRecord)
    assert not np.array_equal(record.response.flow, record.predicted.flow)
    assert np.array_equal(record.response.flow, before.response.flow) == (scheme != "jacobi")


def test_each_other_step_can_be_replaced(network, write):
    smoothed = []
    own = {
        "stop_test": lambda history: len(history) == 2,
        "smoother": lambda rows: smoothed.append(rows.shape) or rows,
        "sweep_order": lambda parts, interfaces: [1, 0],
        "partitioner": lambda system, parts, most_tanks: ["ku"],
        "part_solver": write("mine.py", OWN_SOLVER),
    }
    result = consigne.solve(network, **own, **INLINE)
    ours = consigne.solve(network, cut="ku", no_smoothing=True, sweep_order="inward", **INLINE)
    assert mismatches(result) == mismatches(ours)
    assert result.to_dict()["converged_at"] == 2
    assert set(smoothed) == {(1, 6)}
    assert result.to_dict()["subnetworks"][0]["method"].endswith("mine.py")


LAST = "history[-1].response"
BAD = {
    "an exception": (
        "update-rule",
        "def update(h, w):\n    x = 1\n    return 1 / 0",
        "line 3: ZeroDiv",
    ),
    "bad syntax": ("update-rule", "x = 1\ndef update(h, w)\n    pass", "line 2: SyntaxError"),
    "a missing library": ("stop-test", "\nimport no_such_thing", "line 2: ModuleNotFoundError"),
    "an exit": ("stop-test", "import sys\ndef passes(h):\n    sys.exit(0)", "line 3: SystemExit"),
    "no function": ("update-rule", "def updates(h, w): ...", "should define a function update"),
    "too few arguments": ("update-rule", "\ndef update(history): ...", "line 2: TypeError"),
    "no result": ("update-rule", "def update(h, w): ...", "InterfaceVariables, and not NoneType"),
    "a wrong shape": (
        "update-rule",
        f"def update(history, w):\n    return {LAST}.map(lambda x: x[0])",
        "line 1: update returned flow of shape (6,), and not (1, 6)",
    ),
    "NaN": (
        "update-rule",
        f"def update(history, w):\n    return {LAST}.map(lambda x: x * float('nan'))",
        "returned flow with NaN",
    ),
    "a rewritten history": (
        "update-rule",
        f"def update(history, w):\n    {LAST}.flow[:] = 0",
        "line 2: ValueError: assignment destination is read-only",
    ),
    "no verdict": ("stop-test", "def passes(h): return 'no'", "True or False, and not str"),
    "a shorter day": ("smoother", "def smooth(x): return x[:, 1:]", "shape (1, 5), and not (1, 6)"),
    "a part left out": ("sweep-order", "def order(n, i): return [[0]]", "each part once"),
    "an idle cut": ("partitioner", "def cut(s, p, m): return ['bc']", "bc separates nothing"),
    "a node left out": ("partitioner", "def cut(s, p, m): return {}", "no whole number"),
    "no stages": ("part-solver", "def induct(t, s, r): return t", "0 stages for 6 steps"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_fault_in_a_file_is_bad_input_that_names_its_place(fault, network, write, tmp_path):
    option, code, words = BAD[fault]
    flags = (f"--{option}={write('mine.py', code)}", "--executor=inline", f"--out={tmp_path}/out")
    done = CliRunner().invoke(app, ["solve", str(network), *FLAGS, *flags])
    said = "".join(done.output.split())
    assert done.exit_code == 2
    assert "mine.py" in said
    assert "".join(words.split()) in said


def test_a_fault_in_a_function_names_its_line(network):
    def rule(history, weight):
        raise KeyError("flow")

    line = rule.__code__.co_firstlineno + 1
    with pytest.raises(consigne.InputError, match=rf"test_variants.py, line {line}: KeyError"):
        consigne.solve(network, update_rule=rule, **INLINE)
    lock = threading.Lock()
    with pytest.raises(consigne.InputError, match="cannot be sent to another process"):
        consigne.solve(network, stop_test=lambda history: lock.locked())


def test_a_scenario_runs_no_code(network, write, tmp_path):
    write("rule.py", f"open({str(tmp_path / 'ran')!r}, 'w')")
    scenario = write("s.toml", f"network = 't.inp'\nupdate_rule = '{tmp_path / 'rule.py'}'")
    with pytest.raises(consigne.InputError, match="a scenario runs no code"):
        consigne.inspect(scenario)
    assert not (tmp_path / "ran").exists()


def test_a_function_and_a_file_reach_rays_actors(network, write):
    own = {"update_rule": halfway, "part_solver": write("mine.py", OWN_SOLVER)}
    on_ray = consigne.solve(network, executor="ray", **own, **WORK)
    assert on_ray.to_dict()["incidents"] == []
    assert mismatches(on_ray) == mismatches(consigne.solve(network, relaxation=0.5, **INLINE))


@pytest.mark.parametrize("command", ["solve", pytest.param("study", marks=pytest.mark.slow)])
def test_a_fault_in_an_actor_is_bad_input_and_leaves_no_process(command, network, write, tmp_path):
    solver = write("mine.py", "def induct(terminal, steps, reference):\n    return [][0]")
    words = (command, network, *FLAGS, "--part-solver", solver, "--out", tmp_path / "out")
    run = Command(*words, env=os.environ | {"MARK": str(tmp_path)})
    assert run.end() == 2
    assert "line2:IndexError" in "".join(run.said.split())
    every = psutil.process_iter(["environ"])
    assert not survivors(
        [x for x in every if (x.info["environ"] or {}).get("MARK") == str(tmp_path)]
    )
