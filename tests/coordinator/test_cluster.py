"""Several Ray nodes, in a namespace where nothing but loopback exists."""

import contextlib
import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

import consigne
from coordinator.execution.on_ray.starting import private_environment
from coordinator.execution.placement import Placement, placements

from networks import town
from processes import ISOLATED, Command, needs_namespace

ROOT = Path(__file__).parents[2]
PACKAGES = ("coordinator", "hydraulics", "partitioning", "scenarios", "subnet_worker")
WORK = {"hours": 6, "iterations": 8, "effort": 0.2, "time_limit": 300, "scheme": "jacobi"}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in WORK.items()]


@dataclass
class Cluster:
    pid: int
    address: str
    nodes: list
    environment: dict

    def command(self, *arguments, **environment):
        within = ["nsenter", "-t", str(self.pid), "-U", "-n", "--preserve-credentials"]
        return Command(*arguments, within=within, env=self.environment | environment)

    def processes(self, node):
        raylet = psutil.Process(self.nodes[node]["pid"])
        return [raylet, *raylet.children(recursive=True)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Three good nodes, one without the package, and one with other code."""
    lacking, other = tmp_path_factory.mktemp("lacking"), tmp_path_factory.mktemp("other")
    (lacking / "coordinator.py").write_text("raise ImportError('No module named coordinator')")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, other / name, ignore=shutil.ignore_patterns("__pycache__"))
    (other / "scenarios" / "newer.py").write_text("NEWS = 1")
    with tempfile.TemporaryDirectory(prefix="consigne-") as home:
        environment = os.environ | private_environment(home)
        script = [sys.executable, ROOT / "tests/support/cluster.py", "", "", "", lacking, other]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(
            [*ISOLATED, *script], env=environment, cwd=home, start_new_session=True, **pipes
        ) as process:
            found = json.loads(process.stdout.readline())
            yield Cluster(process.pid, found["address"], found["nodes"], environment)


@needs_namespace
def test_a_study_joins_by_the_environment(cluster, write, tmp_path):
    command = cluster.command(
        *(
            "study",
            write("t.inp", town()),
            "--hours=3",
            "--iterations=1",
            "--method=whole",
            "--out",
            tmp_path,
        ),
        RAY_ADDRESS=cluster.address,
    )
    assert command.end() == 0, command.said
    assert "lacks Consigne" in command.said
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert len(rows) > 1
    assert {row["feasible"] for row in rows if not row["error"].startswith("Refused")} == {"true"}


@needs_namespace
def test_a_wrong_token_is_a_failure_that_names_the_cluster(cluster, tmp_path):
    options = ("--address", cluster.address, "--out", tmp_path)
    command = cluster.command("solve", "two-banks", *options, RAY_AUTH_TOKEN="0" * 64)
    assert command.end() == 3
    assert cluster.address in command.said
    assert "token" in command.said.lower()


@needs_namespace
def test_actors_spread_and_the_loss_of_a_node_changes_nothing(cluster, tmp_path):
    options = ("--address", cluster.address, "--out", tmp_path, *FLAGS)
    command = cluster.command("solve", "two-banks", *options).until("Iteration 1")
    titles = [
        " ".join(word for p in cluster.processes(k) for word in p.cmdline()) for k in range(5)
    ]
    assert sorted(title.count("ray::SubnetActor") for title in titles[:3]) == [0, 1, 1]
    assert ["ray::SteppingActor" in title for title in titles] == [True] * 3 + [False] * 2
    # The first node is the head, on which the command runs.
    doomed = min((1, 2), key=lambda k: ("Coordinator" in titles[k], "Subnet" not in titles[k]))
    for process in cluster.processes(doomed):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    result, inline = command.end(tmp_path), consigne.solve("two-banks", executor="inline", **WORK)
    assert (result["schedule"], result["cost"]) == (inline.schedule, inline.cost)

    def said_of(node):
        return " ".join(
            each for each in result["incidents"] if cluster.nodes[node]["id"][:6] in each
        )

    assert "died" in said_of(doomed)
    assert "lacks Consigne" in said_of(3)
    assert "has Consigne" in said_of(4)
    assert said_of(0) == ""


@needs_namespace
def test_an_address_where_nothing_answers_is_a_failure(tmp_path):
    command = Command("solve", "two-banks", "--address=127.0.0.1:6379", "--out", tmp_path / "out")
    assert command.end() == 3
    assert "No Ray cluster answers at 127.0.0.1:6379" in command.said
    assert not (tmp_path / "out").exists()


def test_an_address_needs_a_port():
    with pytest.raises(consigne.InputError, match="HOST:PORT"):
        consigne.solve("two-banks", address="127.0.0.1")


def test_equal_parts_spread_and_borrow_nothing():
    assert placements([1, 1, 1, 1], [2, 2]) == [
        Placement(0, ()),
        Placement(1, ()),
        Placement(0, ()),
        Placement(1, ()),
    ]


def test_a_part_that_dominates_borrows_the_idle_nodes():
    big, *small = placements([30, 1, 1], [4, 4, 4])
    assert {big.node, *big.borrowed} == {0, 1, 2}
    assert [(seat.node == big.node, seat.borrowed) for seat in small] == [(False, ())] * 2
