"""EPyT's library, which stands in where owa-epanet has no wheel."""

import json
import subprocess
import sys

import pytest

import consigne
from benchmarks import towns

PROGRAM = """
import json, sys, consigne
from consigne.hydraulics.epanet.toolkit import en
result = consigne.solve(sys.argv[1], hours=6, iterations=1, executor="inline").to_dict()
try:
    consigne.check(sys.argv[2])
except consigne.InputError as error:
    print(json.dumps([type(en).__name__, result["cost"], result["schedule"], str(error)]))
"""


def test_it_reads_replays_and_refuses_as_the_other_does(write, monkeypatch, tmp_path):
    text = towns.town(2, rules=True, prvs=True).replace("z0-tank1", "château")
    good = write("t.inp", text)
    bad = write("bad.inp", text.replace("HEAD z0", "HEAD nowhere"))
    usual = consigne.solve(good, hours=6, iterations=1, executor="inline")
    with pytest.raises(consigne.InputError) as refusal:
        consigne.check(bad)
    write("epanet.py", "raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    found = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM, good, bad]))
    cost = pytest.approx(usual.cost, rel=1e-6)
    assert found == ["SimpleNamespace", cost, usual.schedule, str(refusal.value)]
