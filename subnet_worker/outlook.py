"""What a part's dynamic program knows: the cost to go from any state, and of each control there."""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from scenarios.ends import Ends
from subnet_worker.basis import Basis
from subnet_worker.modes import Modes
from subnet_worker.penalties import Penalties

END_SLACK = 5e-4  # m: half of the millimetre that the verdict allows


@dataclass(frozen=True)
class State:
    """A batch of states at one decision."""

    levels: Floats  # (batch, tanks)
    running: Ints  # (batch, groups): the last control. At the start every link counts as on.
    starts: Ints  # (batch, groups) made so far

    @staticmethod
    def initial(levels: Floats, sizes: Ints, copies: int = 1) -> "State":
        running = np.tile(sizes, (copies, 1))
        return State(np.tile(levels, (copies, 1)), running, np.zeros_like(running))

    def __len__(self) -> int:
        return len(self.levels)

    def rows(self, rows: Ints | slice) -> "State":
        return State(self.levels[rows], self.running[rows], self.starts[rows])

    def after(self, controls: Ints, levels: Floats) -> "State":
        return State(levels, controls, self.starts + np.maximum(controls - self.running, 0))


@dataclass(frozen=True)
class Stage:
    """One decision step. The tables have a row per point of the basis."""

    basis: Basis
    lowest: Floats  # the levels under which the tables say nothing
    highest: Floats
    controls: Ints  # (controls, groups)
    motion: Floats  # columns: for each control, the rise of each tank and then the step's cost
    values: Floats  # columns: those of `Modes`


@dataclass(frozen=True)
class Outlook:
    ends: Ends
    modes: Modes
    penalties: Penalties
    stages: tuple[Stage, ...]

    def table(self, step: int, levels: Floats, columns: Ints) -> Floats:
        """The cost to go from the start of a step, in these columns of the table of values."""
        if step == len(self.stages):
            ends = self.penalties.of_misses(self.ends.misses(levels, END_SLACK))
            return np.repeat(ends[:, None], columns.shape[1], axis=1)
        stage = self.stages[step]
        under = (np.maximum(stage.lowest - levels, 0) * self.penalties.per_metre).sum(axis=1)
        return stage.basis.read(stage.values, levels, columns) + under[:, None]

    def value(self, step: int, state: State) -> Floats:
        columns = self.modes.columns(state.running, state.starts)
        return self.modes.combined(self.table(step, state.levels, columns))

    def appraise(self, step: int, state: State) -> Floats:
        """(batch, controls): the cost to go under each control, foreseen without hydraulics.

        It is prohibitive for a control that would break the limit on starts.
        """
        stage, size, tanks = self.stages[step], len(state), len(self.ends.tanks)
        count = len(stage.controls)
        motion = stage.basis.read(stage.motion, state.levels).reshape(size * count, tanks + 1)
        before = state.rows(np.repeat(np.arange(size), count))
        levels = np.minimum(
            before.levels + motion[:, :tanks], [tank.max_level for tank in self.ends.tanks]
        )
        after = before.after(np.tile(stage.controls, (size, 1)), levels)
        costs = motion[:, tanks] + self.value(step + 1, after)
        if self.modes.fleet.max_starts is not None:
            costs[(after.starts > self.modes.fleet.budgets).any(axis=1)] += (
                10 * self.penalties.forbidden
            )
        return costs.reshape(size, count)
