"""A dynamic program on the total volume, with a correction for each tank. Its work is linear."""

from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.subnet_worker.dp.induction import Transitions, backward_induction
from consigne.subnet_worker.dp.sampling import Axes, Space, totals
from consigne.subnet_worker.dp.values import ValueFunction


def points(tanks: int) -> int:
    return 20 * (tanks + 2)


def space(system: System, reference: Floats) -> Space:
    return Axes(reference, totals(system))


def induct(terminal: ValueFunction, steps: list[Transitions], reference: Floats) -> ValueFunction:
    return backward_induction(terminal, steps)
