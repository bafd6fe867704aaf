"""What each layer of the method earns: the same fixed work, with one layer taken away."""

import argparse
import math
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.measure import SEEDS, print_header, print_row, warm_up
from benchmarks.quick import problems, run
from hydraulics.runtime.tasks import machine_cores

_CASES = ("Richmond_skeleton", "ctown", "town-6", "town-14")
_VARIANTS = ("--no-polish", "--no-repair", "--no-prices", "--no-coordination")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--case", action="append", help=f"Default: {', '.join(_CASES)}.")
    options = parser.parse_args()
    warm_up()
    print_header("Before the polish", "The whole method", "Spread", *_VARIANTS[1:])
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(machine_cores()) as pool:
        for name in options.case or _CASES:
            given = [*problems(Path(folder))[name], _VARIANTS[0]]
            runs = [
                [pool.submit(run, [*given, flag, f"--seed={k}"]) for k in range(options.seeds)]
                for flag in _VARIANTS
            ]
            whole, *others = ([each.result()[0] for each in seeds] for seeds in runs)
            median = statistics.median(whole)
            changes = (statistics.median(costs) / median - 1 for costs in others)
            cells = (f"{x:+.2%}" if math.isfinite(x) else "none feasible" for x in changes)
            print_row((name, f"{median:,.2f}", f"{(max(whole) - min(whole)) / median:.2%}", *cells))


if __name__ == "__main__":
    main()
