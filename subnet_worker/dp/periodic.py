"""A stochastic dynamic program on a day that repeats, and its policy (thesis V-3 b).

The demand is low, usual or high, and tends to stay so. With P the chances of going from one such
state d to another, and x' the levels that a step leads to:

    V[t](x, d) = min over u of cost[t](x, u, d) + sum over d' of P(d, d') V[t+1](x', d')

There is no end level. The value at the start is carried round to the end until it settles.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consigne.hydraulics.steppers import stepper_for
from consigne.runtime.arrays import Floats, Ints
from consigne.subnet_worker.dp.induction import Transitions
from consigne.subnet_worker.dp.tuning import PERIODIC as TUNING
from consigne.subnet_worker.dp.values import ValueFunction
from consigne.subnet_worker.messages import Policy
from consigne.subnet_worker.model.subproblem import Subproblem

# The three points that give a normal distribution's first five moments (Gauss-Hermite).
_DEVIATIONS, _CHANCES = math.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.array([1, 4, 1]) / 6
_STATES = np.arange(len(_CHANCES))[None]


def under_each_demand(local: Subproblem, error: float) -> list[Subproblem]:
    """Return the problem at low, usual and high demand. The neighbours' draw varies with it."""
    system, found = local.stepper.system, []
    for factor in np.exp(error * _DEVIATIONS - error**2 / 2).tolist():
        stepper = stepper_for(replace(system, network=system.network.scaled(factor)))
        flow = local.variables.flow * np.where(local.predicts_pressure, factor, 1)[:, None]
        found.append(replace(local, stepper=stepper, variables=replace(local.variables, flow=flow)))
    return found


class PeriodicProgram:
    def __init__(
        self, blank: ValueFunction, tables: Sequence[list[Transitions]], step: int
    ) -> None:
        """Solve it from the tables of each state of the demand. A `step` is in seconds."""
        self._blank, self._steps = blank, list(zip(*tables, strict=True))
        stays = math.exp(-step / TUNING.memory)
        self._chances = stays * np.eye(len(_CHANCES)) + (1 - stays) * _CHANCES
        zeros = (np.zeros((len(each[0].sample.points), len(_CHANCES))) for each in self._steps)
        self._values = [self._function(t, each) for t, each in enumerate(zeros)]
        rounds, change = 0, math.inf
        while change > TUNING.settled * blank.penalties.step and rounds < TUNING.most_rounds:
            rounds, change = rounds + 1, self._go_round()

    def policy(self, local: Subproblem) -> Policy:
        """Read the policy along each tank's axis, with the other tanks at their usual levels."""
        system = local.stepper.system
        tanks, shares = len(system.stores), np.linspace(0, 1, TUNING.policy_levels)
        axes = system.min_levels + shares[:, None] * (system.max_levels - system.min_levels)
        path, controls = self._usual_path(system.start_levels), []
        for step, levels in enumerate(path):
            points = np.where(np.eye(tanks, dtype=bool)[:, None], axes, levels)
            controls.append(self._best(step, points.reshape(tanks * len(shares), tanks))[0])
        settings = local.pumps.values(np.array(controls))
        shape = len(path), tanks, len(shares), len(system.scheduled)
        return Policy(settings.reshape(shape), path)

    def _go_round(self) -> float:
        """Run the induction over one day, and return how far the first value changed shape."""
        points = self._steps[0][0].sample.points
        before = self._values[0].table(0, points, _STATES)
        for step in reversed(range(len(self._steps))):
            tables = enumerate(self._steps[step])
            best = [(x.costs + self._later(step, x.levels, d)).min(axis=0) for d, x in tables]
            self._values[step] = self._function(step, np.column_stack(best) - np.min(best))
        return float(np.std(self._values[0].table(0, points, _STATES) - before))

    def _function(self, step: int, values: Floats) -> ValueFunction:
        table = self._steps[step][0]
        return self._blank.preceded_by(table.stage(table.sample.table(values)))

    def _later(self, step: int, levels: Floats, state: int) -> Floats:
        """Return the expected value of the levels after a step. Their last axis is the tank."""
        function, rows = self._values[(step + 1) % len(self._steps)], math.prod(levels.shape[:-1])
        values = function.table(0, levels.reshape(rows, levels.shape[-1]), _STATES)
        return (values @ self._chances[state]).reshape(levels.shape[:-1])

    def _best(self, step: int, levels: Floats) -> tuple[Ints, Floats]:
        """Return the best control for an unknown demand, and the levels it usually leads to."""
        tops, to_go, reached = [tank.max_level for tank in self._blank.ends.tanks], 0.0, []
        for state, table in enumerate(self._steps[step]):
            shape = len(levels), len(table.controls), len(tops) + 1
            motion = table.sample.basis.read(table.motion, levels).reshape(shape)
            reached.append(np.minimum(levels[:, None] + motion[..., :-1], tops))
            to_go += _CHANCES[state] * (motion[..., -1] + self._later(step, reached[-1], state))
        best = np.argmin(to_go, axis=1)
        return table.controls[best], reached[1][np.arange(len(levels)), best]

    def _usual_path(self, levels: Floats) -> Floats:
        """Return (steps, tanks): the mean levels of some days at usual demand, after a first."""
        count, path = len(self._steps), [levels]
        for step in range(TUNING.path_days * count - 1):
            path.append(self._best(step % count, path[-1][None])[1][0])
        return np.reshape(path, (TUNING.path_days, count, len(levels)))[1:].mean(axis=0)
