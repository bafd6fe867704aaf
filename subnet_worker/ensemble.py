"""A robust problem: each control is tried at the file's step, at a fine one, and at more demand."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.stepping import Boundary, Outcome, Stepper
from subnet_worker.local import LocalProblem


@dataclass(frozen=True)
class Ensemble(LocalProblem):
    """A row of levels holds the lesser of the first two of those three, and then each of them."""

    fine: Stepper
    thirsty: Stepper

    @property
    def start_levels(self) -> Floats:
        return np.tile(self.stepper.system.start_levels, 4)

    @property
    def effort(self) -> float:
        # Each short step starts from the last one's flows, and takes fewer trials.
        return self.stepper.effort + self.thirsty.effort + self.fine.effort / 2

    def step(
        self, step: int, levels: Floats, controls: Ints, boundary: Boundary | None = None
    ) -> tuple[Outcome, Floats]:
        (_, usual, fine, thirsty), values = np.hsplit(levels, 4), self.fleet.values(controls)
        outcome, costs = super().step(step, usual, controls)
        others = self.fine.step(step, fine, values), self.thirsty.step(step, thirsty, values)
        breach = others[0].violation + others[1].violation
        least = np.minimum(outcome.levels, others[0].levels)
        levels = np.hstack([least, outcome.levels, *(each.levels for each in others)])
        outcome = replace(outcome, levels=levels, violation=outcome.violation + breach)
        return outcome, costs + self.penalties.of_breach(breach)
