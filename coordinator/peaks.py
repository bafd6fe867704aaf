"""A demand charge, which falls on the whole network's peak and so on no one part or step.

Under a given peak the problem separates again: each part may draw what the others leave of it, and
pays the charge on any excess. The iterations try peaks about that of the best schedule.
"""

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.recording import Replay
from hydraulics.system import System
from partitioning.parts import Partition

_TRIES = (0.97, 0.7, 1.005, 0.85, 0.5, 0.97, 1.2, 0.92, 1.005, 0.78, 1.07, 1.6)  # of the best's
_WEIGHT = 0.5  # of a new schedule, in the prediction of each part's power


class Peaks:
    def __init__(self, system: System, partition: Partition) -> None:
        self._system, self._tries, self.target = system, 0, np.inf
        pumps = (part.problem.system.network.pumps for part in partition.parts)
        self._members = np.array([[name in own for name in system.network.pumps] for own in pumps])
        self._predicted: Floats | None = None

    def drawn(self, run: Replay) -> Floats:
        """(parts, steps): the most kW of each."""
        return run.step_peaks(run.power @ self._members.T, self._system.clock).T

    def headroom(self, part: int, drawn: Floats | None = None) -> Floats | None:
        """The kW that it may draw at each step for nothing, beside these or the predicted ones."""
        drawn = self._predicted if drawn is None else drawn
        if drawn is None or self.target == np.inf:
            return None
        return np.maximum(self.target - drawn.sum(axis=0) + drawn[part], 0)

    def learn(self, latest: Replay, best: Replay) -> None:
        if not self._system.demand_charge or best.faults:
            return
        drawn = self.drawn(best if latest.faults else latest)
        before = drawn if self._predicted is None else self._predicted
        self._predicted = before + _WEIGHT * (drawn - before)
        self.target = max(best.peak * _TRIES[self._tries % len(_TRIES)], self._system.paid_peak)
        self._tries += 1
