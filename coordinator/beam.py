"""Recovery: a forward search on the whole network, steered by the parts' value functions.

This is the thesis's disaggregation step (IV-2 b), with many candidates kept instead of one.
"""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.stepping import Stepper
from hydraulics.system import System
from scenarios.ends import Ends
from subnet_worker.fleet import Fleet
from subnet_worker.outlook import END_SLACK, Outlook, State

CHILDREN = float(os.environ.get("CH", 4))  # stepped for each state kept
_DISTINCT = float(os.environ.get("DI", 1.05))  # states left by merging, for each one kept
_BREACH = 100.0  # steps of pumping: no violation is worth any saving


@dataclass(frozen=True)
class Candidate:
    plan: Ints  # (steps, groups)
    cost: float  # by the stepper
    violation: float  # m, end levels included


@dataclass(frozen=True)
class Guide:
    """A part's outlook, and where its tanks and groups lie among the whole network's."""

    outlook: Outlook
    tanks: list[int]
    groups: slice

    def view(self, state: State) -> State:
        return State(
            state.levels[:, self.tanks], state.running[:, self.groups], state.starts[:, self.groups]
        )


def guides_for(system: System, outlooks: Sequence[Outlook]) -> list[Guide]:
    names, guides, first = list(system.network.tanks), [], 0
    for outlook in outlooks:
        last = first + len(outlook.modes.fleet.groups)
        guides.append(
            Guide(
                outlook, [names.index(tank.id) for tank in outlook.ends.tanks], slice(first, last)
            )
        )
        first = last
    return guides


class Beam:
    def __init__(
        self,
        stepper: Stepper,
        fleet: Fleet,
        ends: Ends,
        guides: Sequence[Guide],
        seed: Sequence[int],
    ) -> None:
        self.stepper, self.fleet, self.guides = stepper, fleet, guides
        self.ends = ends
        self.penalties = max((guide.outlook.penalties for guide in guides), key=lambda p: p.step)
        self._random = np.random.default_rng(seed)
        self._cell = 0.01  # of each tank's height

    def search(self, width: int, deadline: float, count: int) -> list[Candidate]:
        """The best few complete plans. The beam narrows if it would miss the deadline."""
        system = self.stepper.system
        state = State.initial(system.start_levels, self.fleet.sizes)
        costs, violations, extras = np.zeros((3, 1))
        trail: list[tuple[Ints, Ints]] = []  # each step's (parents, controls)
        for step in range(system.clock.steps):
            began = time.monotonic()
            spent = costs + extras
            parents, controls = self._propose(step, state, spent, int(CHILDREN * width))
            outcome = self.stepper.step(step, state.levels[parents], self.fleet.values(controls))
            state = state.rows(parents).after(controls, outcome.levels)
            costs, violations = (
                costs[parents] + outcome.cost,
                violations[parents] + outcome.violation,
            )
            extras = extras[parents] + self.penalties.of_step(outcome) * np.where(
                outcome.violation > 0, _BREACH, 1
            )
            if step == system.clock.steps - 1:
                violations += self.ends.misses(state.levels, END_SLACK).sum(axis=1)
                kept = np.lexsort((costs + extras, violations))[:count]
            else:
                kept = self._thin(state, costs + extras + self._value(step + 1, state), width)
            trail.append((parents[kept], controls[kept]))
            state, costs, violations, extras = (
                state.rows(kept),
                costs[kept],
                violations[kept],
                extras[kept],
            )
            now, left = time.monotonic(), system.clock.steps - step - 1
            if len(parents) >= width and (now - began) * left > deadline - now:
                width = max(1, int(width * max(deadline - now, 0) / ((now - began) * left + 1e-9)))
        return [
            Candidate(_plan(trail, k), float(costs[k]), float(violations[k]))
            for k in range(len(state))
        ]

    def _value(self, step: int, state: State) -> Floats:
        return np.sum(
            [guide.outlook.value(step, guide.view(state)) for guide in self.guides], axis=0
        )

    def _appraise(self, guide: Guide, step: int, state: State) -> Floats:
        return guide.outlook.appraise(step, guide.view(state))

    def _propose(self, step: int, state: State, spent: Floats, count: int) -> tuple[Ints, Ints]:
        """The most promising (parents, controls), built part by part and never as a product."""
        tables = [self._appraise(guide, step, state) for guide in self.guides]
        bests = [table.min(axis=1) for table in tables]
        scores, parents = spent + np.sum(bests, axis=0), np.arange(len(state))
        controls = np.zeros((len(state), 0), dtype=np.int64)
        for guide, table, best in zip(self.guides, tables, bests, strict=True):
            options = (scores[:, None] + (table - best[:, None])[parents]).ravel()
            picks = (
                np.argpartition(options, count)[:count]
                if len(options) > count
                else np.arange(len(options))
            )
            picks = np.sort(picks[np.isfinite(options[picks])])
            rows, choices = np.divmod(picks, table.shape[1])
            scores, parents = options[picks], parents[rows]
            controls = np.hstack([controls[rows], guide.outlook.stages[step].controls[choices]])
        # Like controls side by side give the stepper its warm start.
        order = np.lexsort(controls.T)
        return parents[order], controls[order]

    def _thin(self, state: State, scores: Floats, width: int) -> Ints:
        """The best state of each cell of levels, and of those the `width` best."""
        order, system = np.argsort(scores, kind="stable"), self.stepper.system
        fills = (state.levels[order] - system.min_levels) / np.maximum(
            system.max_levels - system.min_levels, 1e-6
        )
        modes = (
            np.hstack([state.running, state.starts])[order]
            if self.fleet.max_starts is not None
            else state.running[:, :0]
        )
        salts = self._random.integers(1, 2**62, fills.shape[1] + modes.shape[1])
        offsets, wanted = self._random.random(fills.shape[1]), _DISTINCT * width

        def firsts(cell: float) -> Ints:
            keys = np.hstack([np.floor(fills / cell + offsets).astype(np.int64), modes]) @ salts
            return np.sort(np.unique(keys, return_index=True)[1])

        if len(order) <= wanted:
            return order[firsts(1e-5)[:width]]
        kept = firsts(self._cell)
        while len(kept) < wanted and self._cell > 1e-5:
            self._cell /= 1.5
            kept = firsts(self._cell)
        if len(kept) > 1.2 * wanted:
            self._cell = min(self._cell * 1.5, 0.5)
        return order[kept[:width]]


def _plan(trail: list[tuple[Ints, Ints]], row: int) -> Ints:
    backwards = []
    for parents, controls in reversed(trail):
        backwards.append(controls[row])
        row = parents[row]
    return np.array(backwards[::-1])
