"""A robust problem: each control is tried at the file's step, at a fine one, and at more demand."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.stepping import Boundary, Outcome, Stepper
from subnet_worker.local import LocalProblem


@dataclass(frozen=True)
class Ensemble(LocalProblem):
    """The memory of a state holds the levels and the memory under each of those three.

    Its own levels are the lesser of those under the first two.
    """

    fine: Stepper
    thirsty: Stepper

    @property
    def start_memory(self) -> Floats:
        return np.tile(np.append(self.stepper.system.start_levels, super().start_memory), 3)

    @property
    def effort(self) -> float:
        # Each short step starts from the last one's flows, and takes fewer trials.
        return self.stepper.effort + self.thirsty.effort + self.fine.effort / 2

    def step(
        self,
        step: int,
        levels: Floats,
        controls: Ints,
        boundary: Boundary | None = None,
        memory: Floats | None = None,
    ) -> tuple[Outcome, Floats]:
        memory = np.tile(self.start_memory, (len(levels), 1)) if memory is None else memory
        usual, *stressed = (np.hsplit(each, [levels.shape[1]]) for each in np.hsplit(memory, 3))
        outcome, costs = super().step(step, usual[0], controls, memory=usual[1])
        others = [
            stepper.step(step, own, self.fleet.values(controls), memory=settings)
            for stepper, (own, settings) in zip((self.fine, self.thirsty), stressed, strict=True)
        ]
        breach = others[0].violation + others[1].violation
        outcome = replace(
            outcome,
            levels=np.minimum(outcome.levels, others[0].levels),
            violation=outcome.violation + breach,
            memory=np.hstack(
                [x for each in (outcome, *others) for x in (each.levels, each.memory)]
            ),
        )
        return outcome, costs + self.penalties.of_breach(breach)
