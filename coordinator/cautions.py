"""How steeply each part should penalise a missed end level.

Too gently, and the recovery ends centimetres short. Too steeply, and interpolation spreads the
penalty until the part pumps water that it does not need. So each part feels its way, and a little
noise makes each iteration search a different neighbourhood.
"""

import numpy as np

from hydraulics.arrays import Bools, Floats

_RANGE = (0.7, 12.0)
_UP, _DOWN, _NOISE = 1.8, 0.85, 0.2


class Cautions:
    def __init__(self, parts: int, seed: int) -> None:
        self.values: Floats = np.full(parts, 1.5)
        self._random = np.random.default_rng(seed)

    def learn(self, missed: Bools) -> None:
        """`missed` says which parts ended short in the last recovery."""
        noise = self._random.lognormal(0, _NOISE, len(missed))
        self.values = np.clip(self.values * np.where(missed, _UP, _DOWN) * noise, *_RANGE)
