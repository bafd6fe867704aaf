"""The built-in scenarios, each as the files that a user would write."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources

from consigne.scenarios.builtin import left_bank, right_bank
from consigne.scenarios.builtin.banks import Files, files_of


@dataclass(frozen=True)
class Builtin:
    summary: str
    files: Callable[[str], Files]  # given its name


def _stored(name: str) -> Files:
    folder = resources.files(__name__)
    return {file: (folder / file).read_text() for file in (f"{name}.toml", f"{name}.inp")}


BUILTINS = {
    "two-banks": Builtin("Two plants, two tanks and one main (thesis V-1.1). Synthetic.", _stored),
    "rive-droite": Builtin(
        "The right bank of the Seine: 5 plants, 2 tanks (V-2-2). Rebuilt from the thesis's deck.",
        lambda name: files_of(name, right_bank.as_built()),
    ),
    "rive-droite-large-tanks": Builtin(
        "The same with tanks of 8,000 and 7,500 m3, and no cost of treatment (V-2-3).",
        lambda name: files_of(name, right_bank.with_tanks({10: 8000, 19: 7500})),
    ),
    "rive-droite-three-tanks": Builtin(
        "The same with tanks of 5,000, 5,500 and 7,000 m3 (V-2-4).",
        lambda name: files_of(name, right_bank.with_tanks({10: 5000, 19: 5500, 21: 7000})),
    ),
    "seine": Builtin(
        "Both banks, joined by a 1.20 m main: 15 plants, 7 tanks, 12 aquifers. Partly synthetic.",
        lambda name: files_of(name, left_bank.joined_to_the_right()),
    ),
}
