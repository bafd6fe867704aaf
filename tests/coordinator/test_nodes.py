"""`consigne node` on several hosts, each a network namespace with no default route."""

import re
import shutil
import signal
import stat
import subprocess
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

import consigne
from benchmarks.hosts import Hosts
from consigne.cli import app

from processes import Command, living, needs_namespace, survivors

WORK = {"hours": 6, "iterations": 8, "effort": 0.5, "time_limit": 300, "scheme": "jacobi"}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in WORK.items()]


@pytest.fixture
def hosts():
    with Hosts() as made:
        yield made


def family(process):
    return living(psutil.Process(process.pid).children(recursive=True))


def listening(host):
    table = subprocess.check_output([*host.within, "ss", "-Hltun"], text=True)
    return {re.sub(r"\[::ffff:|]?:\d+$", "", line.split()[4]) for line in table.splitlines()}


@needs_namespace
@pytest.mark.slow
def test_a_run_goes_on_when_one_node_is_cut_off(hosts, tmp_path):
    first, second = hosts.add(), hosts.add()
    address = hosts.start_node(first)[1]
    hosts.start_node(second, address)
    options = ("--address", address, "--token-file", hosts.token_file, "--out", tmp_path, *FLAGS)
    command = Command("solve", "two-banks", *options, within=first.within).until("Iteration 1")
    assert [listening(host) for host in (first, second)] == [{first.ip}, {second.ip}]
    hosts.cut_off(second)
    result, inline = command.end(tmp_path), consigne.solve("two-banks", executor="inline", **WORK)
    assert (result["schedule"], result["cost"]) == (inline.schedule, inline.cost)
    assert any(second.ip in each and "A new one took" in each for each in result["incidents"])
    assert not command.survivors()


def example(name):
    """Return the code that the manual has its reader save under this name."""
    page = (Path(__file__).parents[2] / "docs/variants.md").read_text()
    return re.search(rf"`{name}`:\n\n```python\n(.*?)```", page, re.DOTALL)[1]


@needs_namespace
@pytest.mark.slow
def test_the_callers_own_variants_run_on_nodes_that_lack_their_files(hosts, tmp_path, write):
    first, second, caller = hosts.add(), hosts.add(), hosts.add()
    address = hosts.start_node(first)[1]
    hosts.start_node(second, address)
    files = {"update_rule": "averaging.py", "part_solver": "discounting.py"}
    paths = {option: write(name, example(name)) for option, name in files.items()}
    # The hosts share a disk, but only the caller runs in the folder where these names are files.
    variants = ("--update-rule=averaging.py", "--part-solver=discounting.py", "--iterations=3")
    options = ("--address", address, "--token-file", hosts.token_file, "--out", tmp_path / "out")
    words = ("solve", "two-banks", *options, *FLAGS, *variants)
    result = Command(*words, within=caller.within, cwd=tmp_path).end(tmp_path / "out")
    assert (result["executor"], result["incidents"]) == ("ray", [])

    def inline(**chosen):
        work = WORK | {"iterations": 3, "executor": "inline"}
        return consigne.solve("two-banks", **work, **chosen).to_dict()

    same = inline(**paths)
    for key in ("schedule", "cost", "interfaces"):
        assert result[key] == same[key]
    for option, path in paths.items():  # each file leaves its mark, so neither was ignored
        assert result["interfaces"] != inline(**{option: path})["interfaces"]


@needs_namespace
def test_a_head_keeps_to_its_address_and_its_token_and_leaves_nothing_behind(
    hosts, tmp_path, write
):
    home, visitor, trace = hosts.add(), hosts.add(), tmp_path / "trace"
    calls = ("-f", "-qq", "-s0", "--seccomp-bpf", "-e", "trace=connect,sendto,sendmsg", "-o", trace)
    tracing = ["strace", *calls] if shutil.which("strace") else []
    head, address = hosts.start_node(home, before=tracing)
    assert address == f"{home.ip}:6379"
    assert stat.S_IMODE(hosts.token_file.stat().st_mode) == 0o600

    wrong = write("wrong", "0" * 64)
    joining = ("--listen", visitor.ip, "--join", address, "--token-file", wrong)
    refused = Command("node", *joining, within=visitor.within)
    assert refused.end() == 3
    assert "refused the token" in refused.said

    options = ("--address", address, "--token-file", hosts.token_file, "--out", tmp_path)
    brief = ("solve", "two-banks", "--hours=3", "--iterations=1")
    result = Command(*brief, *options, within=visitor.within).end(tmp_path)
    processes = family(head)
    folder = next(p for p in processes if "cluster.node" in " ".join(p.cmdline())).cwd()
    assert (result["executor"], result["incidents"]) == ("ray", [])

    (processes[0] if tracing else head).send_signal(signal.SIGINT)
    assert head.wait(30) == 0
    assert not survivors(processes)
    assert not Path(folder).exists()
    if tracing:
        named = set(
            re.findall(r'inet_(?:addr|pton)\([^"]*"(?:::ffff:)?([^"]+)"', trace.read_text())
        )
        assert {home.ip} <= named <= {home.ip, visitor.ip, "127.0.0.1", "::1"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--listen=0.0.0.0"], "IPv4 address by which"),
        (["--listen=head.example"], "IPv4 address by which"),
        (["--listen=192.0.2.77"], "not an address of this machine"),
        (["--listen=127.0.0.1", "--join=127.0.0.1:1"], "Copy it from the head"),
    ],
)
def test_a_node_that_cannot_be_is_refused(flags, words, tmp_path):
    done = CliRunner().invoke(app, ["node", *flags, f"--token-file={tmp_path / 'token'}"])
    assert (done.exit_code, words in " ".join(done.output.split())) == (2, True)
    assert not (tmp_path / "token").exists()


def test_a_token_file_is_checked_before_anything_is_contacted(write):
    with pytest.raises(consigne.InputError, match="needs --address"):
        consigne.solve("two-banks", token_file=write("token", "a" * 64))
    with pytest.raises(consigne.InputError, match="one word of at least 16"):
        consigne.solve("two-banks", address="127.0.0.1:1", token_file=write("token", "two words"))
