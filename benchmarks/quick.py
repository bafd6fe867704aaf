"""The yardstick for a change to the method: fixed work on networks of different kinds.

Fixed work gives the same schedule on every run, so a change of cost is the code's doing. Each run
is inline and keeps to one core, and as many go at once as there are cores.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.cases import CASES, SHARED
from benchmarks.measure import SEEDS, cost_text, print_header, print_row, warm_up
from benchmarks.towns import town

_PUBLIC = {  # a case of `benchmarks.cases`, and its iterations
    "van_zyl-3-starts": 8,
    "any-town": 8,
    "Richmond_skeleton": 6,
    "ctown": 6,
    "Florianopolis": 4,
}
_TOWNS = {  # the arguments of `town`, and the iterations
    "town-6": ({"zones": 6, "seed": 61, "prvs": True, "minutes": 30}, 6),
    "town-14": ({"zones": 14, "seed": 62}, 4),
}
_SEINE_ITERATIONS = 5


@dataclass(frozen=True)
class Measured:
    """A value for each seed. The cost of an infeasible schedule is infinite."""

    costs: list[float]
    unpolished: list[float]
    seconds: list[float]

    @property
    def median(self) -> float:
        return statistics.median(self.costs)

    @property
    def spread(self) -> float:
        return max(self.costs) - min(self.costs)


def problems(folder: Path) -> dict[str, list[str]]:
    """The arguments of `consigne solve` for each problem. The towns are written in the folder."""
    found = {
        name: [str(CASES[name].network), *CASES[name].terms, f"--iterations={iterations}"]
        for name, iterations in _PUBLIC.items()
    }
    found["seine"] = ["seine", f"--iterations={_SEINE_ITERATIONS}"]
    for name, (arguments, iterations) in _TOWNS.items():
        (path := folder / f"{name}.inp").write_text(town(**arguments))  # type: ignore[arg-type]
        found[name] = [str(path), f"--iterations={iterations}"]
    return found


def run(arguments: Sequence[str], changes: Sequence[str] = ()) -> tuple[float, float, float]:
    """The cost, the cost before the local search, and the seconds of the whole command."""
    with tempfile.TemporaryDirectory() as out:
        fixed = [
            "--as-modelled",
            "--executor=inline",
            "--cores=1",
            "--time-limit=3600",
            f"--out={out}",
        ]
        done = subprocess.run(
            [sys.executable, "-m", "benchmarks.retuned", *changes, "solve", *arguments, *fixed],
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode not in (0, 1):
            raise RuntimeError(f"solve {' '.join(arguments)} failed:\n{done.stderr}")
        result = json.loads(Path(out, "result.json").read_text())
    cost = result["cost"] if result["feasible"] else math.inf
    return cost, result["cost_before_polish"] or math.inf, result["seconds"]


def print_comparison(name: str, new: Measured, old: Measured | None) -> bool:
    """Say whether the median is within the spread between seeds of the earlier one, or better."""
    cells = [
        name,
        cost_text(new.median),
        f"{new.spread / new.median:.2%}",
        cost_text(statistics.median(new.unpolished)),
        f"{statistics.median(new.seconds):.1f}",
    ]
    if not old:
        print_row(cells)
        return True
    holds = math.isfinite(new.median) and new.median <= old.median + old.spread + 0.005
    change = f"{new.median / old.median - 1:+.2%}" + ("" if holds else ", worse")
    time = f"x{sum(new.seconds) / sum(old.seconds):.2f}"
    print_row([*cells, change, f"{old.spread / old.median:.2%}", time])
    return holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `solve`.")
    parser.add_argument("--case", action="append", help="Default: all of them.")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--save", type=Path, help="Keep the figures in this JSON file.")
    parser.add_argument("--against", type=Path, help="Compare with figures that were kept.")
    parser.add_argument(
        "--set", action="append", default=[], metavar="STAGE.FIELD=VALUE", help="Retune a constant."
    )
    options, extra = parser.parse_known_args()
    if not SHARED.is_dir():
        parser.error(f"the public networks should be in {SHARED}")
    kept = json.loads(options.against.read_text()) if options.against else {}
    warm_up()
    compared = ("Change", "Earlier spread", "Time") * bool(kept)
    print_header("Case", "Median", "Spread", "Before local search", "s", *compared)
    figures, holds = {}, True
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = {
            name: [
                pool.submit(run, [*given, f"--seed={k}", *extra], options.set)
                for k in range(options.seeds)
            ]
            for name, given in problems(Path(folder)).items()
            if name in (options.case or [name])
        }
        for name, seeds in runs.items():
            new = Measured(*map(list, zip(*(each.result() for each in seeds), strict=True)))
            holds &= print_comparison(name, new, Measured(**kept[name]) if name in kept else None)
            figures[name] = asdict(new)
    if options.save:
        options.save.write_text(json.dumps(figures, indent=1))
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
