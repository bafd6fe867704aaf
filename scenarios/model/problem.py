"""The problem to solve, for the whole network or for a piece of it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.system import StationStarts, System
from scenarios.model.duties import Duty
from scenarios.model.ends import Ends


@dataclass(frozen=True)
class Problem:
    system: System
    ends: Ends
    duties: dict[str, Duty]  # of each scheduled link
    robust: bool = False  # a schedule must hold under `stresses` too

    def starts_of(self, station: StationStarts, schedule: Floats) -> Ints:
        """How many of its pumps start, at each step."""
        columns = dict(zip(self.system.scheduled, schedule.T, strict=True))
        return np.sum([self.duties[name].starting(columns[name]) for name in station.pumps], axis=0)

    def piece(
        self, nodes: Collection[str], links: Collection[str], ports: tuple[str, ...]
    ) -> "Problem":
        system = self.system.piece(nodes, links, ports)
        ends = self.ends.of_tanks({store.id for store in system.stores})
        return Problem(system, ends, {name: self.duties[name] for name in system.scheduled})
