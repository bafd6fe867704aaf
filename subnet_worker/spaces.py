"""Where a dynamic program samples the tank levels, and how it makes a table of the samples."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hydraulics.arrays import Floats
from subnet_worker.basis import Basis

LEAST_KNOTS = 5
MOST_KNOTS = 400


@dataclass(frozen=True)
class Sample:
    basis: Basis
    points: Floats  # (points, tanks)
    fit: Floats | None = None  # (rows of a table, points); None where they are the same

    def table(self, values: Floats) -> Floats:
        return values if self.fit is None else self.fit @ values


class Space(Protocol):
    def sample(self, step: int, low: Floats, high: Floats, points: float) -> Sample:
        """About this many points, between these levels."""
        ...


class Grid:
    """Every combination of levels."""

    def sample(self, step: int, low: Floats, high: Floats, points: float) -> Sample:
        tanks = len(low)
        count = int(np.clip(points ** (1 / max(tanks, 1)), LEAST_KNOTS, MOST_KNOTS))
        knots = [np.linspace(a, b, count) for a, b in zip(low, high, strict=True)]
        mesh = np.array(np.meshgrid(*knots, indexing="ij")).reshape(tanks, count**tanks)
        return Sample(Basis.of([list(zip(np.eye(tanks), knots, strict=True))], tanks), mesh.T)
