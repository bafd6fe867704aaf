"""How much sooner more cores do a fixed amount of work, and what the loss of a worker costs."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import psutil

from benchmarks.cases import CASES, SHARED
from benchmarks.measure import CONSIGNE, cost_text, print_header, print_row, solve, warm_up
from benchmarks.plot import time_against
from benchmarks.scaling import WORK
from benchmarks.towns import town

_MANY = 16  # cores, for the estimate
_KILL_AFTER = 20.0  # s


def measured(network: Path, executor: str, cores: int) -> tuple[float, float]:
    """The seconds of the whole command, kept to so many cores, and its cost."""
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[:cores])  # of this thread, and what it starts
    try:
        run = solve(
            network, [*WORK, f"--executor={executor}"], network.parent / "out", memory=False
        )
    finally:
        os.sched_setaffinity(0, every)
    return run.seconds, run.result["cost"]


def estimated(network: Path) -> tuple[float, float]:
    """The command works as on many cores, and a tool reckons from outside what they would take."""
    tool, out = [sys.executable, str(SHARED / "tools" / "cores.py")], network.parent / "out"
    options = ["--as-modelled", *WORK, f"--cores={_MANY}", f"--out={out}"]
    done = subprocess.run(
        [*tool, *CONSIGNE, "solve", str(network), *options], capture_output=True, check=True
    )
    cost = json.loads((out / "result.json").read_text())["cost"]
    return json.loads(done.stdout)["on_cores"][str(_MANY)], cost


def speed_up(zones: int) -> dict[int, float]:
    """Print a row for each number of cores, and return the seconds."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        (network := Path(folder, "town.inp")).write_text(town(zones))
        for cores, name in ((1, "inline"), (2, "ray"), (_MANY, "ray, estimated")):
            seconds[cores], cost = (
                measured(network, name, cores) if cores < _MANY else estimated(network)
            )
            ratio = f"x{seconds[1] / seconds[cores]:.2f}"
            print_row((cores, name, f"{seconds[cores]:.0f}", ratio, cost_text(cost)))
    return seconds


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
    parser.add_argument("--case", action="append", choices=("cores", "loss"), help="Default: both.")
    parser.add_argument("--zones", type=int, default=400)
    parser.add_argument("--plot", type=Path, help="Write the times to this SVG file.")
    options = parser.parse_args()
    chosen = options.case or ("cores", "loss")
    warm_up()
    if "cores" in chosen:
        print_header("Cores", "Executor", "s", "Sooner", "Cost")
        seconds = speed_up(options.zones)
        if options.plot:
            title = "cores (grey: a perfect speed-up)"
            options.plot.write_text(time_against(seconds, title, power=-1, estimated=[_MANY]))
    if "loss" in chosen:
        print()
        print_header("Richmond_skeleton", "Cost", "s")
        loss()


if __name__ == "__main__":
    main()
