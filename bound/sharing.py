"""Handing the bound's work to the cores, a little at a time, so that it can stop promptly."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from consigne.bound.tuning import TUNING
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Ints
from consigne.runtime.tasks import Piece, Result, cores, spread


def task_rows(rows: Ints, effort: float) -> list[Ints]:
    """Cut these rows, each of which takes this effort, into tasks."""
    count = min(math.ceil(len(rows) * effort / TUNING.task_effort), len(rows))
    return np.array_split(rows, max(count, 1))


def spread_in_time(
    function: Callable[[Piece], Result],
    pieces: Sequence[Piece],
    effort: float,
    allowance: Allowance,
) -> list[Result]:
    """As `spread`, but it raises `OutOfTime` soon after the allowance ends."""
    each, found = max(effort / len(pieces), 1e-9), list[Result]()
    at_once = cores() * max(int(TUNING.check_effort / each), 1)
    for first in range(0, len(pieces), at_once):
        allowance.require_time()
        batch = pieces[first : first + at_once]
        found += spread(function, batch, each * len(batch))
    return found
