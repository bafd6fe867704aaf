"""The dynamic program that a part runs: one of ours, with any functions that the user replaces."""

from typing import Any

import numpy as np

from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.runtime.variants import Variant
from consigne.subnet_worker import solvers
from consigne.subnet_worker.dp.induction import Transitions
from consigne.subnet_worker.dp.sampling import Space
from consigne.subnet_worker.dp.values import ValueFunction


class PartSolver:
    def __init__(self, name: str, own: Variant | None) -> None:
        self._usual, self._own = Variant(solvers.SEAM, name), own

    def points(self, tanks: int) -> int:
        return int(self._call("points", tanks))

    def space(self, system: System, reference: Floats) -> Space:
        space: Space = self._call("space", system, reference)
        return space

    def induct(
        self, terminal: ValueFunction, steps: list[Transitions], reference: Floats
    ) -> ValueFunction:
        found = self._call("induct", terminal, steps, reference)
        if self._own and (fault := _fault(found, steps, terminal.modes.count)):
            raise self._own.refusal(fault)
        return found

    def _call(self, function: str, *arguments: object) -> Any:
        variant = self._own if self._own and self._own.defines(function) else self._usual
        return variant(*arguments, function=function)


def _fault(found: object, steps: list[Transitions], modes: int) -> str | None:
    if not isinstance(found, ValueFunction):
        return f"should return a ValueFunction, and not {type(found).__name__}"
    if len(found.stages) != len(steps):
        return f"returned {len(found.stages)} stages for {len(steps)} steps"
    for number, (stage, step) in enumerate(zip(found.stages, steps, strict=True)):
        if (shape := np.shape(stage.values)) != (wanted := (len(step.motion), modes)):
            return f"returned values of shape {shape} at step {number}, and not {wanted}"
        if not np.isfinite(stage.values).all():
            return f"returned NaN or infinity at step {number}"
    return None
