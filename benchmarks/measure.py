"""Running the command as a user would, with its time and memory, and asking the judge."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.cases import SHARED

_SAMPLING = 1.0  # s


@dataclass(frozen=True)
class Run:
    result: dict[str, Any]
    seconds: float
    gigabytes: float  # the peak, over the command and every process that it started


def solve(network: Path, options: Sequence[str], out: Path, memory: bool = True) -> Run:
    """Measuring `memory` takes a little of a core."""
    command = [sys.executable, "-m", "consigne", "solve", str(network), f"--out={out}", *options]
    began, peak = time.monotonic(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, _memory(process.pid) if memory else 0)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_SAMPLING)
        seconds = time.monotonic() - began
        if process.returncode not in (0, 1):
            log.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()}")
    return Run(json.loads((out / "result.json").read_text()), seconds, peak / 1e9)


def _memory(pid: int) -> int:
    """Shared pages are split among the processes that map them, where the system tells."""
    total = 0
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                memory = process.memory_full_info()
                total += getattr(memory, "pss", memory.rss)
    return total


def judge(network: Path, schedule: Path, terms: Sequence[str]) -> dict[str, Any]:
    command = [sys.executable, *map(str, (SHARED / "tools" / "judge.py", network, schedule))]
    done = subprocess.run([*command, *terms], capture_output=True, text=True, check=False)
    if done.returncode not in (0, 1):
        raise RuntimeError(f"The judge failed:\n{done.stderr}")
    return json.loads(done.stdout)


def warm_up() -> None:
    """Compile, so that no measurement does."""
    command = [sys.executable, "-m", "consigne", "inspect", "two-banks"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def print_header(*titles: str) -> None:
    print_row(titles)
    print("|---" * len(titles) + "|")


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def cost_text(cost: float | None, feasible: bool = True) -> str:
    return "none feasible" if cost is None else f"{cost:,.2f}" + ", infeasible" * (not feasible)
