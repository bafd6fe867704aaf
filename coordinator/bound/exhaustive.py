"""Branch and bound over whole schedules, breadth first, on the true hydraulics.

A partial schedule is dropped when its cost, plus a lower bound on its cost to go, reaches the
cutoff. If too many are left, the dearest are set aside too, and the least of those is as much as
the search proves. If none is set aside, it has seen every schedule under the cutoff.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coordinator.bound.day import Day
from coordinator.bound.tuning import SEARCH as TUNING
from hydraulics.arrays import Floats, Ints
from hydraulics.runtime.allowance import Allowance, OutOfTime
from hydraulics.runtime.tasks import slices, spread
from hydraulics.steppers import stepper_for
from hydraulics.stepping import LEVEL_MARGIN, PRESSURE_SLACK, Stepper
from hydraulics.system import LEVEL_TOLERANCE
from scenarios.model.verdict import POWER_TOLERANCE, PRESSURE_TOLERANCE, SPILL_TOLERANCE
from subnet_worker.model.groups import PumpGroups

# After a step, and from (rows, tanks) volumes that are known to `LEVEL_ERROR`.
CostToGo = Callable[[int, Floats], Floats]

LEVEL_ERROR = 2e-4  # m by which the stepper's levels may differ from EPANET's
_SAME_LEVEL = 1e-6  # m: states nearer than this differ by the stepper's round-off alone


@dataclass(frozen=True)
class _Nodes:
    parents: Ints
    controls: Ints  # rows of the step's controls
    levels: Floats
    memory: Floats
    modes: Ints
    costs: Floats
    peaks: Floats
    bounds: Floats  # on the cost of the whole day

    def rows(self, chosen: Ints) -> "_Nodes":
        return _Nodes(*(column.take(chosen, axis=0) for column in vars(self).values()))

    @staticmethod
    def joined(shares: list["_Nodes"]) -> "_Nodes":
        return _Nodes(*map(np.concatenate, zip(*(vars(x).values() for x in shares), strict=True)))


@dataclass(frozen=True)
class Searched:
    unexplored: float  # the least bound of what was set aside; infinite if nothing was
    costs: Floats  # rising: of the whole schedules that were found
    schedule: Callable[[int], Floats]  # of each of those


class Exhaustive:
    def __init__(self, day: Day) -> None:
        self._day, self._pumps = day, PumpGroups.of(day.problem)
        self._stepper = stepper_for(day.problem.system)

    @property
    def row_effort(self) -> float:
        """For each state that the search may keep."""
        steps, effort = self._day.clock.steps, self._stepper.effort + TUNING.node_effort
        return steps * self._pumps.control_count * effort

    def search(self, to_go: CostToGo, cutoff: float, width: int, allowance: Allowance) -> Searched:
        system, pumps, every = self._day.problem.system, self._pumps, self._pumps.every_control()
        first = system.start_levels, system.usual_memory(0), 0 * pumps.sizes
        none, zero = np.zeros(1, dtype=np.int64), np.zeros(1)
        nodes = _Nodes(none, none, *(each[None] for each in first), zero, zero, zero - math.inf)
        trail, unexplored = list[tuple[Ints, Ints]](), math.inf
        for step in range(system.clock.steps):
            if allowance.is_over:
                raise OutOfTime
            allowed = np.flatnonzero((pumps.obeying(every, step) == every).all(axis=1))
            nodes, doubtful = self._children(step, nodes, allowed, to_go, cutoff)
            nodes = nodes.rows(_distinct(nodes))
            unexplored = min(unexplored, doubtful, *nodes.bounds[width : width + 1])
            nodes = nodes.rows(np.arange(min(width, len(nodes.bounds))))
            trail.append((nodes.parents.astype(np.int32), nodes.controls.astype(np.int16)))

        def schedule(row: int) -> Floats:
            backwards = []
            for parents, controls in reversed(trail):
                backwards.append(every[controls[row]])
                row = parents[row]
            return pumps.schedule(np.array(backwards[::-1]))

        return Searched(unexplored, nodes.bounds, schedule)

    def _children(
        self, step: int, nodes: _Nodes, allowed: Ints, to_go: CostToGo, cutoff: float
    ) -> tuple[_Nodes, float]:
        """Those under the cutoff; and the least bound of those that the stepper cannot follow."""
        nodes = replace(nodes, parents=np.arange(len(nodes.costs)))
        effort = len(allowed) * self._stepper.effort
        shares = slices(len(nodes.costs), TUNING.task_effort / effort)
        work = partial(_stepped, self._day, self._stepper, self._pumps, step, allowed)
        pieces = [nodes.rows(nodes.parents[share]) for share in shares]
        found, doubts = zip(*spread(work, pieces, effort * len(nodes.costs)), strict=True)
        children, system = _Nodes.joined(list(found)), self._day.problem.system
        spent = children.costs + system.charge_for(children.peaks)
        if step < system.clock.steps - 1:
            spent = np.maximum(children.bounds, spent + to_go(step, children.levels))
        children = replace(children, bounds=spent)
        return children.rows(np.flatnonzero(spent < cutoff)), min(doubts)


def _stepped(
    day: Day, stepper: Stepper, pumps: PumpGroups, step: int, allowed: Ints, nodes: _Nodes
) -> tuple[_Nodes, float]:
    """Every child that the verdict might accept, with its parent's bound."""
    system, every, count = stepper.system, pumps.every_control(), len(nodes.costs)
    nodes, numbers = nodes.rows(np.tile(np.arange(count), len(allowed))), allowed.repeat(count)
    modes, start_costs, broken = pumps.advance(nodes.modes, every[numbers])
    nodes = replace(nodes, controls=numbers, modes=modes, costs=nodes.costs + start_costs)
    nodes = nodes.rows(np.flatnonzero(broken == 0))
    values = pumps.values(every)[nodes.controls]
    outcome = stepper.step(step, nodes.levels, values, memory=nodes.memory)

    kept = outcome.violation <= _leniency(day)
    for k, tank in enumerate(day.tanks):
        held = tank.volume(outcome.levels[:, k])
        kept &= np.abs(np.clip(held, *day.room[:, k]) - held) <= LEVEL_ERROR * tank.area
    for cap, drawn in zip(system.power_caps, outcome.peaks.T, strict=False):
        kept &= drawn <= cap.kilowatts[step] * (1 + TUNING.cost_error) + POWER_TOLERANCE
    if step == system.clock.steps - 1:
        kept &= ~day.problem.ends.misses(outcome.levels, LEVEL_TOLERANCE + LEVEL_ERROR).any(axis=1)
    peaks = np.maximum(nodes.peaks, outcome.peaks[:, -1]) if system.demand_charge else nodes.peaks
    nodes = replace(nodes, levels=outcome.levels, memory=outcome.memory, peaks=peaks)
    doubtful = float(nodes.bounds[outcome.chatter > 0].min(initial=math.inf))
    return replace(nodes, costs=nodes.costs + outcome.cost).rows(np.flatnonzero(kept)), doubtful


def _leniency(day: Day) -> float:
    """The most metres of violation that the stepper can find in a step that the verdict accepts."""
    levels = (LEVEL_MARGIN + SPILL_TOLERANCE / day.problem.system.areas).sum()
    return float(levels + PRESSURE_TOLERANCE - PRESSURE_SLACK + LEVEL_ERROR)


def _distinct(nodes: _Nodes) -> Ints:
    """The cheapest node of each state, in order of their bounds."""
    settings = np.nan_to_num(nodes.memory, posinf=1e9, neginf=-1e9)
    state = np.hstack([nodes.levels, settings, nodes.peaks[:, None]]) / _SAME_LEVEL
    columns = np.hstack([state.astype(np.int64), nodes.modes])
    keys = columns @ np.random.default_rng(0).integers(1, 2**62, columns.shape[1])
    order = np.argsort(nodes.costs, kind="stable")
    firsts = order[np.unique(keys[order], return_index=True)[1]]
    return firsts[np.argsort(nodes.bounds[firsts], kind="stable")]
