"""A cluster that Consigne did not start, in a namespace where nothing but loopback exists."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

import consigne
from consigne.coordinator.execution.on_ray.starting import private_environment

from networks import town
from processes import ISOLATED, Command, needs_namespace

ROOT = Path(__file__).parents[2]
WORK = {"hours": 6, "iterations": 2, "effort": 0.2, "time_limit": 300, "scheme": "jacobi"}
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


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Start a good node, one without the package, and one with other code."""
    lacking, other = tmp_path_factory.mktemp("lacking"), tmp_path_factory.mktemp("other")
    (lacking / "consigne.py").write_text("raise ImportError('No module named consigne')")
    shutil.copytree(ROOT / "consigne", other / "consigne")  # the rest stays the installed code
    shutil.copytree(ROOT / "scenarios", other / "consigne/scenarios")
    (other / "consigne/scenarios/newer.py").write_text("NEWS = 1")
    with tempfile.TemporaryDirectory(prefix="consigne-") as home:
        environment = os.environ | private_environment(home)
        script = [sys.executable, ROOT / "tests/support/cluster.py", "", lacking, other]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(
            [*ISOLATED, *script], env=environment, cwd=home, start_new_session=True, **pipes
        ) as process:
            found = json.loads(process.stdout.readline())
            yield Cluster(process.pid, found["address"], found["nodes"], environment)


@needs_namespace
@pytest.mark.slow
def test_a_study_joins_by_the_environment(cluster, write, tmp_path):
    command = cluster.command(
        *(
            "study",
            write("t.inp", town()),
            "--hours=3",
            "--iterations=1",
            "--method=whole",
            "--seeds=1",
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
@pytest.mark.slow
def test_nodes_without_the_same_code_are_named_and_left_out(cluster, tmp_path):
    options = ("--address", cluster.address, "--out", tmp_path, *FLAGS)
    result = cluster.command("solve", "two-banks", *options).end(tmp_path)
    inline = consigne.solve("two-banks", executor="inline", **WORK)
    assert (result["schedule"], result["cost"]) == (inline.schedule, inline.cost)
    said = [" ".join(x for x in result["incidents"] if node[:6] in x) for node in cluster.nodes]
    assert said[0] == ""
    assert "lacks Consigne" in said[1]
    assert "has Consigne" in said[2]
    assert len(result["incidents"]) == 2


@needs_namespace
def test_an_address_where_nothing_answers_is_a_failure(tmp_path):
    command = Command("solve", "two-banks", "--address=127.0.0.1:6379", "--out", tmp_path / "out")
    assert command.end() == 3
    assert "No Ray cluster answers at 127.0.0.1:6379" in command.said
    assert not (tmp_path / "out").exists()


def test_an_address_needs_a_port():
    with pytest.raises(consigne.InputError, match="HOST:PORT"):
        consigne.solve("two-banks", address="127.0.0.1")
