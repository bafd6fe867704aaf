"""`--never-full`: no tank may rise to its top."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.epanet.violations import Violation
from consigne.hydraulics.system import LEVEL_TOLERANCE, System
from consigne.scenarios.limits.limit import Limit, Starts
from consigne.scenarios.terms import Terms


@dataclass(frozen=True)
class NeverFull(Limit):
    words = "--never-full"
    is_kept_by_set_points = is_kept_by_bound = True

    holds: bool = False

    @classmethod
    def of(cls, system: System, terms: Terms) -> Self:
        return cls(terms.never_full)

    def imposed(self, system: System) -> System:
        return replace(system, never_full=self.holds)

    def in_piece(self, piece: System) -> Self:
        return self

    def breaches(self, system: System, replay: Replay, starts: Starts) -> Iterator[Violation]:
        advice = "If that tank may fill, give --allow-full. If not, try a shorter --step."
        for tank, levels in zip(system.network.tanks.values(), replay.levels.T, strict=False):
            top = tank.max_level - LEVEL_TOLERANCE
            rises = (levels > top) & np.logical_or.accumulate(levels <= top)
            if rises.any():
                time, over = int(replay.times[rises.argmax()]), float(levels[rises].max()) - top
                text = f"tank {tank.id} fills to its top at {system.clock.text(time)}"
                yield Violation("full", tank.id, time, text, over, 1.0, "length", advice)
