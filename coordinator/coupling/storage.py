"""Sharing out an end condition on the total volume, which no part can meet alone.

Each part says what it would cost to end with more or less. The water goes where it is cheapest.
"""

from collections.abc import Sequence

import numpy as np

from consigne.hydraulics.system import System
from consigne.partitioning.parts import Partition
from consigne.runtime.arrays import Floats
from consigne.scenarios.ends import FREE, Interval


class SharedStorage:
    def __init__(self, total: Interval, partition: Partition) -> None:
        self._total, self._rounds = total, 0
        self.price = 0.0  # the marginal cost of a m3 more in the total
        problems = self._problems = [part.problem for part in partition.parts]
        starts, tops, bottoms = (
            np.array([p.ends.stored(getattr(p.system, name)) for p in problems])
            for name in ("start_levels", "max_levels", "min_levels")
        )
        self._weights = (tops - bottoms) / max((tops - bottoms).sum(), 1e-9)
        self._least = max(total[0], bottoms.sum())
        self._lows = self._levelled(starts)

    def share(self, *parts: int) -> Interval:
        """Return the range of volume that these parts should hold together at the end."""
        weight = float(self._weights[list(parts)].sum())
        if self._total == FREE or not weight:
            return FREE
        low = float(self._lows[list(parts)].sum())
        return low, low + weight * (self._total[1] - self._least)

    def adopt(self, system: System, levels: Floats) -> None:
        """Share the volume out as it lies at these levels of the whole network's stores."""
        own = (p.ends.stored(levels[system.store_numbers(p.system.stores)]) for p in self._problems)
        self._lows = self._levelled(np.array(list(own)))

    def _levelled(self, volumes: Floats) -> Floats:
        """Raise or lower these volumes together, until their sum just meets the condition."""
        return volumes + self._weights * (self._least - volumes.sum())

    def reallocate(self, curves: Sequence[Floats]) -> None:
        """Move the shares toward the cheapest ones. `curves` hold each part's (volume, cost)."""
        if self._total == FREE:
            return
        wanted = np.array([curve[0, 0] if len(curve) else 0.0 for curve in curves])
        offers = []  # (cost per m3, part, m3), dearer as each part fills
        for part, curve in enumerate(curves):
            volumes, costs = np.diff(curve, axis=0).T
            prices = np.sort(costs / np.maximum(volumes, 1e-9))
            offers += [(price, part, volume) for price, volume in zip(prices, volumes, strict=True)]
        for price, part, volume in sorted(offers):
            if wanted.sum() < self._least - 1e-6:
                self.price = max(float(price), 0.0)
            wanted[part] += np.clip(self._least - wanted.sum(), 0, volume)
        self._rounds += 1
        self._lows += (wanted - self._lows) / self._rounds**0.5
