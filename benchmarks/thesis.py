"""The experiments of Joalland's chapter V, and the analysis of his III-4, repeated."""

import re
import statistics
import tempfile
from pathlib import Path
from typing import Any

import consigne
from benchmarks.measure import cost_text, print_header, print_row
from consigne.partitioning.assembly import contraction_ratio
from consigne.preparation import decomposition_of, read_input
from consigne.scenarios.files import find_scenario
from consigne.studies.comparison import observed_ratio
from consigne.studies.variants import PLAIN

_WORK: dict[str, Any] = {"iterations": 20, "effort": 0.2, "executor": "inline", "time_limit": 3600}
_SCHEMES = ("gauss-seidel", "jacobi")
_SEEDS = range(3)


def two_banks(main: int = 200, second_main: bool = False, left_tank: bool = True) -> str:
    """The built-in network, with a main of so many millimetres."""
    text = re.sub(
        r"(\n main .* )200 ", rf"\g<1>{main} ", find_scenario("two-banks").network.read_text()
    )
    if second_main:
        text = text.replace("\n main ", "\n upper right-hill left-hill 3000 200 120\n main ")
    return text if left_tank else re.sub(r".*left-tank.*\n", "", text)


def _solved(given: Path | str, **options: Any) -> dict[str, Any]:
    chosen: dict[str, Any] = _WORK | {"min_pressure": "25m", "no_polish": True} | options
    return consigne.solve(given, as_modelled=True, **chosen).to_dict()


def _coordination(network: Path) -> None:
    print_header(
        *("Network", "Agreed at: Gauss-Seidel", "Jacobi"),
        *("Assembled cost: Gauss-Seidel", "Jacobi", "Dearest of the six", "Uncut DP"),
    )
    cases = {f"V-1.1, main of {size} mm": two_banks(size) for size in (100, 200, 300, 500)}
    cases["V-1.1, no left tank"] = two_banks(left_tank=False)
    cases["V-1.2, two mains"] = two_banks(second_main=True)
    for name, text in cases.items():
        network.write_text(text)
        cuts = [link for link in ("main", "upper") if f"\n {link} " in text]
        runs = [[_solved(network, cut=cuts, scheme=s, seed=k) for k in _SEEDS] for s in _SCHEMES]
        agreed = (", ".join(str(run["converged_at"] or "no") for run in row) for row in runs)
        dearest = max(run["cost_before_polish"] for row in runs for run in row)
        whole = _solved(network, method="whole", iterations=5)["cost_before_polish"]
        assembled = (
            cost_text(statistics.median(run["coordination"]["assembled_cost"] for run in row))
            for row in runs
        )
        print_row((name, *agreed, *assembled, cost_text(dearest), cost_text(whole)))


def _sides(network: Path) -> None:
    print_header(
        "Main",
        "Pressure from",
        "Predicted ratio",
        "Observed",
        "Head mismatch by iteration, m",
        "Default iteration agreed at",
    )
    for size in (200, 500):
        network.write_text(two_banks(size))
        for node in ("right-quay", "left-quay"):
            side = {"cut": "main", "pressure_from": f"main={node}"}
            source = read_input(network, side)
            ratio = contraction_ratio(decomposition_of(source).partition)
            records = _solved(network, **side | PLAIN | {"iterations": 5})["iterations"]
            heads = [each["head_mismatch"] for each in records if not each["anchored"]]
            shown = ", ".join(f"{head:.2f}" for head in heads)
            agreed = _solved(network, **side)["converged_at"] or "no"
            print_row(
                (f"{size} mm", node, f"{ratio:.2f}", f"{observed_ratio(heads):.2f}", shown, agreed)
            )


def _aggregation(network: Path) -> None:
    print_header(
        "Case",
        "Own operation",
        "The thesis's form, by iteration",
        "Its best",
        "Default aggregation",
        "Grid DP",
    )
    network.write_text(two_banks(left_tank=False))
    cases: dict[str, Path | str] = {
        "V-2-1": network,
        "V-2-2": "rive-droite",
        "V-2-3": "rive-droite-large-tanks",
        "V-2-4": "rive-droite-three-tanks",
    }
    for name, given in cases.items():
        thesis, default, grid = (
            _solved(given, iterations=8, **options)
            for options in (
                {"method": "aggregation", "thesis_aggregation": True},
                {"method": "aggregation"},
                {"method": "auto", "parts": 1},
            )
        )
        steps = " ".join(
            f"{each['cost']:.0f}" + ("" if each["feasible"] else "*")
            for each in thesis["iterations"]
        )
        bests = (cost_text(each["cost_before_polish"]) for each in (thesis, default, grid))
        own = thesis["baseline"]
        print_row((name, cost_text(own["cost"], own["feasible"]), steps, *bests))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for experiment in (_coordination, _sides, _aggregation):
            experiment(Path(folder, "banks.inp"))
            print()


if __name__ == "__main__":
    main()
