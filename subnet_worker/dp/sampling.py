"""Where a dynamic program samples the tank levels, and how it makes a table of the samples."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.subnet_worker.dp.interpolation import Basis
from consigne.subnet_worker.dp.tuning import TUNING


@dataclass(frozen=True)
class Sample:
    basis: Basis
    points: Floats  # (points, tanks)
    fit: Floats | None = None  # (rows of a table, points); None where they are the same

    def table(self, values: Floats) -> Floats:
        return values if self.fit is None else self.fit @ values


class Space(Protocol):
    def sample(self, step: int, low: Floats, high: Floats, points: float) -> Sample:
        """Choose about this many points between these levels."""
        ...


class Grid:
    """The space of every combination of levels."""

    def sample(self, step: int, low: Floats, high: Floats, points: float) -> Sample:
        tanks = len(low)
        count = int(np.clip(points ** (1 / max(tanks, 1)), TUNING.least_knots, TUNING.most_knots))
        knots = [np.linspace(a, b, count) for a, b in zip(low, high, strict=True)]
        mesh = np.array(np.meshgrid(*knots, indexing="ij")).reshape(tanks, count**tanks)
        return Sample(Basis.of([list(zip(np.eye(tanks), knots, strict=True))], tanks), mesh.T)


def totals(system: System) -> Floats:
    """The weights that turn levels into the total volume in tanks, and in aquifers if any."""
    kinds = (~system.underground, system.underground)
    return np.array([system.areas * kind for kind in kinds if kind.any()])


@dataclass(frozen=True)
class Axes:
    """Aggregation that loses no tank: the points grow with the tanks, not as a power of them.

    Around a reference trajectory it samples the line on which all tanks fill together, and each
    tank's own axis. A function is then its value on that line at the same total volume, plus a
    correction for each tank. With aquifers, that line becomes the thesis's plane of two totals:
    in the tanks, and in the aquifers.
    """

    reference: Floats  # (steps + 1, tanks)
    totals: Floats  # (totals, tanks): the weight of each level in each

    def sample(self, step: int, low: Floats, high: Floats, points: float) -> Sample:
        tanks = len(low)
        side = int(np.clip(points / (2 * tanks + 4), 2, TUNING.most_per_side))
        centre = np.clip(
            self.reference[step], low + 0.02 * (high - low), high - 0.02 * (high - low)
        )

        def line(count: int) -> Floats:
            """Levels from low to high, which stand closer together near the reference."""
            shares = np.linspace(-1, 1, 2 * count + 1)[:, None]
            shares = shares * np.abs(shares) ** TUNING.crowding
            return centre + shares * np.where(shares > 0, high - centre, centre - low)

        knots, together, total = line(side), centre[None], []
        for weights, count in zip(
            self.totals, (2 * side, min(side, TUNING.aquifer_side)), strict=False
        ):
            total.append((weights, line(count) @ weights))
            together = np.where(weights > 0, line(count), together[:, None]).reshape(-1, tanks)
        alone = np.where(np.eye(tanks, dtype=bool)[:, None], knots, centre).reshape(-1, tanks)
        each = [[(weights, column)] for weights, column in zip(np.eye(tanks), knots.T, strict=True)]
        basis = Basis.of([total, *each], tanks)
        samples = np.vstack([together, alone])
        return Sample(basis, samples, self._fit(basis, samples, len(together)))

    def _fit(self, basis: Basis, points: Floats, first: int) -> Floats:
        """The matrix that turns samples into a table, whose `first` rows are the totals'.

        Each term starts as its own samples, less what the terms before it say there. Tanks level
        out, so their total goes before each tank; aquifers do not, so each goes before theirs.
        Least squares then removes most of what the terms count twice.
        """
        stores, own = self.totals.shape[1], np.eye(len(points))
        tanks = (self.totals[0] > 0).sum() if len(self.totals) > 1 else stores
        aquifers = first + tanks * (len(points) - first) // stores
        terms, fit = basis.read(own, points), np.zeros_like(own)
        fit[aquifers:] = own[aquifers:] - own[first // 2]
        for rows in (slice(first), slice(first, aquifers)):
            fit[rows] = own[rows] - terms[rows] @ fit
        ridge = np.diag(np.repeat(TUNING.ridge, (first, len(points) - first)))
        return fit + np.linalg.solve(terms.T @ terms + ridge, terms.T @ (own - terms @ fit))
