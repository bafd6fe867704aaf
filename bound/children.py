"""The partial schedules of the exhaustive search, and how they grow by a step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from consigne.bound.day import Day
from consigne.bound.enclosure.allowances import HEAD_ERROR
from consigne.bound.enclosure.zones import FULL, Zone
from consigne.hydraulics.steppers import stepper_for
from consigne.hydraulics.stepping import PRESSURE_SLACK, STALLED_FLOW, Stepper
from consigne.hydraulics.system import (
    LEVEL_TOLERANCE,
    POWER_TOLERANCE,
    PRESSURE_TOLERANCE,
    VOLUME_TOLERANCE,
    System,
)
from consigne.runtime.arrays import Batch, Bools, Floats, Ints
from consigne.subnet_worker.model.groups import PumpGroups

# What the stepper may differ from EPANET by.
LEVEL_ERROR = 8e-4  # m
COST_ERROR = 1e-4  # relative; and likewise of power
_HAIR = 1e-5  # m
_SAME = 1e-6  # m, or kW: states nearer than this differ by the stepper's round-off alone


@dataclass(frozen=True)
class Nodes(Batch):
    """A row for each partial schedule."""

    parents: Ints
    controls: Ints  # of the last step, as rows of `PumpGroups.every_control`
    levels: Floats
    memory: Floats
    modes: Ints
    costs: Floats  # so far, without the charge on the peak
    peaks: Floats
    bounds: Floats  # on the cost of the whole day
    doubtful: Bools  # EPANET may differ from the stepper, so the last step is yet to be paid for
    guessed: Bools  # it rests on a round-off or a tolerance that may have gone the other way
    merged: Bools  # it also stands for dearer ones, which had reached one of its states

    def __len__(self) -> int:
        return len(self.costs)

    @staticmethod
    def first(system: System, pumps: PumpGroups) -> "Nodes":
        state = system.start_levels[None], system.usual_memory(0)[None], 0 * pumps.sizes[None]
        none, zero = np.zeros(1, dtype=np.int64), np.zeros(1)
        return Nodes(none, none, *state, zero, zero, zero - math.inf, *np.zeros((3, 1), bool))

    def distinct(self) -> "Nodes":
        """The cheapest of each state. One that is guessed stands for no other."""
        settings = np.nan_to_num(self.memory, posinf=1e9, neginf=-1e9)
        state = np.hstack([self.levels, settings, self.peaks[:, None]]) / _SAME
        apart = self.guessed * np.arange(1, len(self) + 1)
        columns = np.hstack([state.astype(np.int64), self.modes, apart[:, None]])
        keys = columns @ np.random.default_rng(0).integers(1, 2**62, columns.shape[1])
        order = np.argsort(self.costs, kind="stable")
        _, places, counts = np.unique(keys[order], return_index=True, return_counts=True)
        firsts = self.rows(order[places])
        return replace(firsts, merged=firsts.merged | (counts > 1))


def lenient_stepper(system: System) -> Stepper:
    """One that errs on the side of feasibility, where the usual one errs on the side of caution."""
    slack = PRESSURE_TOLERANCE - PRESSURE_SLACK + HEAD_ERROR
    flows = map(tuple, system.tolerated_flows().tolist())
    starts_full = (system.start_levels > system.max_levels - LEVEL_TOLERANCE).any()
    lenient = replace(
        system,
        level_margin=LEVEL_TOLERANCE - LEVEL_ERROR,
        most_events=system.clock.slot,
        never_full=system.never_full and not starts_full,
        reserves={k: x - LEVEL_TOLERANCE - LEVEL_ERROR for k, x in system.reserves.items()},
        min_pressures={name: least - slack for name, least in system.min_pressures.items()},
        max_pressures={name: most + slack for name, most in system.max_pressures.items()},
        flow_limits=dict(zip(system.flow_limits, flows, strict=True)),
    )
    return stepper_for(lenient)


def both_ways(day: Day, whole: Zone, step: int, nodes: Nodes, values: Floats) -> Nodes:
    """After a step under these values. A full tank that stands idle may sink by a hair, and EPANET
    then lets it spill for a whole step. Round-off decides that, so the other case is added.
    """
    period, count = day.slots(step)[-1][0], len(day.tanks)
    for k, tank in enumerate(day.tanks):
        if not day.may_fill[k] or len(day.system.network.links_at[tank.id]) < 2:
            continue
        twins = nodes.rows(np.flatnonzero(nodes.levels[:, k] > tank.max_level - _HAIR))
        if not day.unsure:
            levels, settings = twins.levels[:, :count], day.problem.system.settings(values)
            volumes = np.where(levels > day.system.max_levels - _HAIR, FULL, day.volumes(levels))
            inflows = whole.solve(period, volumes, settings[twins.controls]).flows[:, k]
            twins = twins.rows(np.flatnonzero(~(np.abs(inflows) > STALLED_FLOW)))
        twins.levels[:, k] = tank.max_level - _HAIR / 2 * (twins.levels[:, k] >= tank.max_level)
        twins.guessed[:] = True
        nodes = Nodes.joined([nodes, twins])
    return nodes


def tolerated_violation(day: Day) -> float:
    """The stepper's metres of violation in one step that the verdict might let pass."""
    miscounts = (day.may_fill | day.may_empty) * VOLUME_TOLERANCE / day.system.areas
    underground = (LEVEL_TOLERANCE + LEVEL_ERROR) * len(day.problem.system.aquifers)
    return float(miscounts.sum() + underground)


def stepped(
    day: Day, stepper: Stepper, pumps: PumpGroups, step: int, allowed: Ints, nodes: Nodes
) -> Nodes:
    """Every child under these controls that the verdict might accept, with its parent's bound."""
    system, every, count = stepper.system, pumps.every_control(), len(nodes)
    nodes, numbers = nodes.rows(np.tile(np.arange(count), len(allowed))), allowed.repeat(count)
    modes, start_costs, broken = pumps.advance(nodes.modes, every[numbers])
    nodes = replace(nodes, controls=numbers, modes=modes, costs=nodes.costs + start_costs)
    nodes = nodes.rows(np.flatnonzero(broken == 0))
    values = pumps.values(every)[nodes.controls]
    outcome = stepper.step(step, nodes.levels, values, memory=nodes.memory)

    kept = outcome.violation <= tolerated_violation(day)
    for cap, drawn in zip(system.power_caps, outcome.peaks.T, strict=False):
        kept &= drawn <= cap.kilowatts[step] * (1 + COST_ERROR) + POWER_TOLERANCE
    if step == system.clock.steps - 1:
        kept &= ~day.problem.ends.misses(outcome.levels, LEVEL_TOLERANCE + LEVEL_ERROR).any(axis=1)
    # A tank that round-off keeps open does shut for as long as it has stood full since the start.
    tops, unsure = day.system.max_levels, day.may_stay_open & (day.start >= day.top)
    doubtful = (outcome.chatter > 0) | (nodes.levels[:, : len(tops)] >= tops) @ unsure
    for name, k in day.may_be_held.items():
        is_on = values[:, system.scheduled.index(name)] > 0 if name in system.scheduled else True
        doubtful |= is_on & (nodes.levels[:, k] > tops[k] - _HAIR)
    drawn = outcome.peaks[:, -1] * ~doubtful if system.demand_charge else 0.0
    return replace(
        nodes,
        levels=outcome.levels,
        memory=outcome.memory,
        costs=nodes.costs + outcome.cost * ~doubtful,
        peaks=np.maximum(nodes.peaks, drawn),
        doubtful=doubtful,
        guessed=nodes.guessed | (outcome.violation > 0),
    ).rows(np.flatnonzero(kept | doubtful))
