"""What a second core buys, what more might, and what the loss of a worker costs."""

import argparse
import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.cases import CASES
from benchmarks.measure import cost_text, print_header, print_row, solve, warm_up

_ITERATIONS = {"ctown": 10, "Net6": 3}
_ESTIMATES = (16, 64)  # cores
_KILL_AFTER = 20.0  # s


@contextlib.contextmanager
def _on_cores(count: int) -> Iterator[None]:
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def speed_up(name: str) -> None:
    case, seconds, costs = CASES[name], [], set()
    work = (f"--iterations={_ITERATIONS[name]}", "--scheme=jacobi", "--time-limit=3000")
    for cores, executor in ((1, "inline"), (2, "ray")):
        with _on_cores(cores), tempfile.TemporaryDirectory() as out:
            options = [*case.terms, *work, f"--executor={executor}"]
            result = solve(case.network, options, Path(out), memory=False).result
        seconds.append(sum(iteration["seconds"] for iteration in result["iterations"]))
        costs.add(result["cost"])
    if len(costs) > 1:
        raise RuntimeError(f"{name}: the two runs did different work, and cost {costs}.")
    ratio = seconds[0] / seconds[1]
    serial = max(2 / ratio - 1, 0)  # by Amdahl's law
    estimates = (f"x{1 / (serial + (1 - serial) / cores):.1f}" for cores in _ESTIMATES)
    timings = (f"{each:.1f}" for each in seconds)
    print_row((name, _ITERATIONS[name], *timings, f"x{ratio:.2f}", f"{serial:.0%}", *estimates))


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
    parser.add_argument("--case", action="append", choices=[*_ITERATIONS, "loss"])
    chosen = parser.parse_args().case or [*_ITERATIONS, "loss"]
    warm_up()
    print_header(
        *("Network", "Iterations", "Inline, 1 core (s)", "Ray, 2 cores (s)", "Speed-up", "Serial"),
        *(f"{cores} cores, estimated" for cores in _ESTIMATES),
    )
    for name in _ITERATIONS:
        if name in chosen:
            speed_up(name)
    if "loss" in chosen:
        print()
        print_header("Richmond_skeleton", "Cost", "s")
        loss()


if __name__ == "__main__":
    main()
