"""The starts that each station has made, which are state beside the modes of its groups.

A state has one number for each group. So a station's *tally* is carried as a higher digit in the
number of its first group, above that group's own mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consigne.runtime.arrays import Ints


@dataclass(frozen=True)
class Station:
    groups: tuple[int, ...]
    most: int  # starts, of those groups together


class Tallies:
    def __init__(self, stations: Sequence[Station], mode_counts: Sequence[int]) -> None:
        self.most = np.array([station.most for station in stations], dtype=np.int64)
        self.members = np.zeros((len(mode_counts), len(stations)), dtype=np.int64)
        self._mode_counts = np.array(mode_counts, dtype=np.int64)
        self._carriers = [station.groups[0] for station in stations]
        self._weights, room = np.zeros_like(self.members.T), list(mode_counts)
        for k, (station, carrier) in enumerate(zip(stations, self._carriers, strict=True)):
            self.members[list(station.groups), k] = 1
            self._weights[k, carrier] = room[carrier]
            room[carrier] *= station.most + 1

    def split(self, numbers: Ints) -> tuple[Ints, Ints]:
        """Return the (batch, groups) modes and the (batch, stations) tallies of these states."""
        if not self._carriers:
            return numbers, numbers[:, :0]
        tallies = numbers[:, self._carriers] // self._weights.sum(axis=1) % (self.most + 1)
        return numbers % self._mode_counts, tallies

    def joined(self, modes: Ints, tallies: Ints) -> Ints:
        """The reverse. A tally stops at its limit."""
        carried: Ints = np.minimum(tallies, self.most) @ self._weights
        return modes + carried

    def excess(self, tallies: Ints) -> Ints:
        """The starts too many, over all stations. The last axis goes."""
        return np.maximum(tallies - self.most, 0).sum(axis=-1)
