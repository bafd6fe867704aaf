"""Measure the gap that `--bound` leaves on each public problem, with the cost by the judge."""

import argparse
import sys

from benchmarks.cases import CASES, KY12, POORMOND, SHARED
from benchmarks.measure import cost_text, judged, print_header, print_row, warm_up

_GAPS = {"van_zyl": 0.02, "Net3": 0.08, "Richmond_skeleton": 0.08, "ctown": 0.10}  # at most
_THEIR_BOUNDS = dict(zip(POORMOND, (108.89, 111.15, 122.90, 136.00, 92.48), strict=True))
_NEAR = 0.98  # of their bound
_REPORTED = (
    *("van_zyl-never-full", "Net1", "any-town", "ky4", "ky12"),
    *("Florianopolis", "Richmond_standard", "Net6"),
)
_KNOWN = CASES | POORMOND | {"ky12": KY12}
_CASES = {name: _KNOWN[name] for name in (*_GAPS, *POORMOND, *_REPORTED)}


def measure(name: str, extra: list[str]) -> bool:
    """Print the case's row, and say whether it met its goals."""
    case, theirs = _CASES[name], _THEIR_BOUNDS.get(name)
    run, cost = judged(case, ["--bound", f"--time-limit={90 if theirs else 60}", *extra])
    bound = run.result["lower_bound"]
    gap = "" if bound["gap"] is None else f"{bound['gap']:.2%}"
    if gap and not bound["proved"]:
        gap += ", not proved"
    print_row(
        (
            name,
            cost_text(cost),
            "none" if bound["cost"] is None else cost_text(bound["cost"]),
            "optimal" if bound["optimal"] else gap,
            cost_text(case.goal) if theirs else "",
            cost_text(theirs) if theirs else "",
            f"{run.seconds:.0f}",
        )
    )
    if theirs:
        return bool(round(cost, 2) <= case.goal and (bound["cost"] or 0) >= _NEAR * theirs)
    return name not in _GAPS or (bool(gap) and bound["gap"] <= _GAPS[name])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    parser.add_argument("--case", action="append", choices=_CASES, help="Default: all of them.")
    arguments, extra = parser.parse_known_args()
    if not SHARED.is_dir():
        parser.error(f"the public networks and the judge should be in {SHARED}")
    warm_up()
    print_header("Case", "Cost", "Bound", "Gap", "Published cost", "Published bound", "s")
    met = [measure(name, extra) for name in arguments.case or _CASES]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
