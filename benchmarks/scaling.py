"""Time and memory for a fixed number of iterations, as zones and hours are added."""

import argparse
import re
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measure import cost_text, print_header, print_row, solve, warm_up
from benchmarks.towns import town

_SIZES = ((4, 24), (16, 24), (40, 24), (160, 24), (4, 240), (16, 240))  # (zones, hours)
_SHARES = "Messages", "Command and coordinator", "Searches"
_OPTIONS = ("--iterations=3", "--time-limit=3000", "--min-pressure=20m")


def _shares(timing: dict[str, Any]) -> list[str]:
    """As percentages of all the work. The command and the coordinator each work alone."""
    total, workers = sum(timing["stages"].values()), timing["workers"]
    alone = sum(each["busy"] for each in workers if each["name"] in ("main", "coordinator"))
    searches = sum(each["busy"] for each in workers if re.fullmatch(r"search \d+", each["name"]))
    return [f"{x / total:.0%}" for x in (timing["stages"].get("messages", 0), alone, searches)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    parser.add_argument("--zones", type=int, action="append", help="only these, over one day")
    options, extra = parser.parse_known_args()
    sizes = [(zones, 24) for zones in options.zones] if options.zones else _SIZES
    warm_up()
    print_header(
        "Zones", "Hours", "Size", "s", "Time", "GB", "Memory", "Own operation", "Cost", *_SHARES
    )
    first = None
    for zones, hours in sizes:
        with tempfile.TemporaryDirectory() as folder:
            (network := Path(folder, "town.inp")).write_text(town(zones))
            run = solve(network, [*_OPTIONS, f"--hours={hours}", *extra], Path(folder, "out"))
        first, own = first or run, run.result["baseline"]
        print_row(
            (
                zones,
                hours,
                f"x{zones * hours / (sizes[0][0] * sizes[0][1]):g}",
                f"{run.seconds:.0f}",
                f"x{run.seconds / first.seconds:.1f}",
                f"{run.gigabytes:.2f}",
                f"x{run.gigabytes / first.gigabytes:.1f}",
                cost_text(own["cost"], own["feasible"]),
                cost_text(run.result["cost"], run.result["feasible"]),
                *_shares(run.result["timing"]),
            )
        )


if __name__ == "__main__":
    main()
