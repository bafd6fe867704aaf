"""The coordination, judged by its own figures: convergence, and the assembled cost."""

import argparse
import math
import statistics
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import consigne
from benchmarks.cases import CASES, SHARED
from benchmarks.measure import SEEDS, cost_text, print_header, print_row, warm_up
from benchmarks.towns import town
from consigne.coordinator.prediction.update_rules import relaxation
from consigne.coordinator.prediction.variables import SweepRecord
from consigne.runtime.tasks import machine_cores
from consigne.subnet_worker.messages import InterfaceVariables

_WORK: dict[str, Any] = {"iterations": 12, "executor": "inline", "cores": 1, "time_limit": 7200}
_TARIFF = {"tariff": SHARED / "networks" / "tariff.csv"}
_WELL = SHARED / "cases" / "short-well" / "short-well.toml"


def negative_prices(history: Sequence[SweepRecord], weight: float) -> InterfaceVariables:
    """An update rule that gets the sign of the price of water wrong."""
    found = relaxation.update(history, weight)
    return replace(found, flow_price=-abs(history[-1].response.flow_price))


# Each network is a name or a file, or the zones and the seed of a generated town.
_CASES: dict[str, tuple[Any, dict[str, Any]]] = {
    "seine": ("seine", {}),
    "seine-jacobi": ("seine", {"scheme": "jacobi"}),
    "seine-no-prices": ("seine", {"no_prices": True}),
    "seine-jacobi-no-prices": ("seine", {"scheme": "jacobi", "no_prices": True}),
    "short-well": (_WELL, {}),
    "short-well-no-prices": (_WELL, {"no_prices": True}),
    "short-well-negative-prices": (_WELL, {"update_rule": negative_prices}),
    "short-well-proximal": (_WELL, {"no_proximal": False}),
    "town-40": ((40, 0), {}),
    "town-40-no-prices": ((40, 0), {"no_prices": True}),
    "other-town-40": ((40, 3), {}),
    "other-town-40-no-prices": ((40, 3), {"no_prices": True}),
    "ctown": (CASES["ctown"].network, _TARIFF),
    "ctown-no-prices": (CASES["ctown"].network, _TARIFF | {"no_prices": True}),
    "ctown-proximal": (CASES["ctown"].network, _TARIFF | {"no_proximal": False}),
    "ctown-hybrid": (CASES["ctown"].network, _TARIFF | {"method": "hybrid"}),
    "Net6": (CASES["Net6"].network, _TARIFF | {"end_level": "own"}),
    "town-160": ((160, 0), {}),
}


def solved(name: str, seed: int) -> dict[str, Any]:
    network, options = _CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(network, tuple):
            text, network = town(*network), Path(folder, "town.inp")
            network.write_text(text)
        return consigne.solve(network, seed=seed, as_modelled=True, **_WORK | options).to_dict()


def _median(values: Sequence[float | None]) -> float:
    return statistics.median(math.inf if each is None else each for each in values)


def print_case(name: str, results: Sequence[dict[str, Any]]) -> None:
    lasts = [each["iterations"][-1] for each in results]
    assembled, dual, flow, price = (
        _median([last[key] for last in lasts])
        for key in ("assembled_cost", "dual_value", "flow_mismatch", "price_mismatch")
    )
    final = _median([each["cost"] if each["feasible"] else None for each in results])
    converged = ", ".join(str(each["converged_at"] or "no") for each in results)
    costs = map(cost_text, (dual, assembled, final))
    excess = f"{assembled / final - 1:+.1%}"
    print_row((name, converged, f"{flow:.0%}", f"{price:.0%}", *costs, excess))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=_CASES, help="Default: all of them.")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    options = parser.parse_args()
    warm_up()
    print_header(
        *("Case", "Converged at", "Flow mismatch", "Price mismatch", "Dual value"),
        *("Assembled cost", "Final cost", "Assembled, over final"),
    )
    with ProcessPoolExecutor(machine_cores()) as pool:
        runs = {
            name: [pool.submit(solved, name, seed) for seed in range(options.seeds)]
            for name in options.case or _CASES
        }
        for name, seeds in runs.items():
            print_case(name, [each.result() for each in seeds])


if __name__ == "__main__":
    main()
