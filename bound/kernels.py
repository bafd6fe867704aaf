"""Compiling the bound's kernels, or loading them from the cache, before the clock starts."""

import numpy as np

from consigne.bound.cells.instants import Slot, first_instants, next_instants
from consigne.bound.cells.lattice import Lattice, Window, least_worth
from consigne.bound.enclosure.pumps import lines_under
from consigne.bound.relaxed.relaxation import price_boxes
from consigne.hydraulics.compiled.steady import load_steady


def load_bound() -> None:
    """Call each kernel on no data, with the only types that it ever takes."""
    wholes, row = np.zeros(0, np.int64), np.zeros(1)
    rows, boxes = np.zeros((2, 1)), np.zeros((0, 2, 1))
    load_steady()
    lines_under(row, row, np.zeros((0, 2)), 0.0)
    price_boxes(wholes, boxes, boxes, boxes, rows, row, rows, 0.0)
    least_worth(boxes, rows, row)
    Window(np.zeros(1, np.int64), (1,)).visit(row, Lattice(rows, row).spans(boxes), row, False)
    slot = Slot(0.0, 0.0, rows, row > 0, row > 0, row)
    next_instants(first_instants(wholes, boxes, slot), boxes, row[:0], slot)
