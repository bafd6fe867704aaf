"""What it costs to break the limits on levels, for many changes to one day. It is compiled."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from consigne.hydraulics.compiled.caching import compiled_once
from consigne.hydraulics.stepping import level_ceilings
from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats, Ints, plain
from consigne.scenarios.ends import FREE, Ends

Effects = NDArray[np.float32]  # (moves, steps, tanks): what each move adds to the levels
Real = TypeVar("Real", np.float32, np.float64)


@dataclass(frozen=True)
class LevelLimits:
    floors: Floats  # (steps, tanks)
    tanks: Floats  # rows: the ceilings, the tops, and the shares of the total area
    ends: Floats  # rows: the lows, the highs, and the prices of a miss by the metre and at once
    breach: float  # the price of passing a floor or a ceiling, and again of each metre
    credit: float  # for each metre by which the mean level ends over its low

    @staticmethod
    def of(
        system: System,
        floors: Floats,
        ends: Ends,
        slack: float,
        prices: tuple[Floats, Floats],
        breach: float,
        storage_price: float,
    ) -> "LevelLimits":
        """Gather the limits. The total volume becomes a mean level, as if tanks were cylinders."""
        shares, total = 0 * ends.areas, np.array(FREE)
        if area := ends.areas.sum():
            shares, starts = ends.areas / area, system.start_levels
            total = (np.array(ends.volume) - ends.stored(starts)) / area + shares @ starts
        lows, highs = np.append(ends.lows, total[0]), np.append(ends.highs, total[1])
        return LevelLimits(
            floors,
            np.array([level_ceilings(system), system.max_levels, shares]),
            np.array([lows - slack, highs + slack, *prices]),
            breach,
            float(storage_price * area),
        )

    def with_mean(self, levels: NDArray[Real]) -> NDArray[Real]:
        """Add the mean level to the last axis, which is the tank."""
        mean = (levels * self.tanks[2]).sum(axis=-1, keepdims=True).astype(levels.dtype)
        return np.concatenate([levels, mean], axis=-1)

    def room(self, levels: Floats) -> Floats:
        """Return (2, steps, tanks + 1): how far these levels and their mean may fall, and rise.

        The room is negative only where an end condition is missed.
        """
        now, (ceilings, tops, _) = self.with_mean(levels), self.tanks
        lows = np.column_stack([self.floors, np.full(len(now), -np.inf)])
        highs = np.append(np.minimum(ceilings, tops), np.inf)
        room = np.maximum([now - lows, highs - now], 0)
        room[:, -1] = np.minimum(room[:, -1], [now[-1] - self.ends[0], self.ends[1] - now[-1]])
        return room

    def penalties(self, levels: Floats, effects: Effects, pairs: Ints, all_day: bool) -> Floats:
        """Return each pair's penalty, once added to these levels: all day, or at the end alone."""
        found = np.zeros(len(pairs))
        arrays = plain(self.floors), plain(levels), plain(effects), plain(pairs)
        _penalties(self.tanks, self.ends, self.breach, self.credit, all_day, *arrays, found)
        return found


@compiled_once()
def _penalties(
    tanks: Floats,
    ends: Floats,
    breach: float,
    credit: float,
    all_day: bool,
    floors: Floats,
    levels: Floats,
    effects: Effects,
    pairs: Ints,
    found: Floats,
) -> None:
    """Fill `found` with the penalties. Sums have loops of their own, so that the rest vectorise."""
    steps, count = levels.shape
    lasts, costs = np.zeros(count + 1), np.zeros(count + 1)  # of each tank, and then of their mean
    spilt, under, over = np.zeros(count), np.zeros(count), np.zeros(count)
    for row in range(len(pairs)):
        first, second = pairs[row, 0], pairs[row, 1]
        if all_day:
            spilt[:], under[:], over[:] = 0.0, 0.0, 0.0
            for step in range(steps):
                for k in range(count):
                    level = levels[step, k] + effects[first, step, k] + effects[second, step, k]
                    # A full tank takes no more, so what it would have held is missing from then on.
                    spilt[k] = max(spilt[k], level - tanks[1, k])
                    lasts[k] = level - spilt[k]
                    over[k] = max(over[k], level - tanks[0, k])
                    under[k] = max(under[k], floors[step, k] - lasts[k])
            for k in range(count):
                found[row] += breach * (1 + under[k] + over[k]) if under[k] + over[k] > 0 else 0.0
        else:
            for k in range(count):
                lasts[k] = levels[-1, k] + effects[first, -1, k] + effects[second, -1, k]
        mean = 0.0
        for k in range(count):
            mean += tanks[2, k] * min(lasts[k], tanks[1, k])
        lasts[count] = mean
        for k in range(count + 1):
            miss = max(ends[0, k] - lasts[k], lasts[k] - ends[1, k])
            costs[k] = ends[2, k] * miss + ends[3, k] if miss > 0 else 0.0
        total = found[row]
        for k in range(count + 1):
            total += costs[k]
        found[row] = total
        if credit:
            found[row] -= credit * max(lasts[count] - ends[0, count], 0.0)


def load_level_limits() -> None:
    """Compile the penalties, or load them from the cache."""
    limits = LevelLimits(np.zeros((1, 1)), np.zeros((3, 1)), np.zeros((4, 2)), 0.0, 0.0)
    effects = np.zeros((1, 1, 1), np.float32)
    limits.penalties(np.zeros((1, 1)), effects, np.zeros((1, 2), np.int64), all_day=True)
