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
from pathlib import Path

import psutil

from benchmarks.cases import CASES, SHARED, Case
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

_TARGETS = {"Net6": ("Net6", 5900.0), "Net6-longer": ("Net6", 5750.0), "ctown": ("ctown", 650.5)}
_SETTINGS = {
    "Inline, 1 core (s)": ("inline", 1),
    "Ray, 2 cores": ("ray", 2),
    "Inline, 2 cores": ("inline", 2),
}
_MANY = 16  # cores, for the estimate
_KILL_AFTER = 20.0  # s


def _options(target: float, seed: int) -> list[str]:
    return [f"--target={target}", f"--seed={seed}", "--time-limit=900"]


def measured(case: Case, target: float, seed: int, executor: str, cores: int) -> float:
    """The seconds of the whole command, kept to so many cores. Infinite if it falls short."""
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[:cores])  # of this thread, and what it starts
    try:
        run, cost = judged(case, [*_options(target, seed), f"--executor={executor}"])
    finally:
        os.sched_setaffinity(0, every)
    return run.seconds if cost <= target else math.inf


def estimated(case: Case, target: float, seed: int) -> float:
    """The command works as on many cores, and a tool reckons from outside what they would take."""
    tool = [sys.executable, str(SHARED / "tools" / "cores.py")]
    with tempfile.TemporaryDirectory() as out:
        options = [*case.terms, *_options(target, seed), f"--cores={_MANY}", f"--out={out}"]
        command = [*tool, *CONSIGNE, "solve", str(case.network), "--as-modelled", *options]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
        reached = json.loads(Path(out, "result.json").read_text())["cost"] <= target
    return json.loads(printed)["on_cores"][str(_MANY)] if reached else math.inf


def speed_up(name: str, seeds: int, estimate: bool) -> dict[int, float]:
    """Print a row for each seed and one of medians. Return the median seconds by cores."""
    (network, target), rows = _TARGETS[name], []
    case, title = CASES[network], f"{network} to {target:,g}"
    for seed in range(seeds):
        row = [measured(case, target, seed, *setting) for setting in _SETTINGS.values()]
        rows.append([*row, estimated(case, target, seed)] if estimate else row)
        _print_times(title, seed, rows[-1])
    _print_times(title, "median", medians := list(map(statistics.median, zip(*rows, strict=True))))
    one, two, _, *many = medians
    return dict(zip((1, 2, _MANY), (one, two, *many), strict=False))


def _print_times(title: str, seed: object, row: list[float]) -> None:
    cells = (f"{seconds:.1f} (x{row[0] / seconds:.2f})" for seconds in row[1:])
    print_row((title, seed, f"{row[0]:.1f}", *cells))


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
    print_header("Case", "Seed", *_SETTINGS, f"Ray, {_MANY} cores, estimated")
    for name in (name for name in _TARGETS if name in chosen):
        medians = speed_up(name, options.seeds, name != "ctown" and options.estimate)
        if options.plot and name == "Net6":
            options.plot.write_text(time_against_cores(medians, measured_up_to=2))
    if "loss" in chosen:
        print()
        print_header("Richmond_skeleton", "Cost", "s")
        loss()


if __name__ == "__main__":
    main()
