"""The dynamic program: forwards through the cells that matter, then backwards for their values.

A cell's state is taken to be wherever in it suits best, so every value is a lower bound. That
freedom is worth little, because the water is priced: a state that moves up in its cell pays for it.
Each pass is finer than the last, and leaves out the cells that the last one showed to be too dear.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from consigne.bound.cells.lattice import Lattice, Table, Window, least_worth
from consigne.bound.cells.moves import Mover, Moves
from consigne.bound.controls import Controls
from consigne.bound.day import Day
from consigne.bound.sharing import in_tasks
from consigne.bound.tuning import CELLS
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats, Ints

_MOST_CELLS = 2**15 - 2  # for a tank, so that their numbers fit in two bytes


@dataclass(frozen=True)
class _Stage:
    """The cells that a step ends in, and the moves that lead to them."""

    origins: NDArray[np.int32]
    spans: NDArray[np.int16]
    costs: Floats
    window: Window
    keys: Ints
    so_far: Floats  # the least priced cost of reaching each cell


class Program:
    def __init__(self, day: Day, controls: Controls, reach: Floats, prices: Floats) -> None:
        """Start from the (steps + 1, 2, tanks) m3 in reach, and the (steps, tanks) prices."""
        self._day, self._controls = day, controls
        self._reach = day.with_states(reach)
        self._prices = np.vstack([prices, 0 * prices[:1]])
        self._prices[:, day.may_fill] = np.maximum(self._prices[:, day.may_fill], 0)
        shape = day.system.areas**CELLS.area_power
        cells = np.prod(np.maximum(day.room[1] - day.room[0], 1e-3) / shape)
        self._sizes = shape * (cells / CELLS.first_cells) ** (1 / len(shape))
        self.tables: list[Table] = []  # after each step
        self.value, self.effort, self.can_refine = -math.inf, 0.0, True
        self._growth, self._cells = CELLS.growths[1], 0  # in the last pass
        # In the last step. Where tanks may fill, each control branches into many moves.
        self._moves_per_cell = float(len(controls.settings))

    def refine(self, cutoff: float, allowance: Allowance) -> None:
        """Make one finer pass, over the schedules that may cost less than `cutoff`."""
        day, stages = self._day, list[_Stage]()
        lattice, worth = Lattice(day.room, self._sizes), float(self._prices[0] @ day.start)
        volumes = day.with_states(np.tile(day.start, (1, 2, 1)))
        so_far, self.can_refine = np.array([-worth]), False
        for step in range(day.clock.steps):
            moves = self._moves(step, volumes, allowance)
            stage = self._stage(step, lattice, moves, so_far, cutoff)
            if not stage or sum(len(each.costs) for each in stages) > CELLS.most_moves:
                return
            if not len(stage.keys):
                self.value = cutoff
                return
            stages.append(stage)
            volumes, so_far = self._volumes(step, lattice, stage.window, stage.keys), stage.so_far

        tables, values = list[Table](), np.zeros(len(so_far))
        for step, stage in reversed(list(enumerate(stages))):
            alive = values + stage.so_far < cutoff
            prices = self._prices[step + 1]
            table = Table(lattice, prices, stage.window, stage.keys[alive], values[alive])
            tables.insert(0, table)
            values = np.full(len(stages[step - 1].keys) if step else 1, np.inf)
            to_go = table.least(stage.spans.astype(np.int64))
            np.minimum.at(values, stage.origins, stage.costs + to_go)
        self.tables, self.value = tables, max(self.value, min(float(values[0]) - worth, cutoff))
        self._shrink(sum(len(stage.keys) for stage in stages))

    def _shrink(self, cells: int) -> None:
        """Shrink the cells for the next pass: the more was pruned, the faster they shrink."""
        if self._cells:
            power = math.log(max(cells / self._cells, 1.1)) / math.log(self._growth)
            self._growth = float(np.clip(CELLS.more_work ** (1 / power), *CELLS.growths))
        self._cells, self._sizes = cells, self._sizes / self._growth ** (1 / len(self._sizes))
        self.can_refine = bool((np.ptp(self._day.room, axis=0) / self._sizes < _MOST_CELLS).all())

    def _moves(self, step: int, volumes: Floats, allowance: Allowance) -> Moves:
        day, metres = self._day, self._sizes / self._day.system.areas
        multiples = np.maximum(np.round(metres.max() / metres), 1)
        lattice = Lattice(day.room, self._sizes * multiples)
        mover = Mover(day, self._controls, lattice, step, self._prices[step])
        per_move = (CELLS.move_effort + self._controls.zone.effort) * day.system.solutions_per_step

        def work(rows: Ints) -> Moves:
            found = mover.moves(volumes[rows])
            return replace(found, origins=rows[found.origins])

        effort = per_move * self._moves_per_cell
        moves = Moves.joined(in_tasks(work, [np.arange(len(volumes))], effort, allowance))
        self._moves_per_cell = max(len(moves.costs) / len(volumes), len(self._controls.settings))
        self.effort += per_move * self._moves_per_cell * len(volumes)
        return moves

    def _stage(
        self, step: int, lattice: Lattice, moves: Moves, so_far: Floats, cutoff: float
    ) -> _Stage | None:
        """Find the cells that the moves end in, or return None if they take too much memory."""
        day, (low, high), prices = self._day, self._reach[step + 1], self._prices[step + 1]
        ends = np.maximum(moves.volumes[:, 0], low), np.minimum(moves.volumes[:, 1], high)
        volumes = np.stack(ends, axis=1)
        costs = moves.costs + least_worth(volumes, day.room, self._prices[step] - prices)
        kept = np.all([least <= most for least, most in volumes.T], axis=0)
        if step == day.clock.steps - 1:
            totals = np.clip(volumes, *day.room).sum(axis=2)
            kept &= (totals[:, 1] >= day.end_total[0]) & (totals[:, 0] <= day.end_total[1])
        reached = so_far[moves.origins] + costs
        if self.tables:
            kept &= reached + self.tables[step].over(volumes, prices) < cutoff
        spans = lattice.spans(volumes[kept])
        window = Window.around(spans)
        if window.size > CELLS.most_window:
            return None
        dense = np.full(window.size, np.inf)
        window.visit(dense, spans, reached[kept], writes=True)
        keys = np.flatnonzero(np.isfinite(dense))
        if self.tables:
            to_go = self.tables[step].over(self._volumes(step, lattice, window, keys), prices)
            keys = keys[dense[keys] + to_go < cutoff]
        origins = moves.origins[kept].astype(np.int32)
        return _Stage(origins, spans.astype(np.int16), costs[kept], window, keys, dense[keys])

    def _volumes(self, step: int, lattice: Lattice, window: Window, keys: Ints) -> Floats:
        """Return the volumes of these cells that are in reach after this step."""
        return np.clip(lattice.volumes(window.cells(keys)), *self._reach[step + 1])
