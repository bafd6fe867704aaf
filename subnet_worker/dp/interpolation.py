"""Functions of tank levels, kept as tables and read by linear interpolation.

A function is a sum of *terms*. Each term is a grid over a few *axes*, and an axis is a weighted
sum of the levels. A full grid is one term with an axis per tank; an aggregated function has one
term for the total volume and one for each tank.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.compiled.caching import compiled_once
from consigne.runtime.arrays import Floats, Ints, plain

Axis = tuple[Floats, Floats]  # (a weight per tank, rising knots)


@dataclass(frozen=True)
class Basis:
    weights: Floats  # (axes, tanks)
    knots: Floats  # of every axis, end to end
    knot_starts: Ints  # (axes + 1)
    axis_starts: Ints  # (terms + 1)

    @staticmethod
    def of(terms: Sequence[Sequence[Axis]], tanks: int) -> "Basis":
        axes = [axis for term in terms for axis in term]
        return Basis(
            weights=np.array([each for each, _ in axes], dtype=float).reshape(len(axes), tanks),
            knots=np.concatenate([np.zeros(0), *(knots for _, knots in axes)]),
            knot_starts=np.cumsum([0, *(len(knots) for _, knots in axes)], dtype=np.int64),
            axis_starts=np.cumsum([0, *map(len, terms)], dtype=np.int64),
        )

    def read(self, table: Floats, levels: Floats, columns: Ints | None = None) -> Floats:
        """Interpolate (batch, columns) in a table that has a row per grid point, term after term.

        `columns` has one row, or one for each row of `levels`. Past its knots an axis is flat.
        """
        if columns is None:
            columns = np.arange(table.shape[1])[None]
        found = np.zeros((len(levels), columns.shape[1]))
        axes = self.weights, self.knots, self.knot_starts, self.axis_starts
        _interpolate(*map(plain, (*axes, table, levels, columns)), found)
        return found


@compiled_once()
def _interpolate(
    weights: Floats,
    knots: Floats,
    knot_starts: Ints,
    axis_starts: Ints,
    table: Floats,
    levels: Floats,
    columns: Ints,
    found: Floats,
) -> None:
    most = 1
    for term in range(len(axis_starts) - 1):
        most = max(most, 1 << (axis_starts[term + 1] - axis_starts[term]))
    rows, shares = np.zeros(most, np.int64), np.zeros(most)  # of the corners of a cell
    for b in range(len(levels)):
        wanted, offset = b if len(columns) > 1 else 0, 0
        for term in range(len(axis_starts) - 1):
            rows[0], shares[0], corners, size = 0, 1.0, 1, 1
            for axis in range(axis_starts[term], axis_starts[term + 1]):
                x = 0.0
                for tank in range(levels.shape[1]):
                    x += weights[axis, tank] * levels[b, tank]
                first, count = knot_starts[axis], knot_starts[axis + 1] - knot_starts[axis]
                cell, span = first, count - 1
                while span > 1:
                    half = span >> 1
                    cell += half if knots[cell + half] <= x else 0
                    span -= half
                upper = min(max((x - knots[cell]) / (knots[cell + 1] - knots[cell]), 0.0), 1.0)
                for corner in range(corners):
                    rows[corner] = rows[corner] * count + cell - first
                    rows[corners + corner] = rows[corner] + 1
                    shares[corners + corner] = shares[corner] * upper
                    shares[corner] *= 1 - upper
                corners, size = 2 * corners, size * count
            for corner in range(corners):
                row, share = offset + rows[corner], shares[corner]
                for c in range(columns.shape[1]):
                    found[b, c] += share * table[row, columns[wanted, c]]
            offset += size


def load_interpolation() -> None:
    """Compile the interpolation, or load it from the cache."""
    Basis.of([[]], 0).read(np.zeros((1, 1)), np.zeros((1, 0)))
