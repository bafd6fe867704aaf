"""The limit on starts, as extra state for the dynamic program.

A group's *mode* is how many of its links run and how many starts it has made. The modes of all
groups together may be too many, so groups are bundled, and each bundle has its own columns in the
table of values, computed as if the others were free. Column 0 is the value with no limit at all.
The value of a state is that, plus what each bundle's limits add to it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from subnet_worker.fleet import Fleet


@dataclass(frozen=True)
class Modes:
    fleet: Fleet
    bundles: tuple[tuple[int, ...], ...]

    @staticmethod
    def of(fleet: Fleet, most: int) -> "Modes":
        """Bundles of up to `most` modes, or of one group."""
        bundles: list[tuple[int, ...]] = []
        for group in range(len(fleet.groups) if fleet.max_starts is not None else 0):
            if bundles and math.prod(_shape(fleet, (*bundles[-1], group))) <= most:
                bundles[-1] += (group,)
            else:
                bundles.append((group,))
        return Modes(fleet, tuple(bundles))

    @cached_property
    def _firsts(self) -> list[int]:
        """Each bundle's first column, then the number of columns."""
        return np.cumsum([1, *(math.prod(_shape(self.fleet, b)) for b in self.bundles)]).tolist()

    @property
    def count(self) -> int:
        return self._firsts[-1]

    def columns(self, running: Ints, starts: Ints) -> Ints:
        """(batch, 1 + bundles): where to read the value of these (batch, groups) modes."""
        found = np.zeros((len(running), 1 + len(self.bundles)), dtype=np.int64)
        for k, bundle in enumerate(self.bundles):
            digits = (*running[:, bundle].T, *starts[:, bundle].T)
            shape = _shape(self.fleet, bundle)
            found[:, k + 1] = self._firsts[k] + np.ravel_multi_index(digits, shape, mode="clip")
        return found

    def combined(self, values: Floats) -> Floats:
        """The value, from what was read at `columns`."""
        return values[:, 0] + np.maximum(values[:, 1:] - values[:, :1], 0).sum(axis=1)

    def after(self, control: Ints) -> tuple[Ints, Bools]:
        """For each column: the column that the control leads to, and whether it breaks a limit."""
        columns, broken = [np.zeros(1, dtype=np.int64)], [np.zeros(1, dtype=bool)]
        for first, bundle in zip(self._firsts, self.bundles, strict=False):
            shape, wanted = _shape(self.fleet, bundle), control[list(bundle), None]
            running, starts = np.split(np.indices(shape).reshape(len(shape), -1), 2)
            starts = starts + np.maximum(wanted - running, 0)
            digits = (*np.broadcast_to(wanted, running.shape), *starts)
            columns.append(first + np.ravel_multi_index(digits, shape, mode="clip"))
            broken.append((starts > self.fleet.budgets[list(bundle), None]).any(axis=0))
        return np.concatenate(columns), np.concatenate(broken)


def _shape(fleet: Fleet, bundle: tuple[int, ...]) -> tuple[int, ...]:
    running = (int(fleet.sizes[group]) + 1 for group in bundle)
    return (*running, *(int(fleet.budgets[group]) + 1 for group in bundle))
