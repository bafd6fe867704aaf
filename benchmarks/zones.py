"""What cutting buys over one grid DP of the whole network, as zones are added."""

import argparse
import itertools
import math
import statistics
import tempfile
from pathlib import Path

from benchmarks.measure import SEEDS, Run, median_and_worst, print_header, print_row, solve, warm_up
from benchmarks.towns import town
from consigne import InputError
from consigne.preparation import decomposition_of, read_input

_ZONES = (2, 3, 4, 8)
_METHODS = ("whole", "decomposition")
_OPTIONS = ("--time-limit=10", "--executor=inline", "--min-pressure=20m")
_NEAR = 1.01  # times the cheapest schedule of any run


def _runs(network: Path, method: str) -> list[Run]:
    """None, if the method cannot hold the network."""
    try:
        decomposition_of(read_input(network, {"method": method}))
    except InputError:
        return []
    options = ([*_OPTIONS, f"--method={method}", f"--seed={seed}"] for seed in range(SEEDS))
    return [solve(network, each, network.parent / "out", memory=False) for each in options]


def _cost(run: Run) -> float:
    return run.result["cost"] if run.result["feasible"] else math.inf


def _seconds_to(cost: float, run: Run) -> float:
    """Of iterations, so without the start-up or the polish."""
    iterations = run.result["iterations"]
    clock = itertools.accumulate(each["seconds"] for each in iterations)
    bests = (each["best_cost"] or math.inf for each in iterations)
    return next((now for now, best in zip(clock, bests, strict=True) if best <= cost), math.inf)


def compare(zones: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (network := Path(folder, "town.inp")).write_text(town(zones))
        methods = [_runs(network, method) for method in _METHODS]
    near, cells = _NEAR * min(map(_cost, itertools.chain(*methods))), []
    for runs in methods:
        if not runs:
            cells += ["refused", "", ""]
            continue
        seconds = statistics.median(_seconds_to(near, run) for run in runs)
        cells += median_and_worst(list(map(_cost, runs)))
        cells.append("never" if seconds == math.inf else f"{seconds:.1f}")
    print_row((zones, len(methods[-1][0].result["tanks"]), *cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zones", type=int, action="append", help=f"Default: {_ZONES}.")
    chosen = parser.parse_args().zones or _ZONES
    warm_up()
    titles = ((f"`{method}`, median", "Worst", "s to 1 %") for method in _METHODS)
    print_header("Zones", "Tanks", *itertools.chain(*titles))
    for zones in chosen:
        compare(zones)


if __name__ == "__main__":
    main()
