"""Networks too large for one search: a town of 160 zones, and regions of real towns."""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.cases import CASES, SHARED
from benchmarks.measure import SEEDS, cost_text, judge, print_header, print_row, solve, warm_up
from benchmarks.towns import town


@dataclass(frozen=True)
class Large:
    count: int  # of zones, or of copies
    seconds: int
    goal: float  # as modelled
    copied: str | None = None  # a case of `benchmarks.cases`; with none, it is a generated town

    def written(self, folder: Path) -> Path:
        if not self.copied:
            (path := folder / "town.inp").write_text(town(self.count))
            return path
        words = (
            SHARED / "tools" / "region.py",
            "make",
            CASES[self.copied].network,
            self.count,
            folder,
        )
        subprocess.run([sys.executable, *map(str, words)], check=True)
        return folder / "region.inp"


_LARGE = {
    "160-zones": Large(160, 120, 32_000),
    "four-Net6": Large(4, 180, 24_800, "Net6"),
    "eight-ctowns": Large(8, 60, 4_565, "ctown"),
}


def measure(name: str, seeds: int, safe: bool) -> bool:
    """Print the case's row. Say whether each seed was feasible and, as modelled, met the goal."""
    case, costs, seconds = _LARGE[name], [], []
    terms = CASES[case.copied].terms if case.copied else ()
    with tempfile.TemporaryDirectory() as folder:
        network, out = case.written(Path(folder)), Path(folder, "out")
        for seed in range(seeds):
            options = [*terms, f"--time-limit={case.seconds}", f"--seed={seed}"]
            run = solve(network, options, out, memory=False, safe=safe)
            verdict = judge(network, out / "schedule.csv", [*terms, "--safe"] if safe else terms)
            costs.append((verdict["cost"], verdict["feasible"]))
            seconds.append(run.seconds)
    held, own = run.result["subnetworks"], run.result["baseline"]
    parts = f"{sum(len(each['parts']) for each in held)} in {len(held)}"
    found = " / ".join(cost_text(*each) for each in costs)
    print_row((name, parts, cost_text(own["cost"]), found, f"{max(seconds):.0f}"))
    return all(feasible and (safe or cost <= case.goal) for cost, feasible in costs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=_LARGE, help="Default: all of them.")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--safe", action="store_true", help="By the default rules.")
    options = parser.parse_args()
    if not SHARED.is_dir():
        parser.error(f"the public networks and the judge should be in {SHARED}")
    warm_up()
    print_header("Case", "Parts, in sub-networks", "Own operation", "Cost, by seed", "s")
    met = [measure(name, options.seeds, options.safe) for name in options.case or _LARGE]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
