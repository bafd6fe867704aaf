"""A dynamic program on every combination of levels. Its work is a power of the tanks."""

from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.subnet_worker.dp.induction import Transitions, backward_induction
from consigne.subnet_worker.dp.sampling import Grid, Space
from consigne.subnet_worker.dp.values import ValueFunction


def points(tanks: int) -> int:
    return 10 * 6**tanks


def space(system: System, reference: Floats) -> Space:
    return Grid()


def induct(terminal: ValueFunction, steps: list[Transitions], reference: Floats) -> ValueFunction:
    return backward_induction(terminal, steps)
