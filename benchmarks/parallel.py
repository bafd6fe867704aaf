"""What a second core buys, and what the loss of a worker costs."""

import argparse
import os
import statistics
import tempfile
import threading
from pathlib import Path

import psutil

from benchmarks.cases import CASES
from benchmarks.measure import SEEDS, Run, cost_text, print_header, print_row, solve, warm_up

_WORK = {"ctown": (10, SEEDS), "Net6": (2, 1)}  # (iterations, seeds)
_KILL_AFTER = 20.0  # s


def _timed(name: str, seed: int, executor: str, cores: int) -> Run:
    """The whole command, kept to this many cores."""
    work = f"--iterations={_WORK[name][0]}", f"--seed={seed}", "--time-limit=3000"
    options, every = [*CASES[name].terms, *work, f"--executor={executor}"], os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[:cores])
    try:
        with tempfile.TemporaryDirectory() as out:
            return solve(CASES[name].network, options, Path(out), memory=False)
    finally:
        os.sched_setaffinity(0, every)


def speed_up(name: str, seeds: int) -> None:
    rows = []
    for seed in range(seeds):
        runs = [_timed(name, seed, *how) for how in (("inline", 1), ("inline", 2), ("ray", 2))]
        if any(run.result["schedule"] != runs[0].result["schedule"] for run in runs):
            raise RuntimeError(f"{name}: the runs did different work.")
        rows.append([run.seconds for run in runs])
    alone, *shared = map(statistics.median, zip(*rows, strict=True))
    cells = (f"{seconds:.1f} (x{alone / seconds:.2f})" for seconds in shared)
    print_row((name, _WORK[name][0], f"{alone:.1f}", *cells))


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
    parser.add_argument("--case", action="append", choices=[*_WORK, "loss"])
    parser.add_argument("--seeds", type=int)
    options = parser.parse_args()
    chosen = options.case or [*_WORK, "loss"]
    warm_up()
    print_header("Network", "Iterations", "Inline, 1 core (s)", "Inline, 2 cores", "Ray, 2 cores")
    for name, (_, seeds) in _WORK.items():
        if name in chosen:
            speed_up(name, options.seeds or seeds)
    if "loss" in chosen:
        print()
        print_header("Richmond_skeleton", "Cost", "s")
        loss()


if __name__ == "__main__":
    main()
