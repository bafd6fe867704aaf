"""A dynamic program on the total volume, with a correction for each tank. Its work is linear.

Around a reference trajectory it samples the line on which all tanks fill together, and each tank's
own axis. A function is then its value on that line at the same total volume, plus a correction for
each tank. With aquifers, that line becomes the thesis's plane of two totals: in the tanks, and in
the aquifers.
"""

import numpy as np

from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.subnet_worker.dp.induction import Sample
from consigne.subnet_worker.dp.interpolation import Basis
from consigne.subnet_worker.dp.tuning import TUNING
from consigne.subnet_worker.solvers.grid import induct

__all__ = ["induct", "points", "sample"]


def points(tanks: int) -> int:
    return 20 * (tanks + 2)


def sample(system: System, centre: Floats, low: Floats, high: Floats, count: float) -> Sample:
    tanks, kinds = len(low), totals(system)
    side = int(np.clip(count / (2 * tanks + 4), 2, TUNING.most_per_side))
    centre = np.clip(centre, low + 0.02 * (high - low), high - 0.02 * (high - low))

    def line(each_side: int) -> Floats:
        """Return levels from low to high, which stand closer together near the centre."""
        shares = np.linspace(-1, 1, 2 * each_side + 1)[:, None]
        shares = shares * np.abs(shares) ** TUNING.crowding
        return centre + shares * np.where(shares > 0, high - centre, centre - low)

    knots, together, total = line(side), centre[None], []
    for weights, size in zip(kinds, (2 * side, min(side, TUNING.aquifer_side)), strict=False):
        total.append((weights, line(size) @ weights))
        together = np.where(weights > 0, line(size), together[:, None]).reshape(-1, tanks)
    alone = np.where(np.eye(tanks, dtype=bool)[:, None], knots, centre).reshape(-1, tanks)
    each = [[(weights, column)] for weights, column in zip(np.eye(tanks), knots.T, strict=True)]
    basis, states = Basis.of([total, *each], tanks), np.vstack([together, alone])
    return Sample(basis, states, _fit(kinds, basis, states, len(together)))


def totals(system: System) -> Floats:
    """Return the weights that turn levels into the total volume in tanks, and in any aquifers."""
    kinds = (~system.underground, system.underground)
    return np.array([system.areas * kind for kind in kinds if kind.any()])


def _fit(kinds: Floats, basis: Basis, states: Floats, first: int) -> Floats:
    """Return the matrix that turns samples into a table, whose `first` rows are the totals'.

    Each term starts as its own samples, less what the terms before it say there. Tanks level out,
    so their total goes before each tank; aquifers do not, so each goes before theirs. Least squares
    then removes most of what the terms count twice.
    """
    stores, own = kinds.shape[1], np.eye(len(states))
    tanks = (kinds[0] > 0).sum() if len(kinds) > 1 else stores
    aquifers = first + tanks * (len(states) - first) // stores
    terms, fit = basis.read(own, states), np.zeros_like(own)
    fit[aquifers:] = own[aquifers:] - own[first // 2]
    for rows in (slice(first), slice(first, aquifers)):
        fit[rows] = own[rows] - terms[rows] @ fit
    ridge = np.diag(np.repeat(TUNING.ridge, (first, len(states) - first)))
    return fit + np.linalg.solve(terms.T @ terms + ridge, terms.T @ (own - terms @ fit))
