"""The whole command in 6 s, against a simulated annealer in 60 s, on one core each."""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.cases import CASES, SHARED, Case
from benchmarks.measure import SEEDS, judged, median_and_worst, print_header, print_row, warm_up

_NAMES = ("van_zyl", "any-town", "Richmond_skeleton", "ctown", "Net3", "Florianopolis")
_OURS = ("--time-limit=6", "--executor=inline")


def annealed(case: Case, seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        paths = (SHARED / "tools" / "annealer.py", case.network, Path(folder, "schedule.csv"))
        command = [sys.executable, *map(str, paths), "--seconds=60", f"--seed={seed}", *case.terms]
        cost = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["cost"]
    return math.inf if cost is None else cost


def race(name: str, seeds: range) -> bool:
    """Print the case's row, and say whether we lead in the median and in the worst."""
    case, ours, theirs, seconds = CASES[name], [], [], []
    for seed in seeds:
        run, cost = judged(case, [*_OURS, f"--seed={seed}"])
        ours.append(cost)
        seconds.append(run.seconds)
        theirs.append(annealed(case, seed))
    ratio = statistics.median(ours) / statistics.median(theirs)
    cells = (*median_and_worst(theirs), *median_and_worst(ours))
    print_row((name, *cells, f"{max(seconds):.1f}", f"{ratio:.3f}" if ratio else ""))
    return ratio <= 1 and max(ours) <= max(theirs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=_NAMES, help="Default: all of them.")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    arguments = parser.parse_args()
    warm_up()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print_header("Case", "Annealer, median", "Worst", "Consigne, median", "Worst", "s", "Ratio")
    leads = [race(name, range(arguments.seeds)) for name in arguments.case or _NAMES]
    return 0 if all(leads) else 1


if __name__ == "__main__":
    sys.exit(main())
