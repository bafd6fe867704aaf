"""The guess by which Ray starts before the solver is imported."""

import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

import consigne
from benchmarks import towns
from consigne.workflows.executors import early_ray
from hydraulics.runtime.tasks import machine_cores


@pytest.fixture
def driver(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr("consigne.workflows.executors.private_driver", started := Mock())
    return started


@pytest.mark.parametrize(
    ("zones", "options", "cores"),
    [
        (6, {}, machine_cores()),
        (6, {"cores": 7}, 7),
        (2, {"parts": 2, "cores": 3}, 3),
        (2, {"executor": "ray", "cores": 3}, 3),
        (2, {}, None),
        (6, {"parts": 1}, None),
        (6, {"method": "aggregation"}, None),
        (6, {"executor": "inline"}, None),
        (6, {"time_limit": 2}, None),
        (6, {"address": "10.0.0.1:6379"}, None),
        (6, {"cores": 10**6}, None),
        (6, {"cores": "many"}, None),
        (6, {"time_limit": "long"}, None),
    ],
)
def test_ray_starts_early_only_for_a_run_that_should_need_it(zones, options, cores, driver, write):
    with early_ray(str(write("t.inp", towns.town(zones))), options) as ray:
        assert (ray and driver.call_args.args[0]) == cores
    assert driver.return_value.close.call_count == driver.call_count


def test_a_scenario_has_its_say_unless_a_flag_overrides_it(driver, write):
    write("t.inp", towns.town(6))
    scenario = str(write("t.toml", 'network = "t.inp"\nexecutor = "inline"\ncores = 5'))
    with early_ray(scenario, {}) as unwanted, early_ray(scenario, {"executor": "ray"}):
        assert unwanted is None
    driver.assert_called_once_with(5)


def test_bad_input_is_named_by_the_run_and_ends_the_early_ray(driver, write, tmp_path):
    with pytest.raises(consigne.InputError, match="Cannot read"):
        consigne.solve(tmp_path / "missing.inp")
    with pytest.raises(consigne.InputError, match="--step"):
        consigne.solve(write("t.inp", towns.town(6)), step=-1)
    driver.return_value.close.assert_called_once()


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="a pipe has no name here")
def test_a_pipe_is_left_unread(driver):
    reading, writing = os.pipe()
    os.write(writing, b"[TANKS]\n")
    os.close(writing)
    with open(reading) as pipe, early_ray(f"/dev/fd/{reading}", {}):
        assert pipe.read() == "[TANKS]\n"


def test_the_guess_imports_no_solver():
    code = "import sys, consigne.workflows.executors; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "networkx", "pydantic", "ray"} & {*imported}
