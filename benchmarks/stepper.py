"""The compiled stepper against EPANET, on the same states and controls and one core each."""

import argparse
import os
import re
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numba
import numpy as np

from benchmarks.cases import CASES, SHARED
from benchmarks.epanet_stepper import EpanetStepper
from benchmarks.measure import SEEDS, print_header, print_row
from consigne.hydraulics.compiled.kernel import advance
from consigne.hydraulics.compiled.stepper import CompiledStepper, load_kernel
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.stepping import Outcome
from consigne.preparation import read_input
from consigne.runtime.arrays import Floats
from consigne.scenarios.case import Case

_STATES = {  # for each model, under each control
    CASES["van_zyl"].network: 512,
    CASES["ctown"].network: 128,
    CASES["Net6"].network: 32,
    SHARED / "cases" / "networks" / "float-valve.inp": 512,
    SHARED / "cases" / "networks" / "leakage.inp": 512,
}
_CONTROLS, _STEPS = 8, (2, 10, 18)
_SWITCHED = 2  # links in which a control may differ from the file's own operation
_REPEATS = 15  # of our batches, which are too brief to time once


@dataclass
class _Stopwatch:
    seconds: float = 0.0

    def timing(self, call: Callable[[Any], int]) -> Callable[[Any], int]:
        def timed(project: Any) -> int:
            began = time.perf_counter()
            answer = call(project)
            self.seconds += time.perf_counter() - began
            return answer

        return timed


class Batch(NamedTuple):
    step: int
    levels: Floats
    values: Floats


def batch(case: Case, step: int, states: int, random: np.random.Generator) -> Batch:
    """Make a batch as a DP would: a few controls near the usual one, each at many levels."""
    system, own = case.problem.system, case.baseline
    controls = np.tile(own.step_means(own.running, system.clock)[step] >= 0.5, (_CONTROLS, 1))
    for control in controls:
        control[random.integers(len(control), size=_SWITCHED)] ^= random.random(_SWITCHED) < 0.75
    heights = system.max_levels - system.min_levels
    levels = system.min_levels + heights * random.uniform(0.1, 1, (states, len(heights)))
    values = np.repeat(controls, states, axis=0).astype(float)
    return Batch(step, np.tile(levels, (_CONTROLS, 1)), values)


def through_epanet(stepper: EpanetStepper, batches: list[Batch]) -> tuple[Outcome, float]:
    """Step the batches in EPANET, with warm starts, and time only its solving and stepping."""
    watch = _Stopwatch()
    with mock.patch.multiple(
        en, runH=watch.timing(en.runH), nextH=watch.timing(en.nextH), INITFLOW=en.NOSAVE
    ):
        outcomes = [stepper.step(*each) for each in batches]
    return Outcome.joined(outcomes), watch.seconds


def through_ours(stepper: CompiledStepper, batches: list[Batch]) -> tuple[Outcome, float]:
    """Step the batches in the compiled stepper, and time everything, Python included."""
    seconds = []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        outcomes = [stepper.step(*each) for each in batches]
        seconds.append(time.perf_counter() - began)
    return Outcome.joined(outcomes), statistics.median(seconds)


def compare(model: Path) -> None:
    case = read_input(model, {"as_modelled": True}).case
    theirs, ours = EpanetStepper(case.problem.system), CompiledStepper(case.problem.system)
    rates, gaps = [], []
    for seed in range(SEEDS):
        random = np.random.default_rng(seed)
        batches = [batch(case, step, _STATES[model], random) for step in _STEPS]
        (truth, slow), (found, fast) = through_epanet(theirs, batches), through_ours(ours, batches)
        rates.append((len(truth.cost) / slow, len(found.cost) / fast))
        gaps.append(np.abs(truth.levels - found.levels).max(axis=1)[truth.violation == 0])
    ratios = [fast / slow for slow, fast in rates]
    print_row(
        (
            model.stem,
            f"{case.problem.system.network.options.accuracy:g}",
            *(f"{rate:,.0f}" for rate in np.median(rates, axis=0)),
            *(f"x{ratio:.1f}" for ratio in (statistics.median(ratios), min(ratios))),
            *(f"{gap:.2g}" for gap in 1000 * np.percentile(np.concatenate(gaps), (50, 99))),
        )
    )


def count_instructions() -> None:
    """Count the kernel's x86 arithmetic. Cached code cannot be inspected, so this compiles it."""
    kernel: Any = advance
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
    signature = kernel.signatures[0]
    fresh.compile(signature)
    arithmetic = r"^\s*v?(?:add|sub|mul|div|max|min|fn?m(?:add|sub)\d+)([ps])d\s+(.*)"
    found = re.findall(arithmetic, fresh.inspect_asm(signature), re.MULTILINE)
    kinds = [
        "scalar" if form == "s" else max(re.findall("[xyz]mm", operands))
        for form, operands in found
    ]
    titles = {"zmm": "512 bits", "ymm": "256 bits", "xmm": "128 bits", "scalar": "One number"}
    print_header("The kernel's arithmetic", *titles.values())
    print_row(("Instructions", *(f"{kinds.count(kind):,}" for kind in titles)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-instructions", action="store_true", help="Do not count them.")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    load_kernel()
    print_header(
        *("Network", "EPANET's accuracy", "EPANET, steps/s", "Ours", "Ratio, median", "Worst"),
        *("Gap in level, median (mm)", "99th percentile"),
    )
    for model in _STATES:
        compare(model)
    if not arguments.no_instructions:
        print()
        count_instructions()


if __name__ == "__main__":
    main()
