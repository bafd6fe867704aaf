"""Stocks of water behind sources (thesis I-2, equation 2), reckoned at each decision.

To the dynamic program an aquifer is one more tank, whose level has no effect on the hydraulics.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consigne.hydraulics.network import Curve, Tank
from consigne.runtime.arrays import Floats

AREA = 1000.0  # m2, so that a tank's tolerance of a millimetre is a cubic metre


@dataclass(frozen=True)
class Aquifer:
    """A stock of water that some reservoirs draw on. Volumes are in m3."""

    id: str
    sources: tuple[str, ...]  # the reservoirs that draw on it
    volume: float  # at the start
    least: float
    most: float  # recharge past it is lost
    seconds: Floats  # of each decision step
    recharge: Floats  # m3/s in each of them
    recharge_by_volume: Curve  # (m3, m3/s more); flat past its ends
    most_drawn: float  # over the horizon: a generous guess, which only scales the tables

    def advanced(self, step: int, volumes: Floats, drawn: Floats) -> Floats:
        extra = np.interp(volumes, self._points[0], self._points[1])
        gained = (self.recharge[step] + extra) * self.seconds[step]
        return np.minimum(volumes - drawn + gained, self.most)

    def drawn(self, reservoirs: Sequence[str], draws: Floats) -> Floats:
        """Sum the draws of this aquifer's reservoirs. The last axis of `draws` is the reservoir."""
        return draws[..., [reservoirs.index(name) for name in self.sources]].sum(axis=-1)

    @cached_property
    def _points(self) -> Floats:
        """The volumes of `recharge_by_volume` in one row, and their extra recharge in another."""
        return np.array(self.recharge_by_volume or [(0.0, 0.0)]).T.copy()

    @cached_property
    def store(self) -> Tank:
        """The aquifer as a tank that spans the volumes which it can reach within the horizon."""
        rates = self.recharge[:, None] + self._points[1]
        lost, gained = self.seconds @ np.minimum(rates, 0), self.seconds @ np.maximum(rates, 0)
        low = max(self.least, self.volume - self.most_drawn + lost.min())
        high = max(min(self.most, self.volume + gained.max()), low + 1)
        volumes = ((low / AREA, low), (high / AREA, high))
        levels = (self.volume / AREA, low / AREA, high / AREA)
        return Tank(self.id, 0.0, *levels, volumes, may_overflow=True, underground=True)
