"""What a second core buys, what more might, and what the loss of a worker costs."""

import argparse
import os
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.cases import CASES
from benchmarks.measure import cost_text, print_header, print_row, solve, warm_up

_ITERATIONS = {"ctown": 10, "Net6": 2}
_ESTIMATES = (16, 64)  # cores
_KILL_AFTER = 20.0  # s


def _iterating(name: str, executor: str, cores: Sequence[int]) -> tuple[float, float]:
    """(the seconds that the iterations take on these cores, the cost)."""
    os.sched_setaffinity(0, cores)  # this thread's, which the command inherits
    case = CASES[name]
    work = (f"--iterations={_ITERATIONS[name]}", "--scheme=jacobi", "--time-limit=3000")
    with tempfile.TemporaryDirectory() as out:
        options = [*case.terms, *work, f"--executor={executor}"]
        result = solve(case.network, options, Path(out), memory=False).result
    return sum(iteration["seconds"] for iteration in result["iterations"]), result["cost"]


def speed_up(name: str) -> None:
    """Two inline runs at once show what two cores can give here: they may share a physical one."""
    first, second, *_ = sorted(os.sched_getaffinity(0))
    with ThreadPoolExecutor(2) as threads:
        alone, cost = threads.submit(_iterating, name, "inline", [first]).result()
        pair = list(threads.map(_iterating, [name] * 2, ["inline"] * 2, [[first], [second]]))
        on_ray, same = threads.submit(_iterating, name, "ray", [first, second]).result()
    if cost != same:
        raise RuntimeError(f"{name}: the runs did different work, and cost {cost} and {same}.")
    ratio, ceiling = alone / on_ray, sum(alone / seconds for seconds, _ in pair)
    serial = max((ceiling / ratio - 1) / (ceiling - 1), 0)  # by Amdahl's law
    print_row(
        (
            name,
            _ITERATIONS[name],
            *(f"{seconds:.1f}" for seconds in (alone, on_ray)),
            *(f"x{each:.2f}" for each in (ratio, ceiling)),
            f"{serial:.0%}",
            *(f"x{1 / (serial + (1 - serial) / cores):.1f}" for cores in _ESTIMATES),
        )
    )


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
        *("Network", "Iterations", "Inline, 1 core (s)", "Ray, 2 cores (s)", "Speed-up"),
        *("Ceiling", "Serial"),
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
