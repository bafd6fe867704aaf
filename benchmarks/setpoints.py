"""Measure set-points on the public networks, by an independent replay of four weeks a seed."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.cases import SHARED
from benchmarks.measure import CONSIGNE, SEEDS, cost_text, print_header, print_row, warm_up
from consigne.runtime.tasks import machine_cores

_TARIFF = (f"--tariff={SHARED / 'networks' / 'tariff.csv'}",)
_CASES = {  # the options that the judge takes too, and the time limit
    "van_zyl": ((), 100),
    "Net3": (_TARIFF, 100),
    "Richmond_skeleton": ((), 100),
    "ctown": (_TARIFF, 100),
    "ky4": (_TARIFF, 100),
    "Net6": (_TARIFF, 600),
}


def _weeks(arguments: list[object]) -> dict[str, Any]:
    command = [sys.executable, SHARED / "tools" / "weeks.py", *arguments]
    return json.loads(subprocess.check_output(list(map(str, command))))


def measure(name: str, seeds: int) -> None:
    network, (terms, seconds) = SHARED / "networks" / f"{name}.inp", _CASES[name]
    with tempfile.TemporaryDirectory() as out, ThreadPoolExecutor(machine_cores()) as pool:
        command = [*CONSIGNE, "setpoints", str(network), *terms, f"--time-limit={seconds}"]
        subprocess.run([*command, f"--out={out}"], capture_output=True, check=False)
        result = json.loads(Path(out, "result.json").read_text())
        runs = [[network, f"{out}/setpoints.csv", *terms, f"--seed={k}"] for k in range(seeds)]
        *tables, rules = pool.map(_weeks, [*runs, [f"{out}/setpoints.inp", *terms]])
    print_row(
        (
            name,
            cost_text(statistics.median(each["cost_per_day"] for each in tables)),
            cost_text(max(each["cost_per_day"] for each in tables)),
            ", ".join(str(each["days_at_fault"]) for each in tables),
            max(each["most_starts_per_day"] for each in tables),
            f"{rules['cost_per_day'] / tables[0]['cost_per_day'] - 1:+.2%}",
            f"{result['seconds']:.0f}",
        )
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=_CASES, help="Default: all of them.")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    options = parser.parse_args()
    warm_up()
    print_header("Network", "Median", "Worst", "Days at fault", "Most starts", "As rules", "s")
    for name in options.case or _CASES:
        measure(name, options.seeds)


if __name__ == "__main__":
    main()
