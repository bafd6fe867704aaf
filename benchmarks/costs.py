"""The cost that the command reaches on each public problem, by the judge."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.cases import CASES, SHARED
from benchmarks.measure import cost_text, judge, print_header, print_row, solve, warm_up


def measure(name: str, extra: list[str]) -> bool:
    """Print the case's row, and say whether it met its goal."""
    case = CASES[name]
    with tempfile.TemporaryDirectory() as out:
        run = solve(case.network, [*case.terms, *case.method, *extra], Path(out))
        verdict = judge(case.network, Path(out, "schedule.csv"), case.terms)
    result, own = run.result, run.result["baseline"]
    if (
        result["feasible"] != verdict["feasible"]
        or abs(result["cost"] / verdict["cost"] - 1) > 1e-4
    ):
        raise RuntimeError(f"{name}: the judge disagrees with the result: {verdict}")
    print_row(
        (
            name,
            f"{result['method']}, {len(result['subnetworks'])}",
            cost_text(own["cost"], own["feasible"]),
            cost_text(case.goal),
            cost_text(verdict["cost"], verdict["feasible"]),
            cost_text(result["cost_before_polish"]),
            f"{run.seconds:.0f}",
            f"{run.gigabytes:.1f}",
        )
    )
    return verdict["feasible"] and verdict["cost"] <= case.goal


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    parser.add_argument("--case", action="append", choices=CASES, help="Default: all of them.")
    arguments, extra = parser.parse_known_args()
    if not SHARED.is_dir():
        parser.error(f"the public networks and the judge should be in {SHARED}")
    warm_up()
    print_header(
        "Case", "Method, parts", "Own operation", "Goal", "Cost", "Before polish", "s", "GB"
    )
    met = [measure(name, extra) for name in arguments.case or CASES]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
