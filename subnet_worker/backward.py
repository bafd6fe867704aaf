"""The dynamic program: V[t](x, m) = min over u of cost[t](x, u) + V[t+1](next(x, u), m after u)."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.stepping import level_ceilings, level_floors
from subnet_worker.local import LocalProblem
from subnet_worker.outlook import Outlook, Stage
from subnet_worker.spaces import Sample, Space

_PADDING = 0.03  # of a tank's height, around the levels that it can reach


class OutOfTime(Exception):
    pass


@dataclass(frozen=True)
class Transitions:
    sample: Sample
    lowest: Floats
    highest: Floats
    controls: Ints
    levels: Floats  # (controls, points, tanks) a step later
    costs: Floats  # (controls, points)
    sound: Bools  # (controls, points): no other breaks the limits less

    @cached_property
    def motion(self) -> Floats:
        """As in `Stage`."""
        motion = np.concatenate([self.levels - self.sample.points, self.costs[..., None]], axis=2)
        return self.sample.table(motion.transpose(1, 0, 2).reshape(len(self.sample.points), -1))


def tabulate(
    local: LocalProblem,
    space: Space,
    controls_at: Callable[[int], Ints],
    rows: float,
    deadline: float,
) -> Iterator[Transitions]:
    """The hydraulics of each step, in about `rows` solutions.

    It runs forward, so that each step samples only the levels that the one before can reach.
    """
    system = local.stepper.system
    padding = _PADDING * (system.max_levels - system.min_levels) + 1e-6
    bottom = np.maximum(level_floors(system), system.min_levels)
    top = np.maximum(np.minimum(level_ceilings(system), system.max_levels), bottom + 1e-6)
    low = high = system.start_levels
    for step in range(system.clock.steps):
        if time.monotonic() > deadline:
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


def induct(outlook: Outlook, steps: list[Transitions]) -> Outlook:
    """Backward induction, from an outlook that has no stages yet: only the end condition."""
    for step in reversed(steps):
        best = np.full((len(step.sample.points), outlook.modes.count), np.inf)
        for control, levels, costs in zip(step.controls, step.levels, step.costs, strict=True):
            columns, tolls, broken = outlook.modes.after(control)
            reached, spread = np.unique(columns, return_inverse=True)
            later = outlook.table(0, levels, reached[None])[:, spread]
            tolls += broken * outlook.penalties.forbidden
            np.minimum(best, later + costs[:, None] + tolls, out=best)
        outlook = replace(
            outlook, stages=(stage_of(step, step.sample.table(best)), *outlook.stages)
        )
    return outlook


def stage_of(step: Transitions, values: Floats) -> Stage:
    return Stage(step.sample.basis, step.lowest, step.highest, step.controls, step.motion, values)
