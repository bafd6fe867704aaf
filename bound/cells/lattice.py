"""Cells of the tanks' volumes, and tables over some of them.

Cells are numbered down from each tank's top. Number 0 is the state of being full, and has no width.
"""

import math
from dataclasses import dataclass

import numpy as np

from consigne.bound.enclosure.zones import FULL
from consigne.hydraulics.compiled.caching import compiled_once
from consigne.runtime.arrays import Floats, Ints

MOST_TANKS = 3
_EDGE = 1e-9  # of a cell: round-off does not take a box into the next one


@dataclass(frozen=True)
class Lattice:
    room: Floats  # (2, tanks) m3
    sizes: Floats  # m3

    def spans(self, volumes: Floats) -> Ints:
        """Return the (boxes, 2, tanks) first and last of the cells that cover each box."""
        return np.asarray(spans_of(np.ascontiguousarray(volumes), self.room, self.sizes))

    def volumes(self, spans: Ints) -> Floats:
        """Return the box that the cells of each span make up."""
        depths = (spans[:, ::-1] - np.array([[0], [1]])) * self.sizes
        return np.where(spans[:, ::-1] == 0, FULL, np.maximum(self.room[1] - depths, self.room[0]))


@dataclass(frozen=True)
class Window:
    """A block of cells, which is small enough to hold as an array."""

    first: Ints
    shape: tuple[int, ...]

    @staticmethod
    def around(spans: Ints) -> "Window":
        first = np.array([own.min(initial=2**31) for own in spans[:, 0].T])
        last = np.maximum([own.max(initial=0) for own in spans[:, 1].T], first)
        return Window(first, tuple((last - first + 1).tolist()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def cells(self, keys: Ints) -> Ints:
        """Return the cells that have these keys, each as a span of one cell."""
        cells = np.stack(np.unravel_index(keys, self.shape), axis=1) + self.first
        return np.stack([cells, cells], axis=1)

    def visit(self, dense: Floats, spans: Ints, values: Floats, writes: bool) -> None:
        """Lower the cells of each span to its value, or else each value to its cells' least."""
        dense = dense.reshape((1,) * (MOST_TANKS - len(self.shape)) + self.shape)
        visit_cells(dense, self.first, spans, values, writes)


@dataclass(frozen=True)
class Table:
    """A step's values. Each is under a cell's cost to go plus its water's worth at `prices`.

    From a cell that is left out, no schedule ends under the cost that the table was made for.
    """

    lattice: Lattice
    prices: Floats
    window: Window
    keys: Ints  # rising
    values: Floats

    def least(self, spans: Ints) -> Floats:
        dense, found = np.full(self.window.size, np.inf), np.full(len(spans), np.inf)
        dense[self.keys] = self.values
        self.window.visit(dense, spans, found, False)
        return found

    def over(self, volumes: Floats, prices: Floats) -> Floats:
        """Return the least value over each box, with the water valued at other prices."""
        worth = least_worth(volumes, self.lattice.room, prices - self.prices)
        return self.least(self.lattice.spans(volumes)) + worth


@compiled_once()
def spans_of(volumes: Floats, room: Floats, sizes: Floats) -> Ints:
    spans = np.empty(volumes.shape, dtype=np.int64)
    for row in range(len(volumes)):
        for t in range(len(sizes)):
            low, high, top = volumes[row, 0, t], volumes[row, 1, t], room[1, t]
            first = math.floor((top - min(max(high, room[0, t]), top)) / sizes[t] + _EDGE) + 1
            last = math.ceil((top - min(max(low, room[0, t]), top)) / sizes[t] - _EDGE)
            spans[row, 0, t] = 0 if high == FULL else first
            spans[row, 1, t] = 0 if low == FULL else max(last, first)
    return spans


@compiled_once()
def least_worth(volumes: Floats, room: Floats, prices: Floats) -> Floats:
    """Return the least that the water in each box is worth at these prices."""
    worth = np.zeros(len(volumes))
    for row in range(len(volumes)):
        for t in range(len(prices)):
            held = volumes[row, 0 if prices[t] > 0 else 1, t]
            worth[row] += prices[t] * min(max(held, room[0, t]), room[1, t])
    return worth


@compiled_once()
def visit_cells(dense: Floats, first: Ints, spans: Ints, values: Floats, writes: bool) -> None:
    starts, stops = np.zeros(MOST_TANKS, dtype=np.int64), np.ones(MOST_TANKS, dtype=np.int64)
    for row in range(len(spans)):
        for t in range(len(first)):
            axis = MOST_TANKS - len(first) + t
            starts[axis] = max(spans[row, 0, t] - first[t], 0)
            stops[axis] = min(spans[row, 1, t] - first[t] + 1, dense.shape[axis])
        value = values[row]
        for i in range(starts[0], stops[0]):
            for j in range(starts[1], stops[1]):
                for k in range(starts[2], stops[2]):
                    if writes:
                        dense[i, j, k] = min(dense[i, j, k], value)
                    else:
                        value = min(value, dense[i, j, k])
        values[row] = value
