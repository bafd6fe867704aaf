"""Sharing a demand charge, which falls on the whole network's peak and so on no one part or step.

Under a given peak the problem separates again: each part may draw what the others leave of it, and
pays the charge on any excess. The iterations try peaks about the incumbent's.
"""

from dataclasses import dataclass

import numpy as np

from consigne.coordinator.prediction.tuning import TUNING
from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.system import System
from consigne.partitioning.parts import Partition
from consigne.runtime.arrays import Floats


@dataclass(frozen=True)
class SharedPeak:
    target: float = np.inf  # kW
    predicted: Floats | None = None  # (parts, steps): the most kW of each
    tries: int = 0

    def headroom(self, part: int) -> Floats | None:
        """Return the kW that a part may draw at each step without charge."""
        if self.predicted is None:
            return None
        return np.maximum(self.target - self.predicted.sum(axis=0) + self.predicted[part], 0)

    def for_window(
        self, system: System, run: Replay, pumps: list[int], share: float
    ) -> tuple[Floats | None, Floats | None]:
        """Return the kW that a window counts for the rest of the network, and its own headroom.

        Windows search at the same time, so each has only its `share` of any room under the peak.
        `run` is the last replay, and `pumps` are the window's among its columns.
        """
        if not system.demand_charge:
            return None, None
        powers = np.column_stack([run.power.sum(axis=1), run.power[:, pumps].sum(axis=1)])
        total, own = run.step_peaks(powers, system.clock).T
        others = total - own + (1 - share) * (max(run.peak, system.paid_peak) - total)
        return others, own + share * (self.target - total)

    def after(self, system: System, pieces: Partition, last: Replay, best: Replay) -> "SharedPeak":
        """Return the next peak to try, from the replays of the last schedule and the incumbent."""
        if not system.demand_charge or best.faults:
            return self
        owned = (part.problem.system.network.pumps for part in pieces.parts)
        members = np.array([[name in own for name in system.network.pumps] for own in owned])
        run = best if last.faults else last
        drawn = run.step_peaks(run.power @ members.T, system.clock).T
        before = drawn if self.predicted is None else self.predicted
        ratio = TUNING.peak_ratios[self.tries % len(TUNING.peak_ratios)]
        predicted = before + TUNING.power_weight * (drawn - before)
        return SharedPeak(max(best.peak * ratio, system.paid_peak), predicted, self.tries + 1)
