"""A dynamic program on every combination of levels. Its work is a power of the tanks."""

import math

import numpy as np

from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.subnet_worker.dp.induction import Sample, Transitions, backward_induction
from consigne.subnet_worker.dp.interpolation import Basis
from consigne.subnet_worker.dp.tuning import TUNING
from consigne.subnet_worker.dp.values import ValueFunction


def points(tanks: int) -> int:
    return 10 * 6**tanks


def sample(system: System, centre: Floats, low: Floats, high: Floats, count: float) -> Sample:
    tanks = len(low)
    each = int(np.clip(count ** (1 / max(tanks, 1)), TUNING.least_knots, TUNING.most_knots))
    knots = [np.linspace(a, b, each) for a, b in zip(low, high, strict=True)]
    return Sample(Basis.of([list(zip(np.eye(tanks), knots, strict=True))], tanks), mesh(knots))


def induct(terminal: ValueFunction, steps: list[Transitions], reference: Floats) -> ValueFunction:
    return backward_induction(terminal, steps)


def mesh(knots: list[Floats]) -> Floats:
    """Return every combination of these axes' knots, as (points, axes)."""
    size = math.prod(map(len, knots))
    return np.array(np.meshgrid(*knots, indexing="ij")).reshape(len(knots), size).T
