"""What the replays teach the parts' next solutions.

A part that ends short must penalise that more steeply; but too steeply, and interpolation spreads
the penalty until it pumps water that it does not need. So each part feels its way, and a little
noise makes each iteration search a different neighbourhood. A tank that EPANET let spill, which
the stepper cannot always foresee, is kept off its top from then on.
"""

from collections.abc import Sequence

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.replay import Replay
from hydraulics.system import LEVEL_TOLERANCE
from scenarios.problem import Problem
from scenarios.verdict import SPILL_TOLERANCE
from subnet_worker.beam import Guide

_RANGE = (0.7, 12.0)
_UP, _DOWN, _NOISE = 1.8, 0.85, 0.2


class Lessons:
    def __init__(self, problem: Problem, parts: int, seed: int) -> None:
        self._problem, self._random = problem, np.random.default_rng(seed)
        self.cautions: Floats = np.full(parts, 1.5)
        self.spillers: tuple[str, ...] = ()

    def learn_ends(self, run: Replay, guides: Sequence[Guide]) -> None:
        short = self._problem.ends.misses(run.levels[-1], LEVEL_TOLERANCE) > 0
        missed = np.array([short[[*guide.tanks, -1]].any() for guide in guides])
        noise = self._random.lognormal(0, _NOISE, len(missed))
        self.cautions = np.clip(self.cautions * np.where(missed, _UP, _DOWN) * noise, *_RANGE)

    def learn_spills(self, run: Replay) -> None:
        spilled = zip(self._problem.system.network.tanks, run.integral(run.spills), strict=True)
        self.spillers += tuple(
            name for name, m3 in spilled if m3 > SPILL_TOLERANCE and name not in self.spillers
        )
