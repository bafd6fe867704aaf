"""Time and memory for a fixed number of iterations, as zones and hours are added."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import cost_text, print_header, print_row, solve, warm_up
from benchmarks.towns import town

_SIZES = ((4, 24), (16, 24), (40, 24), (4, 240), (16, 240))  # (zones, hours)
_OPTIONS = ("--iterations=3", "--time-limit=3000", "--min-pressure=20m")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    _, extra = parser.parse_known_args()
    warm_up()
    print_header("Zones", "Hours", "Size", "s", "Time", "GB", "Memory", "Own operation", "Cost")
    first = None
    for zones, hours in _SIZES:
        with tempfile.TemporaryDirectory() as folder:
            (network := Path(folder, "town.inp")).write_text(town(zones))
            run = solve(network, [*_OPTIONS, f"--hours={hours}", *extra], Path(folder, "out"))
        first, own = first or run, run.result["baseline"]
        print_row(
            (
                zones,
                hours,
                f"x{zones * hours / (_SIZES[0][0] * _SIZES[0][1]):g}",
                f"{run.seconds:.0f}",
                f"x{run.seconds / first.seconds:.1f}",
                f"{run.gigabytes:.2f}",
                f"x{run.gigabytes / first.gigabytes:.1f}",
                cost_text(own["cost"], own["feasible"]),
                cost_text(run.result["cost"], run.result["feasible"]),
            )
        )


if __name__ == "__main__":
    main()
