"""Real processes, really killed."""

import os
import signal

import pytest

import consigne

from processes import Command

WORK = {"hours": 6, "iterations": 10, "effort": 0.1, "time_limit": 300}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in WORK.items()]


def test_a_killed_worker_and_a_frozen_one_are_replaced_exactly(tmp_path):
    command = Command("solve", "two-banks", "--out", tmp_path, *FLAGS).until("Iteration 1:")
    killed, frozen = command.named("ray::SubnetActor")
    killed.kill()
    command.until("died")
    frozen.suspend()
    result, inline = command.end(tmp_path), consigne.solve("two-banks", executor="inline", **WORK)
    assert result["schedule"] == inline.schedule
    assert result["interfaces"] == inline.to_dict()["interfaces"]
    assert ["died" in each for each in result["incidents"]] == [True, False]
    assert "stopped answering. A new one took up its work" in command.printed
    assert {part["pid"] for part in result["subnetworks"]}.isdisjoint({killed.pid, frozen.pid})
    assert not command.survivors()


@pytest.mark.slow
def test_a_run_outlives_its_coordinator_and_then_ray_itself(tmp_path):
    command = Command("solve", "two-banks", "--out", tmp_path, *FLAGS).until("Iteration 1:")
    command.named("ray::CoordinatorActor")[0].kill()
    command.until("The coordinator").until("Iteration")
    command.named("raylet/raylet")[0].kill()
    result = command.end(tmp_path)
    assert len(result["iterations"]) == WORK["iterations"]
    assert "The run went on from iteration" in result["incidents"][0]
    assert "The run went on in this process" in result["incidents"][-1]
    assert not command.survivors()


@pytest.mark.parametrize(
    ("number", "executor"), [(signal.SIGINT, "ray"), (signal.SIGTERM, "inline")]
)
def test_a_signal_writes_the_best_so_far(number, executor, tmp_path):
    options = (
        "--hours=6",
        "--iterations=1000",
        "--time-limit=900",
        "--executor",
        executor,
        "--out",
        tmp_path,
    )
    command = Command("solve", "two-banks", *options).until("Iteration 2")
    command.process.send_signal(number)
    command.process.send_signal(number)
    result = command.end(tmp_path)
    assert result["stop_reason"] == "interrupted"
    assert result["cost"] == result["iterations"][-1]["best_cost"]
    assert not command.survivors()


def test_after_kill_9_nothing_is_left_running_and_the_run_can_be_resumed(tmp_path):
    command = Command("solve", "two-banks", "--out", tmp_path, *FLAGS).until("Iteration 3")
    home = command.named("consigne.coordinator.execution.on_ray.driver")[0].environ()["HOME"]
    command.named("ray::SubnetActor")[0].suspend()
    command.process.kill()
    assert command.end() == -signal.SIGKILL
    assert not command.survivors()
    assert not os.path.exists(home)
    assert not (tmp_path / "result.json").exists()
    resumed = Command("solve", "two-banks", "--resume", tmp_path, "--executor=inline", *FLAGS)
    result = resumed.end(tmp_path)
    assert f"Iteration 1: {result['iterations'][0]['cost']:,.2f}" in command.said
    assert "Iteration 1:" not in resumed.said
    assert len(result["iterations"]) == WORK["iterations"]
    assert result["incidents"] == []
