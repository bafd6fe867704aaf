"""When the stop test passes under `--iterations 20`, and what the parts then agree on.

Each run is ended there, since the later iterations cannot change that.
"""

import argparse
import contextlib
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import consigne
from benchmarks.cases import CASES, SHARED
from benchmarks.measure import SEEDS, cost_text, print_header, print_row, warm_up
from hydraulics.runtime.tasks import machine_cores

_TARIFF = {"tariff": SHARED / "networks" / "tariff.csv"}
_CASES: dict[str, tuple[object, dict[str, Any]]] = {
    "Net6": (CASES["Net6"].network, _TARIFF | {"end_level": "own"}),
    "seine": ("seine", {}),
    "seine-jacobi": ("seine", {"scheme": "jacobi"}),
    "Richmond_skeleton": (CASES["Richmond_skeleton"].network, {}),
    "ctown": (CASES["ctown"].network, _TARIFF),
    "Florianopolis": (CASES["Florianopolis"].network, {}),
}
_ITERATIONS = 20


def agreement(name: str, seed: int) -> dict[str, Any] | None:
    """The record of the iteration at which the stop test passed."""
    (network, options), records = _CASES[name], []

    def watch(record: dict[str, Any]) -> None:
        records.append(record)
        if record["converged"]:
            raise StopIteration

    fixed = {"iterations": _ITERATIONS, "executor": "inline", "cores": 1, "time_limit": 3600}
    with contextlib.suppress(StopIteration):
        consigne.solve(network, seed=seed, as_modelled=True, on_iteration=watch, **options | fixed)
    return records[-1] if records[-1]["converged"] else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=_CASES, help="Default: all of them.")
    runs = [(name, k) for name in parser.parse_args().case or _CASES for k in range(SEEDS)]
    warm_up()
    print_header("Case", "Seed", "Converged at", "Proximal weight", "Parts' cost", "Incumbent")
    agreed = []
    with ProcessPoolExecutor(machine_cores()) as pool:
        for run, found in zip(runs, pool.map(agreement, *zip(*runs, strict=True)), strict=True):
            agreed.append(found)
            if not found:
                print_row((*run, "never", "", "", ""))
                continue
            costs = map(cost_text, (found["parts_cost"], found["best_cost"]))
            print_row((*run, found["iteration"], f"{found['proximal']:.2g}", *costs))
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
