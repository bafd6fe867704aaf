"""Handing the bound's work to the cores a little at a time, so that the search gets its turn."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from consigne.bound.tuning import TUNING
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Ints
from consigne.runtime.tasks import Result, cores, spread


def in_tasks(
    work: Callable[[Ints], Result], groups: Sequence[Ints], row_effort: float, allowance: Allowance
) -> list[Result]:
    """Cut each group of rows into tasks, and apply `work` to each task while time is left."""
    tasks, found = list[Ints](), list[Result]()
    for rows in groups:
        count = min(math.ceil(len(rows) * row_effort / TUNING.task_effort), len(rows))
        tasks += np.array_split(rows, max(count, 1))
    effort = max(row_effort * sum(map(len, groups)) / len(tasks), 1e-9)
    at_once = cores() * max(int(TUNING.check_effort / effort), 1)
    for first in range(0, len(tasks), at_once):
        allowance.require_time()
        batch = tasks[first : first + at_once]
        found += spread(work, batch, effort * len(batch))
    return found
