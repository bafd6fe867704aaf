"""The command as a process, in a network namespace with loopback alone where one can be made."""

import contextlib
import json
import shutil
import subprocess
import sys
import time

import psutil
import pytest

_UNSHARE = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
CAN_ISOLATE = bool(shutil.which("unshare")) and not subprocess.call([*_UNSHARE, "true"])
ISOLATED = _UNSHARE if CAN_ISOLATE else []
needs_namespace = pytest.mark.skipif(not CAN_ISOLATE, reason="cannot make a network namespace")


class Command:
    def __init__(self, *arguments, within=ISOLATED, **options):
        self.process = subprocess.Popen(
            [*within, sys.executable, "-m", "consigne", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )
        self.said, self.seen = "", set()

    def until(self, text):
        """Wait for a line of progress."""
        for line in self.process.stderr:
            self.said += line
            if text in line:
                self.seen.update(psutil.Process(self.process.pid).children(recursive=True))
                return self
        pytest.fail(f"It ended without saying '{text}':\n{self.said}")

    def named(self, title):
        return [p for p in living(self.seen) if title in " ".join(p.cmdline())]

    def end(self, out=None):
        """Its exit status, or with `out` its result, which must be feasible."""
        try:
            self.printed, said = self.process.communicate(timeout=200)
        finally:
            self.process.kill()
        self.said += said
        if out is None:
            return self.process.returncode
        assert self.process.returncode == 0, self.printed + self.said
        return json.loads((out / "result.json").read_text())

    def survivors(self):
        return survivors(self.seen)


def survivors(processes):
    for _ in range(100):
        if not (left := living(processes)):
            break
        time.sleep(0.1)
    return left


def living(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found
