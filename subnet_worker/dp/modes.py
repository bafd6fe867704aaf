"""The groups' modes, as extra state for the dynamic program.

The modes of all groups together may be too many, so groups are bundled, and each bundle has its own
columns in the table of values, computed as if the others were free. Column 0 is the value with no
limit at all. The value of a state is that, plus what each bundle's limits add to it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from subnet_worker.model.groups import PumpGroups


@dataclass(frozen=True)
class Modes:
    pumps: PumpGroups
    bundles: tuple[tuple[int, ...], ...]

    @staticmethod
    def of(pumps: PumpGroups, most: int) -> "Modes":
        """Bundles of up to `most` modes, or of one group."""
        bundles: list[tuple[int, ...]] = []
        for group in (k for k, duty in enumerate(pumps.duties) if duty.has_memory):
            if bundles and math.prod(_shape(pumps, (*bundles[-1], group))) <= most:
                bundles[-1] += (group,)
            else:
                bundles.append((group,))
        return Modes(pumps, tuple(bundles))

    @cached_property
    def _firsts(self) -> list[int]:
        """Each bundle's first column, then the number of columns."""
        return np.cumsum([1, *(math.prod(_shape(self.pumps, b)) for b in self.bundles)]).tolist()

    @property
    def count(self) -> int:
        return self._firsts[-1]

    def columns(self, modes: Ints) -> Ints:
        """(batch, 1 + bundles): where to read the value of these (batch, groups) modes."""
        found = np.zeros((len(modes), 1 + len(self.bundles)), dtype=np.int64)
        for k, bundle in enumerate(self.bundles):
            place = np.ravel_multi_index(tuple(modes[:, bundle].T), _shape(self.pumps, bundle))
            found[:, k + 1] = self._firsts[k] + place
        return found

    def combined(self, values: Floats) -> Floats:
        """The value, from what was read at `columns`."""
        return values[:, 0] + np.maximum(values[:, 1:] - values[:, :1], 0).sum(axis=1)

    def after(self, control: Ints) -> tuple[Ints, Floats, Bools]:
        """For each column: where the control leads, what it costs, and if it breaks a limit."""
        columns, start_costs, broken = [np.zeros(1, np.int64)], [np.zeros(1)], [np.zeros(1, bool)]
        for first, bundle in zip(self._firsts, self.bundles, strict=False):
            shape = _shape(self.pumps, bundle)
            digits = np.indices(shape).reshape(len(shape), -1)
            moves = [
                (self.pumps.switchings[group], (modes, control[group]))
                for group, modes in zip(bundle, digits, strict=True)
            ]
            columns.append(first + np.ravel_multi_index([s.after[at] for s, at in moves], shape))
            start_costs.append(np.sum([s.start_costs[at] for s, at in moves], axis=0))
            broken.append(np.any([s.broken[at] for s, at in moves], axis=0))
        return np.concatenate(columns), np.concatenate(start_costs), np.concatenate(broken)


def _shape(pumps: PumpGroups, bundle: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(len(pumps.switchings[group].after) for group in bundle)
