"""Checkpoints, and what a full disk, a kill or another run does to a folder of results."""

import os

import msgpack
import pytest

import consigne
from consigne.output.saving import UNFINISHED

from networks import HILL, town
from processes import Command, needs_namespace

QUICK = {"hours": 6, "executor": "inline"}


@pytest.fixture
def saved(write, tmp_path):
    network = write("t.inp", town(HILL))
    return (
        network,
        tmp_path / "out",
        consigne.solve(network, iterations=2, out=tmp_path / "out", **QUICK),
    )


def test_a_resumed_run_does_only_what_is_left_and_loses_nothing(saved):
    network, out, first = saved
    more = consigne.solve(network, iterations=3, resume=out, **QUICK)
    assert more.to_dict()["iterations"][:-1] == first.to_dict()["iterations"]
    assert more.cost <= first.cost
    assert consigne.solve(network, iterations=2, resume=out, **QUICK).cost <= first.cost


def test_under_other_cuts_the_schedule_is_kept(saved):
    network, out, first = saved
    whole = consigne.solve(network, iterations=1, method="whole", resume=out, **QUICK)
    assert len(whole.to_dict()["iterations"]) == 1
    assert whole.cost <= first.cost


DAMAGES = {
    "cut short": lambda data: data[: len(data) // 2],
    "one bit": lambda data: data[:-20] + bytes([data[-20] ^ 1]) + data[-19:],
    "empty": lambda data: b"",
    "something else": lambda data: msgpack.packb([1, 2]),
}


def test_a_damaged_checkpoint_is_refused_by_name(saved):
    network, out, _ = saved
    data = (path := out / "checkpoint.msgpack").read_bytes()
    for damage in DAMAGES.values():
        path.write_bytes(damage(data))
        with pytest.raises(consigne.InputError, match=f"{path} is damaged"):
            consigne.solve(network, resume=out, **QUICK)
    path.write_bytes(msgpack.packb(msgpack.unpackb(data) | {"format_version": 99}))
    with pytest.raises(consigne.InputError, match="format_version 99"):
        consigne.solve(network, resume=out, **QUICK)


def test_a_checkpoint_of_another_problem_is_refused_with_what_differs(saved, write):
    network, out, _ = saved
    others = {
        "max_starts": (network, {"max_starts": 1}),
        "prices": (network, {"tariff": write("t.csv", "time,price\n0:00,1\n")}),
        "network": (write("u.inp", town(HILL, CURVES="pc 51 60")), {}),
    }
    for name, (given, options) in others.items():
        with pytest.raises(consigne.InputError, match=f"another problem. These differ: {name}\\."):
            consigne.solve(given, resume=out, **QUICK, **options)


def test_a_second_run_may_not_write_to_the_folder_of_one_that_is_running(saved):
    network, out, first = saved
    options = ("--executor=inline", "--iterations=1000", "--out", out)
    running = Command("solve", "two-banks", *options).until("Iteration 1")
    for command in ("solve", "check", "setpoints", "simulate", "study"):
        with pytest.raises(consigne.InputError, match="Another run is writing"):
            getattr(consigne, command)(network, out=out)
    with pytest.raises(consigne.InputError, match="Another run is writing"):
        first.save(out)
    running.process.terminate()
    assert running.end(out)["network"] == "two-banks.inp"


def test_an_input_is_not_overwritten_under_another_name(saved):
    _, out, _ = saved
    os.link(out / "schedule.inp", alias := out.parent / "alias.inp")
    with pytest.raises(consigne.InputError, match="overwrite the input"):
        consigne.solve(alias, out=out, **QUICK)


@needs_namespace
def test_a_full_disk_leaves_the_earlier_results(saved, tmp_path):
    network, out, _ = saved
    (disk := tmp_path / "disk").mkdir()
    script = (
        f'mount -t tmpfs -o size=7m none "{disk}" || exit 77; cp "{out}"/* "{disk}"; "$@"; '
        f'status=$?; cp -r "{disk}" "{tmp_path}/after"; exit $status'
    )
    options = ("--hours=3", "--iterations=1", "--executor=inline", "--out", disk)
    command = Command(
        "solve", network, *options, within=["unshare", "-rm", "sh", "-c", script, "sh"]
    )
    if (status := command.end()) == 77:
        pytest.skip("cannot mount a small disk")
    assert status == 3
    assert f"Cannot write to {disk}: No space left on device" in command.said
    assert sorted(os.listdir(tmp_path / "after")) == sorted([*os.listdir(out), UNFINISHED])
    for name in os.listdir(out):
        assert (tmp_path / "after" / name).read_bytes() == (out / name).read_bytes()
