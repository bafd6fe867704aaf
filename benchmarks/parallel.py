"""How much sooner more cores reach a cost, and what the loss of a worker costs."""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.cases import CASES, SHARED
from benchmarks.measure import (
    CONSIGNE,
    SEEDS,
    cost_text,
    judged,
    print_header,
    print_row,
    solve,
    warm_up,
)
from benchmarks.plot import time_against_cores

_TARGETS = {"Net6": 5900.0, "ctown": 650.5}
_MANY = 16  # cores, for the estimate
_KILL_AFTER = 20.0  # s


def _options(name: str, seed: int) -> list[str]:
    return [f"--target={_TARGETS[name]}", f"--seed={seed}", "--time-limit=900"]


def measured(name: str, seed: int, executor: str, cores: slice) -> float:
    """The seconds of the whole command, kept to these cores. Infinite if it falls short."""
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[cores])  # of this thread, and what it starts
    try:
        run, cost = judged(CASES[name], [*_options(name, seed), f"--executor={executor}"])
    finally:
        os.sched_setaffinity(0, every)
    return run.seconds if cost <= _TARGETS[name] else math.inf


def perfectly_shared(name: str, seed: int) -> float:
    """Half the time that two one-core runs take side by side: what two cores can do at best.

    It is more than half of one run's time if they share a physical core, as virtual ones may.
    """
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(measured, name, seed, "inline", slice(k, k + 1)) for k in range(2)]
    return statistics.mean(run.result() for run in runs) / 2


def estimated(name: str, seed: int) -> float:
    """The command works as on many cores, and a tool reckons from outside what they would take."""
    case, tool = CASES[name], [sys.executable, str(SHARED / "tools" / "cores.py")]
    with tempfile.TemporaryDirectory() as out:
        options = [*case.terms, *_options(name, seed), f"--cores={_MANY}", f"--out={out}"]
        command = [*tool, *CONSIGNE, "solve", str(case.network), *options]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
        reached = json.loads(Path(out, "result.json").read_text())["cost"] <= _TARGETS[name]
    return json.loads(printed)["on_cores"][str(_MANY)] if reached else math.inf


def speed_up(name: str, seeds: int, estimate: bool) -> dict[int, float]:
    """Print a row for each seed and one of medians. Return the median seconds by cores."""
    rows = []
    for seed in range(seeds):
        row = [measured(name, seed, "inline", slice(1)), measured(name, seed, "ray", slice(2))]
        row.append(perfectly_shared(name, seed))
        rows.append([*row, estimated(name, seed)] if estimate else row)
        _print_times(name, seed, rows[-1])
    _print_times(name, "median", medians := list(map(statistics.median, zip(*rows, strict=True))))
    one, two, _, *many = medians
    return dict(zip((1, 2, _MANY), (one, two, *many), strict=False))


def _print_times(name: str, seed: object, row: list[float]) -> None:
    cells = (f"{seconds:.1f} (x{row[0] / seconds:.2f})" for seconds in row[1:])
    print_row((f"{name} to {_TARGETS[name]:,g}", seed, f"{row[0]:.1f}", *cells))


def _kill_a_worker() -> None:
    ours = psutil.Process().children(recursive=True)
    workers = [each for each in ours if "ray::SubnetActor" in " ".join(each.cmdline())]
    max(workers, key=lambda worker: worker.cpu_times().user).kill()


def loss() -> None:
    for killed in (False, True):
        if killed:
            threading.Timer(_KILL_AFTER, _kill_a_worker).start()
        with tempfile.TemporaryDirectory() as out:
            run = solve(CASES["Richmond_skeleton"].network, [], Path(out), memory=False)
        if len(run.result["incidents"]) != killed:
            raise RuntimeError(f"The run reports these incidents: {run.result['incidents']}")
        name = f"its busiest worker killed at {_KILL_AFTER:g} s" if killed else "undisturbed"
        print_row(
            (name, cost_text(run.result["cost"], run.result["feasible"]), f"{run.seconds:.0f}")
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=[*_TARGETS, "loss"])
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--estimate", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--plot", type=Path, help="an SVG file for Net6's medians")
    options = parser.parse_args()
    chosen = options.case or [*_TARGETS, "loss"]
    warm_up()
    columns = "Inline, 1 core (s)", "Ray, 2 cores", "2 cores at best", f"{_MANY} cores, estimated"
    print_header("Case", "Seed", *columns)
    for name in (name for name in _TARGETS if name in chosen):
        medians = speed_up(name, options.seeds, name == "Net6" and options.estimate)
        if options.plot and name == "Net6":
            options.plot.write_text(time_against_cores(medians, measured_up_to=2))
    if "loss" in chosen:
        print()
        print_header("Richmond_skeleton", "Cost", "s")
        loss()


if __name__ == "__main__":
    main()
