"""A forward search on the true hydraulics, steered by value functions.

This is the thesis's disaggregation step (IV-2 b), with many candidates kept instead of one. A part
runs it on itself; the coordinator runs it on the whole network, with every part's values.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.sharing import over_shares, share_edges
from hydraulics.system import System
from subnet_worker.local import LocalProblem
from subnet_worker.outlook import Outlook, State

DISTINCT = 1.05  # so the values choose among like states, and rule out few others
_FINEST_CELL = 1e-5
_OWN_EFFORT = 2e-6  # of the search, on each state that it steps
_READ_EFFORT = 5e-8  # of one value, less what cannot be shared among threads
_WIDTHS = (4, 50_000)


@dataclass(frozen=True)
class Guide:
    """A part's outlook, and where its tanks and groups lie among those searched."""

    outlook: Outlook
    tanks: list[int]
    groups: slice

    def view(self, state: State) -> State:
        return State(state.levels[:, self.tanks], state.modes[:, self.groups])


def guides_for(system: System, outlooks: Sequence[Outlook]) -> list[Guide]:
    names, guides, first = [store.id for store in system.stores], [], 0
    for outlook in outlooks:
        last = first + len(outlook.modes.fleet.groups)
        tanks = [names.index(tank.id) for tank in outlook.ends.tanks]
        guides.append(Guide(outlook, tanks, slice(first, last)))
        first = last
    return guides


@dataclass(frozen=True)
class Arrivals:
    """The plans that reach the last step, a row each. Short of the horizon, the best is first."""

    levels: Floats
    bills: Floats  # for energy, starts and the peak
    costs: Floats  # with payments and penalties, but for that on end levels
    violations: Floats
    trail: list[tuple[Ints, Ints]]  # each step's (parents, controls)

    def plan(self, row: int) -> Ints:
        backwards = []
        for parents, controls in reversed(self.trail):
            backwards.append(controls[row])
            row = parents[row]
        return np.array(backwards[::-1])


class Habit:
    """What a search pays for a control, besides its cost. By default, nothing."""

    def toll(self, step: int, controls: Ints) -> Floats:
        return np.zeros(len(controls))


class Beam:
    def __init__(
        self,
        local: LocalProblem,
        guides: Sequence[Guide],
        children: float,
        habit: Habit,
        random: np.random.Generator,
        distinct: float = DISTINCT,
    ) -> None:
        """For each state that it keeps, it steps `children` and merges them to `distinct`."""
        self._local, self._guides, self._children, self._habit = local, guides, children, habit
        self._system, self._random, self._distinct = local.stepper.system, random, distinct
        self._cell = 0.01  # of each tank's height

    def search(
        self, effort: float, deadline: float, start: State | None = None, steps: range | None = None
    ) -> Arrivals:
        """Over the whole horizon, by default. The beam narrows if it would miss the deadline."""
        local, steps = self._local, steps or range(self._system.clock.steps)
        rows = effort / len(steps) / (local.effort + _OWN_EFFORT)
        width = int(np.clip(rows / self._children, *_WIDTHS))
        state, peaks = (
            start or State.initial(self._system.start_levels, local.fleet.sizes),
            np.zeros(1),
        )
        sums, trail = np.zeros((1, 3)), []  # bills, costs and violations, as in `Arrivals`
        for step in steps:
            began = time.monotonic()
            parents, controls = self._propose(step, state, sums[:, 1], int(self._children * width))
            before = state.rows(parents)
            outcome, costs = local.step(step, before.levels, controls, memory=before.memory)
            modes, tolls, broken = local.fleet.advance(before.modes, controls)
            state = State(outcome.levels, modes, outcome.memory)
            violations = outcome.violation + broken
            # No violation is worth any saving.
            costs += local.penalties.forbidden * ((violations > 0) + violations)
            costs += tolls + self._habit.toll(step, controls)
            sums = sums[parents] + np.stack([outcome.cost + tolls, costs, violations], axis=1)
            peaks = np.maximum(peaks[parents], local.peak(outcome))
            kept, left = np.arange(len(state)), self._system.clock.steps - step - 1
            if left:
                kept = self._thin(state, sums[:, 1] + self._values(step + 1, state), width)
            trail.append((parents[kept], controls[kept]))
            state, sums, peaks, now = state.rows(kept), sums[kept], peaks[kept], time.monotonic()
            if len(parents) >= width and (needed := (now - began) * left) > deadline - now:
                width = max(1, int(width * max(deadline - now, 0) / (needed + 1e-9)))
        return Arrivals(
            state.levels, sums[:, 0] + self._system.charge_for(peaks), sums[:, 1], sums[:, 2], trail
        )

    def _values(self, step: int, state: State) -> Floats:
        def of(share: slice) -> Floats:
            own = state.rows(share)
            return np.sum([g.outlook.value(step, g.view(own)) for g in self._guides], axis=0)

        return np.concatenate(over_shares(of, share_edges(len(state), _READ_EFFORT)))

    def _appraisals(self, step: int, state: State) -> list[Floats]:
        def of(share: slice) -> list[Floats]:
            return [g.outlook.appraise(step, g.view(state.rows(share))) for g in self._guides]

        controls = np.mean([len(guide.outlook.stages[step].controls) for guide in self._guides])
        shares = over_shares(of, share_edges(len(state), float(controls) * _READ_EFFORT))
        return list(map(np.concatenate, zip(*shares, strict=True)))

    def _propose(self, step: int, state: State, spent: Floats, count: int) -> tuple[Ints, Ints]:
        """The most promising (parents, controls), built part by part and never as a product."""
        tables = self._appraisals(step, state)
        if len(tables) == 1:
            tables[0] += self._habit.toll(step, self._guides[0].outlook.stages[step].controls)
        bests = [table.min(axis=1) for table in tables]
        scores, parents = spent + np.sum(bests, axis=0), np.arange(len(state))
        controls = np.zeros((len(state), 0), dtype=np.int64)
        for guide, table, best in zip(self._guides, tables, bests, strict=True):
            options = (scores[:, None] + (table - best[:, None])[parents]).ravel()
            picks = np.sort(np.argpartition(options, min(count, len(options) - 1))[:count])
            rows, choices = np.divmod(picks, table.shape[1])
            scores, parents = options[picks], parents[rows]
            controls = np.hstack([controls[rows], guide.outlook.stages[step].controls[choices]])
        # Like controls side by side give the stepper its warm start.
        order = np.lexsort((parents, *controls.T))
        return parents[order], controls[order]

    def _thin(self, state: State, scores: Floats, width: int) -> Ints:
        """The best state of each cell of levels, and of those the `width` best."""
        order, system = np.argsort(scores, kind="stable"), self._system
        order = order[scores[order] < scores.min() + self._local.penalties.forbidden]
        heights = np.maximum(system.max_levels - system.min_levels, 1e-6)
        fills = state.levels[order] / heights
        modes = state.modes[:, self._local.fleet.remembering][order]
        salts = self._random.integers(1, 2**62, fills.shape[1] + modes.shape[1])
        offsets, wanted = self._random.random(fills.shape[1]), self._distinct * width

        def firsts(cell: float) -> Ints:
            keys = np.hstack([np.floor(fills / cell + offsets).astype(np.int64), modes]) @ salts
            return np.sort(np.unique(keys, return_index=True)[1])

        if len(order) <= wanted:
            return order[firsts(_FINEST_CELL)[:width]]
        kept = firsts(self._cell)
        while len(kept) > 1.3 * wanted and self._cell < 0.5:
            self._cell *= 1.3
            kept = firsts(self._cell)
        while len(kept) < wanted and self._cell > _FINEST_CELL:
            self._cell /= 1.3
            kept = firsts(self._cell)
        return order[kept[:width]]
