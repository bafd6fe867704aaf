"""What the replays teach the parts' next solutions.

A tank that ends short must be penalised more steeply; but too steeply, and interpolation spreads
the penalty until water is pumped that is not needed. So each tank's caution feels its way. While
the parts are agreeing it only rises, since their problems must hold still; later a little noise
makes each iteration search a different neighbourhood. The penalty on violations spreads likewise,
and hides the schedules that ride their limits. Where no neighbour relies on the values, it is drawn
afresh at each iteration once there is a feasible schedule.

A tank that EPANET let spill, which the stepper cannot always foresee, is then kept off its top.
And while the neighbours' lumpy draws empty tanks that a part had planned to drain, all keep a
cushion.
"""

import numpy as np

from coordinator.messages import Learnt
from hydraulics.arrays import Floats
from hydraulics.recording import Replay
from hydraulics.stepping import level_floors
from hydraulics.system import LEVEL_TOLERANCE
from partitioning.parts import Part
from scenarios.problem import Problem
from scenarios.verdict import SPILL_TOLERANCE

_FIRST, _RANGE = 0.7, (0.4, 12.0)
_UP, _HOLD, _DOWN, _NOISE = 1.8, 1.1, 0.85, 0.2
_LEAST_DREAD = 0.07
_DRIFT = 1.2  # times what more demand was seen to take from a tank
_CUSHION_STEP, _MOST_CUSHION = 0.15, 0.45  # of a tank's height


class Lessons:
    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._random = problem, np.random.default_rng(seed)
        self.cautions: Floats = np.full(len(problem.ends.tanks) + 1, _FIRST)  # the total's is last
        self.spillers: tuple[str, ...] = ()
        self.cushion, self.dread = 0.0, 1.0
        self.floors: Floats | None = None  # as in `Penalties`

    def recall(self, learnt: Learnt) -> None:
        self.cautions, self.spillers = learnt.cautions, learnt.spillers
        self.cushion = learnt.cushion

    def cautions_of(self, part: Part) -> Floats:
        return self.cautions[[*self._stores(part), -1]]

    def floors_of(self, part: Part) -> Floats | None:
        return None if self.floors is None else self.floors[:, self._stores(part)]

    def _stores(self, part: Part) -> list[int]:
        names = [store.id for store in self._problem.system.stores]
        return [names.index(store.id) for store in part.problem.system.stores]

    def learn_drift(self, drift: Floats | None) -> None:
        if drift is not None:
            floors = self._problem.system.min_levels + _DRIFT * np.maximum(drift, 0)
            self.floors = floors if self.floors is None else (self.floors + floors) / 2

    def learn_ends(self, searched: Replay, mended: Replay, explore: bool) -> None:
        """From the joint search's schedule, and from what the parts' revisions made of it."""
        at_first, at_last = (
            self._problem.ends.misses(run.levels[-1], LEVEL_TOLERANCE) > 0
            for run in (searched, mended)
        )
        growth = np.select([at_last, at_first], [_UP, _HOLD], _DOWN)
        if explore:
            growth *= self._random.lognormal(0, _NOISE, len(growth))
        else:
            growth = np.where(at_last, _UP, 1)
        self.cautions = np.clip(self.cautions * growth, *_RANGE)

    def dare(self) -> None:
        self.dread = _LEAST_DREAD ** (self._random.random() ** 0.5)

    def learn_cushion(self, run: Replay, stuck: bool) -> None:
        """It begins only where no search has yet found a feasible schedule."""
        system = self._problem.system
        under = run.levels.min(axis=0) < level_floors(system) - LEVEL_TOLERANCE
        if not (under & ~system.underground).any():
            self.cushion *= _DOWN
        elif stuck or self.cushion:
            self.cushion = min(self.cushion + _CUSHION_STEP, _MOST_CUSHION)

    def learn_spills(self, run: Replay) -> None:
        spilled = zip(self._problem.system.network.tanks, run.integral(run.spills), strict=True)
        self.spillers += tuple(
            name for name, m3 in spilled if m3 > SPILL_TOLERANCE and name not in self.spillers
        )
