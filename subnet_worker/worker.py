"""One part's solver. Between requests it keeps only a `Recollection`."""

import contextlib
import os
import socket
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.steppers import stepper_for
from hydraulics.stepping import Lender
from scenarios.ends import FREE, Ends
from subnet_worker.backward import OutOfTime, Transitions, induct, tabulate
from subnet_worker.fleet import Fleet
from subnet_worker.forward import answer
from subnet_worker.local import LocalProblem
from subnet_worker.messages import (
    GRID,
    TOTAL,
    Anchor,
    Assignment,
    Exchange,
    Greeting,
    Reply,
    Request,
    Revised,
    Revision,
)
from subnet_worker.modes import Modes
from subnet_worker.outlook import Outlook, State
from subnet_worker.penalties import Penalties, dearest_pumping
from subnet_worker.preselection import MOST_CONTROLS, preselect
from subnet_worker.revision import Draft
from subnet_worker.spaces import Axes, Grid, totals
from subnet_worker.thesis import induct_total

_MOST_ROWS = 200_000  # of one step's hydraulics
_MOST_VALUES = 200_000  # in one step's table, which limits the modes
_RUNS = (8, 96)  # the fewest and the most trajectories in an answer
_STORAGE_TARGETS = 6
_SCARCITY = 2.0  # the growth of the highest price that it may ask, when it cannot supply enough
_LEAST_EFFORT = 1e-3  # for each step; less is lost in the cost of calling the stepper at all
_MENDS, _ALARM = 3, 2.5  # tries at a missed end, and the growth of its penalty at each
_REFERENCE_WEIGHT = 0.5  # of a new trajectory


class Worker:
    def __init__(self, assignment: Assignment, lender: Lender | None = None) -> None:
        self._assignment, self._problem = assignment, assignment.part.problem
        system = self._problem.system
        self._stepper, self._fleet = stepper_for(system, lender), Fleet.of(self._problem)
        self._gives = np.array(assignment.part.predicts_pressure, dtype=bool)
        self._preselects = assignment.preselect and self._fleet.control_count > MOST_CONTROLS
        self._reference = Anchor(
            levels=np.tile(system.start_levels, (system.clock.steps + 1, 1)),
            plan=np.tile(self._fleet.middling(), (system.clock.steps, 1)),
        )
        self._last: Outlook | None = None
        self._served = 0
        if kept := assignment.recollection:
            self._reference, self._last, self._served = kept.reference, kept.outlook, kept.served

    def greet(self) -> Greeting:
        system, tanks = self._problem.system, len(self._problem.ends.tanks)
        points = 10 * 6**tanks if self._assignment.method == GRID else 20 * (tanks + 2)
        controls = MOST_CONTROLS if self._preselects else self._fleet.control_count
        rows = points * controls * system.clock.steps
        return Greeting(os.getpid(), socket.gethostname(), rows * self._stepper.effort)

    def solve(self, request: Request) -> Reply:
        deadline = self._begin(request.seconds)
        if request.anchor:
            self._move_reference(request.anchor)
        local = self._local(self._penalties(request), request.exchange)
        rows = self._rows(request.effort)
        steps = self._tabulate(local, self._reference, rows, deadline)
        ends = replace(self._problem.ends, volume=request.end_volume)
        outlook = self._induct(steps, ends, local.penalties)
        runs = int(np.clip(rows / (3 * (1 + 2 * len(self._gives))), *_RUNS))
        found = answer(local, outlook, runs, request.nudge, self._assignment.seed)
        self._move_reference(Anchor(found.levels, found.plan))
        self._last = outlook
        curve = self._storage_costs(outlook, steps)
        return Reply(found.exchange, found.cost, outlook, curve, self._reference)

    def revise(self, request: Revision) -> Revised:
        """By the last values; where that fails, by new ones that fear the missed ends more."""
        if self._last is None:
            raise RuntimeError("A part must solve before it can revise.")
        deadline, penalties = self._begin(request.seconds), self._last.penalties
        penalties = replace(penalties, headroom=request.headroom)
        local, effort = self._local(penalties, request.expected), self._worthwhile(request.effort)
        draft = Draft(local, self._last.ends, request)
        if not request.only_mend:
            draft.search(self._last, effort, deadline, self._random)
        with contextlib.suppress(OutOfTime):
            if draft.fails or request.repriced:
                return self._mend(draft, local, request, deadline)
        return draft.revised()

    def _begin(self, seconds: float) -> float:
        """Return the request's deadline."""
        self._served += 1
        self._random = np.random.default_rng([self._assignment.seed, self._served])
        return time.monotonic() + seconds

    def _mend(
        self, draft: Draft, local: LocalProblem, request: Revision, deadline: float
    ) -> Revised:
        effort, penalties = self._worthwhile(request.effort), local.penalties
        steps = self._tabulate(local, request.anchor, self._rows(effort), deadline)
        for _ in range(_MENDS):
            cautions = penalties.cautions * np.where(draft.missed, _ALARM, 1)
            penalties = replace(penalties, cautions=cautions)
            outlook = self._induct(steps, draft.ends, penalties)
            draft.search(outlook, effort, deadline, self._random)
            if not draft.fails or time.monotonic() > deadline:
                return draft.revised()
        if not self._gives.any():
            return draft.revised()
        scarce = replace(local, penalties=replace(penalties, water=_SCARCITY * penalties.water))
        found = answer(scarce, outlook, 1, 0, self._assignment.seed)
        return replace(draft.revised(), flow_price=found.exchange.flow_price)

    def _local(self, penalties: Penalties, exchange: Exchange) -> LocalProblem:
        return LocalProblem(self._stepper, self._fleet, penalties, exchange, self._gives)

    def _worthwhile(self, effort: float) -> float:
        return max(effort, _LEAST_EFFORT * self._problem.system.clock.steps)

    def _rows(self, effort: float) -> float:
        """The solutions that this effort buys at each step."""
        steps = self._problem.system.clock.steps
        return min(self._worthwhile(effort) / self._stepper.effort / steps, _MOST_ROWS)

    def _tabulate(
        self, local: LocalProblem, about: Anchor, rows: float, deadline: float
    ) -> list[Transitions]:
        space = (
            Grid()
            if self._assignment.method == GRID
            else Axes(about.levels, totals(self._problem.system))
        )
        return list(tabulate(local, space, self._controls(local, about), rows, deadline))

    def _induct(self, steps: list[Transitions], ends: Ends, penalties: Penalties) -> Outlook:
        points = max(len(step.sample.points) for step in steps)
        outlook = Outlook(ends, Modes.of(self._fleet, _MOST_VALUES // points), penalties, ())
        if self._assignment.method == TOTAL:
            return induct_total(outlook, steps, self._reference.levels)
        return induct(outlook, steps)

    def _move_reference(self, toward: Anchor) -> None:
        levels = self._reference.levels + _REFERENCE_WEIGHT * (
            toward.levels - self._reference.levels
        )
        self._reference = Anchor(levels, toward.plan)

    def _penalties(self, request: Request) -> Penalties:
        """Water is worth the part's own pumping, on top of what a neighbour charges for it."""
        system, exchange = self._problem.system, request.exchange
        water, flow = dearest_pumping(system)
        bought = exchange.flow_price[~self._gives].mean(axis=1).max(initial=0)
        flow = flow or max(float(np.abs(exchange.flow).max(initial=0)), 1e-3)
        water = (water or self._assignment.dearest_water) + float(bought)
        usual = Penalties.of(
            system, water, flow, request.cautions, request.spillers, request.cushion
        )
        return replace(usual, headroom=request.headroom, floors=request.floors, dread=request.dread)

    def _controls(self, local: LocalProblem, about: Anchor) -> Callable[[int], Ints]:
        if not self._preselects:
            every = self._fleet.every_control()
            return lambda step: every[(self._fleet.obeying(every, step) == every).all(axis=1)]
        levels, plan = about.levels, about.plan

        def chosen(step: int) -> Ints:
            usual = plan[np.clip([step, step - 1, step + 1], 0, len(plan) - 1)]
            return preselect(
                local,
                step,
                levels[step],
                usual,
                self._worth(step + 1, local.penalties),
                self._random,
            )

        return chosen

    def _worth(self, step: int, penalties: Penalties) -> Floats:
        """The value of a metre in each tank, by the last solution, about the reference."""
        if self._last is None:
            return penalties.per_metre / 3
        system, free = self._problem.system, np.zeros((1, 1), dtype=np.int64)
        probes = 0.1 * (system.max_levels - system.min_levels) + 1e-6
        less, more = (
            self._last.table(step, self._reference.levels[step] + np.diag(p), free)[:, 0]
            for p in (-probes, probes)
        )
        return np.clip((less - more) / (2 * probes), 0, penalties.per_metre)

    def _storage_costs(self, outlook: Outlook, steps: list[Transitions]) -> Floats:
        """(targets, 2): volumes that the part might be asked to end with, and its cost for each."""
        ends, system = outlook.ends, self._problem.system
        if ends.volume == FREE:
            return np.zeros((0, 2))
        least = ends.stored(np.maximum(ends.lows, system.min_levels))
        most = ends.stored(np.minimum(ends.highs, system.max_levels))
        start, free = State.initial(system.start_levels, self._fleet.sizes), Modes(self._fleet, ())
        curve = []
        for volume in np.linspace(least, most, _STORAGE_TARGETS).tolist():
            asked = Outlook(replace(ends, volume=(volume, np.inf)), free, outlook.penalties, ())
            curve.append((volume, induct(asked, steps).value(0, start)[0]))
        return np.array(curve)
