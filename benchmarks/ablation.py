"""What each layer of the method earns: the same fixed work, with one layer taken away."""

import argparse
import math
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.measure import print_header, print_row, warm_up
from benchmarks.quick import problems, run
from benchmarks.towns import WELL, town
from consigne.runtime.tasks import machine_cores

_CASES = ("Richmond_skeleton", "ctown", "Florianopolis", "seine", "own-tariffs", "short-well")
_WITHOUT = ("--no-repair", "--no-prices", "--no-coordination")
_SEEDS = 5
# The well's water is far cheaper than the river's, but it lasts for only eight hours a day.
_SHORT_WELL = f"""network = "short-well.inp"
treatment = {{ river = 0.1 }}
aquifers.chalk = {{ sources = ["{WELL}"], volume = 4000, recharge = 15, end_volume = 4000 }}
"""


def _priced_problems(folder: Path) -> dict[str, list[str]]:
    """Towns in which theory says that the parts need each other's prices."""
    (tariffs := folder / "own-tariffs.inp").write_text(town(5, seed=63, own_tariffs=True))
    (folder / "short-well.inp").write_text(town(5, seed=64, well=True))
    (well := folder / "short-well.toml").write_text(_SHORT_WELL)
    return {path.stem: [str(path), "--iterations=6"] for path in (tariffs, well)}


def _change(costs: list[float], reference: float) -> str:
    change, failed = statistics.median(costs) / reference - 1, costs.count(math.inf)
    if not math.isfinite(change):
        return f"{failed} infeasible"
    return f"{change:+.2%} ({failed} infeasible)" if failed else f"{change:+.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=_SEEDS)
    parser.add_argument("--case", action="append", help=f"Default: {', '.join(_CASES)}.")
    options = parser.parse_args()
    warm_up()
    print_header("Case", "Before the polish", "Spread", "Polished", *_WITHOUT)
    variants = [[], *([flag, "--no-polish"] for flag in _WITHOUT)]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(machine_cores()) as pool:
        given = problems(Path(folder)) | _priced_problems(Path(folder))
        runs = {
            name: [
                [
                    pool.submit(run, [*given[name], *flags, f"--seed={k}"])
                    for k in range(options.seeds)
                ]
                for flags in variants
            ]
            for name in options.case or _CASES
        }
        for name, rows in runs.items():
            polished = [each.result()[0] for each in rows[0]]
            whole, *others = ([each.result()[1] for each in seeds] for seeds in rows)
            median = statistics.median(whole)
            cells = (_change(costs, median) for costs in (polished, *others))
            print_row((name, f"{median:,.2f}", f"{(max(whole) - min(whole)) / median:.2%}", *cells))


if __name__ == "__main__":
    main()
