"""The dynamic program: V[t](x, m) = min over u of cost[t](x, u) + V[t+1](next(x, u), m after u)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.runtime.allowance import Allowance, OutOfTime
from hydraulics.stepping import level_ceilings, level_floors
from subnet_worker.dp.sampling import Sample, Space
from subnet_worker.dp.tuning import TUNING
from subnet_worker.dp.values import Stage, ValueFunction
from subnet_worker.model.subproblem import Subproblem


@dataclass(frozen=True)
class Transitions:
    """Where each control leads in one step, from each sampled state."""

    sample: Sample
    lowest: Floats
    highest: Floats
    controls: Ints
    levels: Floats  # (controls, points, tanks) a step later
    costs: Floats  # (controls, points)
    sound: Bools  # (controls, points): no other breaks the limits less

    @cached_property
    def motion(self) -> Floats:
        """The table of rises and costs that `Stage.motion` holds."""
        motion = np.concatenate([self.levels - self.sample.points, self.costs[..., None]], axis=2)
        return self.sample.table(motion.transpose(1, 0, 2).reshape(len(self.sample.points), -1))


def tabulate(
    local: Subproblem,
    space: Space,
    controls_at: Callable[[int], Ints],
    rows: float,
    allowance: Allowance,
) -> Iterator[Transitions]:
    """Simulate each step in about `rows` solutions.

    It runs forward, so that each step samples only the levels that the one before can reach.
    """
    system = local.stepper.system
    padding = TUNING.padding * (system.max_levels - system.min_levels) + 1e-6
    bottom = np.maximum(level_floors(system), system.min_levels)
    top = np.maximum(np.minimum(level_ceilings(system), system.max_levels), bottom + 1e-6)
    low = high = system.start_levels
    for step in range(system.clock.steps):
        if allowance.is_over:
            raise OutOfTime
        low, high = (
            np.clip(low - padding, bottom, top - padding),
            np.clip(high + padding, bottom + padding, top),
        )
        controls = controls_at(step)
        sample = space.sample(step, low, high, rows / len(controls) if step else 1)
        count, size = len(controls), len(sample.points)
        outcome, costs = local.step(
            step, np.tile(sample.points, (count, 1)), np.repeat(controls, size, axis=0)
        )
        levels = outcome.levels.reshape(count, size, len(low))
        sound = outcome.violation <= outcome.violation.min()
        yield Transitions(
            sample,
            low,
            high,
            controls,
            levels,
            costs.reshape(count, size),
            sound.reshape(count, size),
        )
        low, high = (
            outcome.levels[sound].min(axis=0) + padding / 2,
            outcome.levels[sound].max(axis=0) - padding / 2,
        )


def backward_induction(value_function: ValueFunction, steps: list[Transitions]) -> ValueFunction:
    """Add a stage for each step to a value function that has only its terminal penalty."""
    for step in reversed(steps):
        best = np.full((len(step.sample.points), value_function.modes.count), np.inf)
        for control, levels, costs in zip(step.controls, step.levels, step.costs, strict=True):
            columns, start_costs, broken = value_function.modes.after(control)
            reached, spread = np.unique(columns, return_inverse=True)
            later = value_function.table(0, levels, reached[None])[:, spread]
            start_costs += broken * value_function.penalties.forbidden
            np.minimum(best, later + costs[:, None] + start_costs, out=best)
        value_function = replace(
            value_function, stages=(stage_of(step, step.sample.table(best)), *value_function.stages)
        )
    return value_function


def stage_of(step: Transitions, values: Floats) -> Stage:
    return Stage(step.sample.basis, step.lowest, step.highest, step.controls, step.motion, values)
