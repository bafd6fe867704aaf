"""A part's value function, read on a grid of levels that a user can plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import InputError, require_known
from consigne.subnet_worker.dp.values import ValueFunction

_MOST_KNOTS = 21  # on each tank's axis
_MOST_POINTS = 100_000  # at each step, which keeps a day's table within 20 MB


class ValueTable(NamedTuple):
    """The cost to go from the start of each step, and last from the horizon."""

    tanks: list[str]
    levels: Floats  # (steps + 1, tanks, knots): those that can be reached, in the file's units
    cost_to_go: Floats  # (steps + 1, knots, knots, ...), with an axis for each tank


@dataclass(frozen=True)
class PartsValues:
    system: System
    functions: dict[str, ValueFunction]  # by the part's name
    levels: Floats  # (steps + 1, stores) under the schedule

    def table(self, part: int | str, tanks: Sequence[str] | None) -> ValueTable:
        """Read a part's value function on a grid. Its other stores keep the schedule's levels."""
        function = self._function(part)
        stores = function.ends.tanks
        own = {tank.id: k for k, tank in enumerate(stores) if not tank.underground}
        names = list(own if tanks is None else [tanks] if isinstance(tanks, str) else tanks)
        for name in names:
            require_known(str(name), own, "tank of this part named", "value_function")
        axes = [own[name] for name in names]
        knots = min(int(_MOST_POINTS ** (1 / max(len(axes), 1))), _MOST_KNOTS)
        if knots < 2:
            raise InputError(f"A grid of {len(axes)} tanks is too large. Choose some with tanks=.")
        ranges = [(stage.lowest, stage.highest) for stage in function.stages]
        grids = np.array([np.linspace(*each, knots).T[axes] for each in (*ranges, ranges[-1])])
        held, shape = self.levels[:, self.system.store_numbers(stores)], (knots,) * len(axes)
        places, costs = np.indices(shape).reshape(len(axes), knots ** len(axes)), []
        for step, grid in enumerate(grids):
            points = np.tile(held[step], (places.shape[1], 1))
            points[:, axes] = np.take_along_axis(grid, places, axis=1).T
            costs.append(function.table(step, points, np.zeros((1, 1), np.int64)).reshape(shape))
        return ValueTable(names, grids / self.system.network.units.length.si, np.array(costs))

    def _function(self, part: int | str) -> ValueFunction:
        names = list(self.functions)
        name = names[part] if isinstance(part, int) and 0 <= part < len(names) else str(part)
        require_known(name, names, "part", "value_function")
        return self.functions[name]
