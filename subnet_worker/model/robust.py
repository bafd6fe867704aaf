"""A robust problem: each control is tried at the file's step, at a fine one, and at more demand."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.stepping import Boundary, Outcome, Stepper
from subnet_worker.model.subproblem import Subproblem


@dataclass(frozen=True)
class RobustProblem(Subproblem):
    """The memory of a state holds the levels and the memory under each of those three.

    Its own levels are the lesser of those under the first two.
    """

    stressed: tuple[Stepper, ...] = ()  # at the fine step, and at more demand

    @staticmethod
    def of(nominal: Subproblem, stressed: Sequence[Stepper]) -> "RobustProblem":
        return RobustProblem(**_plain_fields(nominal), stressed=tuple(stressed))

    @property
    def nominal(self) -> Subproblem:
        return Subproblem(**_plain_fields(self))

    def nominal_memory(self, memory: Floats) -> Floats:
        return np.hsplit(memory, 3)[0][:, len(self.stepper.system.stores) :]

    @property
    def start_memory(self) -> Floats:
        return np.tile(np.append(self.stepper.system.start_levels, super().start_memory), 3)

    @property
    def effort(self) -> float:
        # Each short step starts from the last one's flows, and takes fewer trials.
        return self.stepper.effort + self.stressed[0].effort / 2 + self.stressed[1].effort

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
            stepper.step(step, own, self.pumps.values(controls), memory=settings)
            for stepper, (own, settings) in zip(self.stressed, stressed, strict=True)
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


def _plain_fields(problem: Subproblem) -> dict[str, Any]:
    return {field.name: getattr(problem, field.name) for field in fields(Subproblem)}
