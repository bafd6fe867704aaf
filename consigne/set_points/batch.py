"""Scoring many tables at once, each over simulated fortnights in the compiled stepper."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from consigne.hydraulics.compiled.stepper import CompiledStepper
from consigne.hydraulics.controls import CLOSED, Control
from consigne.hydraulics.operation import Drift, drifted
from consigne.hydraulics.stepping import level_floors
from consigne.hydraulics.system import System
from consigne.hydraulics.units import DAY
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats
from consigne.runtime.tasks import slices, spread
from consigne.scenarios.costs import daily_charges
from consigne.set_points.fortnights import cost_of_consumption, served
from consigne.set_points.table import Parameters, Structure
from consigne.set_points.tuning import TUNING


@dataclass(frozen=True)
class Scores:
    """For each table, the means for a day."""

    costs: Floats
    penalties: Floats  # in days of pumping

    def merits(self, day_cost: float) -> Floats:
        return self.costs + day_cost * self.penalties


class Scorer:
    def __init__(self, structure: Structure, fortnight: System, drifts: list[Drift]) -> None:
        self.structure = structure
        self._system = _under_triggers(structure, fortnight)
        self._drifts = drifts
        self._steppers: dict[int, tuple[CompiledStepper, float]] = {}

    def __len__(self) -> int:
        return len(self._drifts)

    def scores(self, parameters: Parameters, fortnights: list[int], allowance: Allowance) -> Scores:
        """Score each table. It raises `OutOfTime` within a step of the allowance's end."""
        volumes = self._volumes(self.structure.triggers(parameters))
        steppers = {k: self._stepper(k, allowance) for k in fortnights}
        row_effort = steppers[fortnights[0]][0].effort
        rows = np.clip(TUNING.task_effort / row_effort, TUNING.task_rows, TUNING.candidates / 2)
        pieces = [(k, volumes[own]) for k in fortnights for own in slices(len(volumes), rows)]
        effort = row_effort * self._system.clock.steps * len(volumes) * len(fortnights)
        found = spread(partial(_fortnight, self.structure, steppers, allowance), pieces, effort)
        return Scores(*np.hstack(found).reshape(2, len(fortnights), len(volumes)).mean(axis=1))

    def _stepper(self, fortnight: int, allowance: Allowance) -> tuple[CompiledStepper, float]:
        """With the m3 that are consumed in that fortnight."""
        if fortnight not in self._steppers:
            allowance.require_time()
            network = drifted(self._system.network, self._drifts[fortnight])
            stepper = CompiledStepper(replace(self._system, network=network))
            consumed = served(network).demand_volume(0, self._system.clock.horizon)
            self._steppers[fortnight] = stepper, consumed
        return self._steppers[fortnight]

    def _volumes(self, triggers: Floats) -> Floats:
        """(candidates, steps, controls), as the stepper takes them."""
        tanks, volumes = self._system.network.tanks, triggers.copy()
        for k, (_, group) in enumerate(self.structure.links):
            if group.tank:
                own = triggers[:, :, k]
                volumes[:, :, k] = np.where(np.isinf(own), own, tanks[group.tank].volume(own))
        return volumes.reshape(*triggers.shape[:2], -1)


def _under_triggers(structure: Structure, fortnight: System) -> System:
    """Nothing is scheduled: each link has a control at its low level, and one at its high."""
    network, controls = fortnight.network, list(fortnight.controls)
    links = dict(network.links)
    for name, group in structure.links:
        link, tank = links[name], group.tank or next(iter(network.tanks))
        links[name] = replace(link, pump=link.pump and replace(link.pump, speed_pattern=None))
        for above in (False, True):
            setting = link.setting_at(group.setting) if above == group.runs_high else CLOSED
            controls.append(Control(0, name, setting, tank, 0.0, above, 0, False, True, True))
    network = replace(network, links=links, controls=tuple(controls), rules=tuple(fortnight.rules))
    return replace(fortnight, network=network, scheduled=())


def _in_margin(system: System, levels: Floats) -> Floats:
    """The days for which tanks have used up their margins, in whole or in part."""
    margins = TUNING.margin * (system.max_levels - system.min_levels) + 1e-9
    safe = np.minimum(level_floors(system) + margins, system.start_levels)
    return (np.maximum(safe - levels, 0) / margins).sum(axis=(0, 2)) * system.clock.step / DAY


def _fortnight(
    structure: Structure,
    steppers: dict[int, tuple[CompiledStepper, float]],
    allowance: Allowance,
    piece: tuple[int, Floats],
) -> Floats:
    """(2, candidates): the cost and the penalty, for a day."""
    (stepper, consumed), volumes = steppers[piece[0]], piece[1]
    system, (size, period) = stepper.system, volumes.shape[:2]
    levels, memory, outcomes, firings = np.tile(system.start_levels, (size, 1)), None, [], []
    for step in range(system.clock.steps):
        allowance.require_time()
        outcome, fired = stepper.step_under(step, levels, volumes[:, step % period], memory)
        levels, memory = outcome.levels, outcome.memory
        outcomes.append(outcome)
        firings.append(fired)
    steps, days = np.arange(system.clock.steps), system.clock.horizon / DAY
    firsts = np.flatnonzero(np.diff(steps * system.clock.step // DAY, prepend=-1))
    violations, peaks, draws, costs = (
        np.array([getattr(each, name) for each in outcomes])
        for name in ("violation", "peaks", "draws", "cost")
    )
    for k, cap in enumerate(system.power_caps):
        violations += np.maximum(
            peaks[..., k] / np.maximum(cap.kilowatts[steps % period, None], 1e-9) - 1, 0
        )
    starts = np.add.reduceat(firings, firsts).reshape(len(firsts), size, -1, 2).sum(axis=3)
    duties = [structure.problem.duties[name] for name, _ in structure.links]
    most = [TUNING.usual_starts if x.max_starts is None else x.max_starts for x in duties]
    cost = costs.sum(axis=0) + draws.sum(axis=0) @ system.treatment_prices
    ends = structure.problem.ends
    stored = ends.stored(levels) - ends.stored(system.start_levels)
    links = [name for name, _ in structure.links]
    daily_peaks = (
        np.maximum.reduceat(peaks[..., -1], firsts) if system.demand_charge else np.zeros(1)
    )
    charges = daily_charges(structure.problem, links, starts, daily_peaks).sum(axis=0)
    cost = cost_of_consumption(cost, consumed, stored) + charges
    # As in the proof, a day with more starts than the user allows is a day at fault.
    too_many = ((starts > most) & [x.max_starts is not None for x in duties]).any(axis=2)
    penalty = TUNING.fault * ((np.add.reduceat(violations, firsts) > 0) | too_many).sum(axis=0)
    penalty += TUNING.in_margin * _in_margin(system, np.array([x.levels for x in outcomes]))
    penalty += TUNING.violation * np.minimum(violations, 1).sum(axis=0)
    penalty += (TUNING.extra_start * np.maximum(starts - most, 0) + TUNING.start * starts).sum(
        axis=(0, 2)
    )
    return np.nan_to_num(np.array([cost, penalty]) / days, nan=math.inf)
