"""Time and memory for a fixed number of iterations, as zones are added."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measure import cost_text, print_header, print_row, solve, warm_up
from benchmarks.plot import time_against
from benchmarks.towns import town

WORK = ("--iterations=4", "--time-limit=3000")
_ZONES = (40, 100, 400)


def _serial_share(timing: dict[str, Any]) -> float:
    """The share of all the work that the command and the coordinator did, with their replays."""
    alone = (each["busy"] for each in timing["workers"] if each["name"] in ("main", "coordinator"))
    return float(sum(alone) / sum(timing["stages"].values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    parser.add_argument("--zones", type=int, action="append", help=f"Default: {_ZONES}.")
    parser.add_argument("--plot", type=Path, help="Write the times to this SVG file.")
    options, extra = parser.parse_known_args()
    warm_up()
    print_header("Zones", "Actors", "s", "GB", "Own operation", "Cost", "Serial share")
    seconds = {}
    for zones in options.zones or _ZONES:
        with tempfile.TemporaryDirectory() as folder:
            (network := Path(folder, "town.inp")).write_text(town(zones))
            run = solve(network, [*WORK, *extra], Path(folder, "out"))
        result, seconds[zones] = run.result, run.seconds
        costs = (cost_text(each["cost"], each["feasible"]) for each in (result["baseline"], result))
        sizes = len(result["subnetworks"]), f"{run.seconds:.0f}", f"{run.gigabytes:.1f}"
        print_row((zones, *sizes, *costs, f"{_serial_share(result['timing']):.0%}"))
    if options.plot:
        options.plot.write_text(time_against(seconds, "zones (grey: in proportion)", power=1))


if __name__ == "__main__":
    main()
