"""How long a user waits: for the help, and for the first run's compilation."""

import os
import statistics
import subprocess
import tempfile
import time

from benchmarks.measure import CONSIGNE, SEEDS, print_header, print_row


def seconds(*arguments: str, **environment: str) -> float:
    began = time.monotonic()
    command = [*CONSIGNE, *arguments]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.monotonic() - began


def main() -> None:
    helps, firsts, seconds_after = [], [], []
    for _ in range(SEEDS):
        helps.append(seconds("--help"))
        with tempfile.TemporaryDirectory() as cache:
            firsts.append(seconds("inspect", "two-banks", NUMBA_CACHE_DIR=cache))
            seconds_after.append(seconds("inspect", "two-banks", NUMBA_CACHE_DIR=cache))
    print_header("Command", "Median (s)", "Worst")
    for name, times in (
        ("`consigne --help`", helps),
        ("`consigne inspect two-banks`, which compiles", firsts),
        ("The same again", seconds_after),
    ):
        print_row((name, f"{statistics.median(times):.2f}", f"{max(times):.2f}"))


if __name__ == "__main__":
    main()
