"""The cost that the command reaches on each public problem, by the judge."""

import argparse
import statistics
import sys

from benchmarks.cases import CASES, RECORDS, SHARED
from benchmarks.measure import (
    SEEDS,
    cost_text,
    judged,
    median_and_worst,
    print_header,
    print_row,
    warm_up,
)


def measure(name: str, seeds: int, extra: list[str]) -> bool:
    """Print the case's row, and say whether every seed met its goal."""
    case = CASES[name]
    done = [judged(case, [f"--seed={seed}", *extra], memory=not seed) for seed in range(seeds)]
    first, costs = done[0][0], [cost for _, cost in done]
    own, middle = first.result["baseline"], sorted(done, key=lambda each: each[1])[seeds // 2][0]
    median, worst = median_and_worst(costs)
    print_row(
        (
            name,
            f"{first.result['method']}, {len(first.result['subnetworks'])}",
            cost_text(own["cost"], own["feasible"]),
            cost_text(case.goal),
            median,
            worst if seeds > 1 else "",
            cost_text(middle.result["cost_before_polish"]),
            f"{statistics.median(run.seconds for run, _ in done):.0f}",
            f"{first.gigabytes:.1f}",
        )
    )
    return round(max(costs), 2) <= case.goal


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    parser.add_argument("--case", action="append", choices=CASES, help="Default: all of them.")
    parser.add_argument("--seeds", type=int, help=f"Default: {SEEDS} for a record, otherwise 1.")
    arguments, extra = parser.parse_known_args()
    if not SHARED.is_dir():
        parser.error(f"the public networks and the judge should be in {SHARED}")
    warm_up()
    print_header(
        *("Case", "Method, parts", "Own operation", "Goal"),
        *("Median", "Worst", "Before polish", "s", "GB"),
    )
    met = [
        measure(name, arguments.seeds or (SEEDS if name in RECORDS else 1), extra)
        for name in arguments.case or CASES
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
