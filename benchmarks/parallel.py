"""What a second core buys, what more might, and what the loss of a worker costs."""

import argparse
import gc
import json
import os
import statistics
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil
from typer.testing import CliRunner

from benchmarks.cases import CASES
from benchmarks.critical_path import counted
from benchmarks.measure import SEEDS, cost_text, print_header, print_row, solve, warm_up
from consigne.cli import app

_WORK = {"ctown": (10, SEEDS), "Net6": (2, 1)}  # (iterations, seeds)
_ESTIMATES = (16, 64)  # cores
_KILL_AFTER = 20.0  # s


def _options(name: str, seed: int, executor: str) -> list[str]:
    work = (f"--iterations={_WORK[name][0]}", f"--seed={seed}", "--time-limit=3000")
    return [*CASES[name].terms, *work, "--scheme=jacobi", f"--executor={executor}"]


def _iterating(result: dict[str, Any]) -> float:
    return sum(iteration["seconds"] for iteration in result["iterations"])


def _inline(name: str, seed: int) -> tuple[dict[str, Any], float]:
    """On one core: (the result, the serial share of its iterations)."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    gc.disable()  # the command seldom collects
    with tempfile.TemporaryDirectory() as out, counted() as savings:
        given = ["solve", str(CASES[name].network), f"--out={out}"]
        CliRunner().invoke(app, [*given, *_options(name, seed, "inline")])
        result = json.loads(Path(out, "result.json").read_text())
    return result, 1 - savings.seconds / _iterating(result)


def _on_ray(name: str, seed: int) -> dict[str, Any]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as out:
        options = _options(name, seed, "ray")
        return solve(CASES[name].network, options, Path(out), memory=False).result


def speed_up(name: str) -> None:
    (iterations, seeds), rows = _WORK[name], []
    for seed in range(seeds):
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as apart:  # each keeps to its own cores
            inline, serial = apart.submit(_inline, name, seed).result()
            on_ray = apart.submit(_on_ray, name, seed).result()
        if inline["schedule"] != on_ray["schedule"]:
            raise RuntimeError(f"{name}: the two runs did different work.")
        rows.append((_iterating(inline), _iterating(on_ray), serial))
    ratios = [alone / shared for alone, shared, _ in rows]
    alone, shared, serial = map(statistics.median, zip(*rows, strict=True))
    print_row(
        (
            name,
            iterations,
            *(f"{seconds:.1f}" for seconds in (alone, shared)),
            f"x{statistics.median(ratios):.2f}",
            f"x{min(ratios):.2f}" if seeds > 1 else "",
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
    parser.add_argument("--case", action="append", choices=[*_WORK, "loss"])
    chosen = parser.parse_args().case or [*_WORK, "loss"]
    warm_up()
    print_header(
        *("Network", "Iterations", "Inline, 1 core (s)", "Ray, 2 cores (s)"),
        *("Speed-up, median", "Worst", "Serial"),
        *(f"{cores} cores, estimated" for cores in _ESTIMATES),
    )
    for name in _WORK:
        if name in chosen:
            speed_up(name)
    if "loss" in chosen:
        print()
        print_header("Richmond_skeleton", "Cost", "s")
        loss()


if __name__ == "__main__":
    main()
