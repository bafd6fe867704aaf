"""Several hosts on one machine: a network namespace for each, and one more for their bridge.

No host has a default route, and the machine's own network is untouched. It needs `unshare`,
`nsenter` and `ip`; a delay on the links also needs `vde_switch` and `wirefilter`.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_HOLD = ["sh", "-c", "ip link set lo up && echo && exec cat"]  # a namespace lasts while it runs


@dataclass(frozen=True)
class Host:
    pid: int
    ip: str = ""
    link: str = ""  # its end on the bridge

    @property
    def within(self) -> list[str]:
        """The words that put a command on this host."""
        return ["nsenter", "-t", str(self.pid), "-U", "-n", "--preserve-credentials"]

    def run(self, script: str) -> None:
        subprocess.run([*self.within, "sh", "-ec", script], check=True)


class Hosts(contextlib.ExitStack):
    """A context. All that it starts ends with it."""

    def __init__(self, delay: int = 0) -> None:
        """`delay` is the milliseconds that a packet takes from one host to another."""
        super().__init__()
        self._delay, self._count = delay, 0
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.token_file = self._folder / "token"
        self._switch = Host(self._namespace(["unshare", "-rn"]))
        self._switch.run("ip link add name hub type bridge; ip link set hub up")

    def add(self) -> Host:
        self._count += 1
        pid = self._namespace([*self._switch.within, "unshare", "-n"])
        host = Host(pid, f"192.0.2.{self._count}", f"host{self._count}")
        self._switch.run(f"ip link add {host.link} type veth peer name eth0 netns {pid}")
        bridge = self._delayed_bridge(host.link) if self._delay else "hub"
        self._switch.run(f"ip link set {host.link} master {bridge} up")
        host.run(f"ip address add {host.ip}/24 dev eth0; ip link set eth0 up")
        return host

    def cut_off(self, host: Host) -> None:
        """Its packets vanish from now on, and nobody is told."""
        self._switch.run(f"ip link set {host.link} nomaster")

    def start_node(
        self, host: Host, join: str | None = None, cores: int = 1, before: Sequence[str] = ()
    ) -> "tuple[subprocess.Popen[str], str]":
        """Run `consigne node`, after the words `before`. Return it with the cluster's address."""
        flags = [f"--listen={host.ip}", f"--token-file={self.token_file}", f"--cores={cores}"]
        words = [
            sys.executable,
            "-m",
            "consigne",
            "node",
            *flags,
        ]
        if join:
            words.append(f"--join={join}")
        process = self._started([*host.within, *before, *words])
        assert process.stdout
        if not (line := process.stdout.readline()):
            raise RuntimeError(f"The node on {host.ip} did not start.")
        return process, line.split()[-1]

    def _delayed_bridge(self, name: str) -> str:
        """A packet crosses two links, and each takes half of the delay."""
        near, far, plug = f"{name}a", f"{name}b", self._folder / name
        self._switch.run(
            f"ip link add name {name}x type bridge; ip link set {name}x up; "
            f"ip tuntap add {near} mode tap; ip link set {near} master {name}x up; "
            f"ip tuntap add {far} mode tap; ip link set {far} master hub up"
        )
        self._started([*self._switch.within, "vde_switch", "--hub", "--tap", near, "--sock", plug])
        time.sleep(0.5)
        wire = ["wirefilter", "-v", f"{plug}:tap://{far}", "-d", f"{self._delay / 2:g}"]
        self._started([*self._switch.within, *wire])
        return f"{name}x"

    def _namespace(self, words: list[str]) -> int:
        process = self._started([*words, *_HOLD])
        assert process.stdout
        if not process.stdout.readline():
            raise RuntimeError("Cannot make a network namespace.")
        return process.pid

    def _started(self, words: list[Any]) -> "subprocess.Popen[str]":
        return self.enter_context(_running(words))


@contextlib.contextmanager
def _running(words: list[Any]) -> "Iterator[subprocess.Popen[str]]":
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.terminate()
