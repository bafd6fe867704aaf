"""What a safe plan costs, and how often it starts its pumps, by the judge."""

import argparse
import itertools
import sys

from benchmarks.cases import SAFE, SHARED
from benchmarks.measure import cost_text, judged, print_header, print_row, warm_up


def measure(name: str, seeds: int, extra: list[str]) -> bool:
    """Print the case's row, and say whether every seed met both of its goals."""
    case, most_starts = SAFE[name]
    done = [judged(case, [f"--seed={seed}", *extra]) for seed in range(seeds)]
    costs = [cost for _, cost in done]
    starts = [sum(map(_starts, run.result["schedule"].values())) for run, _ in done]
    print_row(
        (
            name,
            cost_text(case.goal),
            " / ".join(map(cost_text, costs)),
            most_starts,
            " / ".join(map(str, starts)),
            f"{max(run.seconds for run, _ in done):.0f}",
        )
    )
    return max(costs) <= case.goal and max(starts) <= most_starts


def _starts(column: list[float]) -> int:
    return sum(before == 0 < value for before, value in itertools.pairwise(column))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    parser.add_argument("--case", action="append", choices=SAFE, help="Default: all of them.")
    parser.add_argument("--seeds", type=int, default=3)
    arguments, extra = parser.parse_known_args()
    if not SHARED.is_dir():
        parser.error(f"the public networks and the judge should be in {SHARED}")
    warm_up()
    print_header("Case", "Goal", "Cost, by seed", "Most starts", "Starts, by seed", "s")
    met = [measure(name, arguments.seeds, extra) for name in arguments.case or SAFE]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
