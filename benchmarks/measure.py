"""Running the command as a user would, with its time and memory, and asking the judge."""

import contextlib
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.cases import SHARED, Case

CONSIGNE = (sys.executable, "-m", "consigne")
SEEDS = 3
_SAMPLING = 1.0  # s


@dataclass(frozen=True)
class Run:
    result: dict[str, Any]
    seconds: float
    gigabytes: float  # the peak, over the command and every process that it started


def solve(
    network: Path, options: Sequence[str], out: Path, memory: bool = True, safe: bool = False
) -> Run:
    """Solve as modelled, unless `safe`. Measuring `memory` takes a little of a core."""
    rules = "--safe" if safe else "--as-modelled"
    command = [*CONSIGNE, "solve", str(network), f"--out={out}", rules, *options]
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


def judged(case: Case, options: Sequence[str], memory: bool = False) -> tuple[Run, float]:
    """A run of the case, and its cost by the judge, which is infinite if it is not feasible."""
    with tempfile.TemporaryDirectory() as out:
        given, terms = (case.scenario, ()) if case.scenario else (case.network, case.terms)
        run = solve(given, [*terms, *case.method, *options], Path(out), memory, case.safe)
        rules = [*case.terms, "--safe"] if case.safe else case.terms
        verdict = judge(case.network, Path(out, "schedule.csv"), rules)
    same_cost = math.isclose(run.result["cost"], verdict["cost"], rel_tol=1e-4)
    has_margin = run.result["feasible"] and not run.result["no_margin"]  # the judge excuses none
    if has_margin != verdict["feasible"] or not same_cost:
        raise RuntimeError(f"{case.file}: the judge disagrees with the result: {verdict}")
    return run, verdict["cost"] if verdict["feasible"] else math.inf


def warm_up() -> None:
    """Compile, so that no measurement does."""
    code = "from consigne.preparation import load_compiled_code as load; load(print, bound=True)"
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)


def print_header(*titles: str) -> None:
    print_row(titles)
    print("|---" * len(titles) + "|")


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def cost_text(cost: float | None, feasible: bool = True) -> str:
    if cost is None or cost == math.inf:
        return "none feasible"
    return f"{cost:,.2f}" + ("" if feasible else ", infeasible")


def median_and_worst(costs: Sequence[float]) -> tuple[str, str]:
    return cost_text(statistics.median(costs)), cost_text(max(costs))
