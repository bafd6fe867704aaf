"""Control sequences for a window, each with the day that it leads to."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from consigne.runtime.arrays import Batch, Floats, Ints
from consigne.runtime.tasks import slices, spread
from consigne.scenarios.costs import Usage
from consigne.scenarios.ends import Ends
from consigne.subnet_worker.dp.values import END_SLACK
from consigne.subnet_worker.model.subproblem import Subproblem
from consigne.subnet_worker.search.tuning import LOCAL_SEARCH as TUNING

RUNNING_COST, PENALTY, VIOLATION = range(3)  # the columns of `Population.sums`


@dataclass(frozen=True)
class Population(Batch):
    """A row for each sequence. A changed copy is simulated only from its first change."""

    sequences: Ints  # (rows, steps, groups)
    levels: Floats  # (rows, steps + 1, tanks)
    memory: Floats  # (rows, steps + 1, columns)
    sums: Floats  # (rows, steps + 1, 3): the running cost, penalty and violation so far
    peaks: Floats  # (rows, steps)
    bills: Floats  # for energy, starts and the peak
    violations: Floats  # of every limit, the end levels included
    broken: Floats  # limits on starts, runs and rests
    misses: Floats  # (rows, tanks + 1): of the end conditions, as `Ends.misses` gives them

    @staticmethod
    def simulated(local: Subproblem, ends: Ends, sequences: Ints) -> "Population":
        size, steps = sequences.shape[:2]
        starts = local.stepper.system.start_levels, local.start_memory, np.zeros(3)
        days = (np.tile(start, (size, steps + 1, 1)) for start in starts)
        rest = map(np.zeros, ((size, steps), size, size, size, (size, len(ends.tanks) + 1)))
        blank = Population(sequences - 1, *days, *rest)
        return blank.children(local, ends, np.arange(size), sequences)

    @property
    def costs(self) -> Floats:
        return self.bills + self.sums[:, -1, PENALTY]

    @property
    def standing(self) -> tuple[float, float]:
        """Of the first sequence. The lesser of two is the better."""
        return float(self.violations[0]), float(self.costs[0])

    def ranked(self) -> "Population":
        """The least violating first, and among equals the cheapest."""
        return self.rows(np.lexsort((self.costs, self.violations)))

    def children(
        self, local: Subproblem, ends: Ends, parents: Ints, sequences: Ints
    ) -> "Population":
        """Simulate these sequences, each of which is a changed copy of its parent's."""
        firsts = (sequences != self.sequences[parents]).any(axis=2).argmax(axis=1)
        # A task takes those that change at about the same step, so that its batches are full.
        order, day_effort = np.argsort(firsts, kind="stable"), local.effort * sequences.shape[1]
        tasks = (order[rows] for rows in task_rows(len(order), day_effort))
        pieces = [(self.rows(parents[rows]), sequences[rows], firsts[rows]) for rows in tasks]
        changed = spread(partial(_changed, local, ends), pieces, day_effort / 2 * len(order))
        return Population.joined(changed).rows(np.argsort(order))


def task_rows(count: int, day_effort: float) -> list[slice]:
    """Cut a batch of neighbours into tasks. A neighbour changes half of the day."""
    return slices(count, max(TUNING.task_rows, TUNING.task_effort / (day_effort / 2)))


def _changed(local: Subproblem, ends: Ends, piece: tuple[Population, Ints, Ints]) -> Population:
    """Give copies of the parents their new sequences, and simulate each from its first change."""
    new, sequences, firsts = piece
    new.sequences[:] = sequences
    for step in range(firsts.min(initial=sequences.shape[1]), sequences.shape[1]):
        rows = np.flatnonzero(firsts <= step)
        # Like controls side by side give the stepper its warm start. A part may have none.
        rows = rows[np.lexsort((rows, *sequences[rows, step].T))]
        outcome, costs = local.step(
            step, new.levels[rows, step], sequences[rows, step], memory=new.memory[rows, step]
        )
        added = np.stack([outcome.cost, costs - outcome.cost, outcome.violation], axis=1)
        new.levels[rows, step + 1], new.memory[rows, step + 1] = outcome.levels, outcome.memory
        new.sums[rows, step + 1] = new.sums[rows, step] + added
        new.peaks[rows, step] = local.peak(step, outcome)
    start_costs, broken = local.pumps.account(sequences)
    usage = Usage(new.sums[:, -1, RUNNING_COST], starts=start_costs, peak=new.peaks.max(axis=1))
    new.misses[:] = ends.misses(new.levels[:, -1], END_SLACK)
    new.bills[:] = usage.cost(local.stepper.system)
    new.violations[:] = new.sums[:, -1, VIOLATION] + new.misses.sum(axis=1) + broken
    new.broken[:] = broken
    return new
