"""The problem to solve, for the whole network or for a piece of it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.network import only
from consigne.hydraulics.system import StationStarts, System
from consigne.runtime.arrays import Floats, Ints
from consigne.scenarios.duties import Duty
from consigne.scenarios.ends import Ends
from consigne.scenarios.stress import Stress


@dataclass(frozen=True)
class Problem:
    system: System
    ends: Ends
    duties: dict[str, Duty]  # of each scheduled link
    # The minimum pressures as modelled, where the system has the service pressures of a safe plan.
    modelled_pressures: dict[str, float] | None = None
    stresses: tuple[Stress, ...] = ()  # that a schedule must hold under; the quickest is first
    may_lack_margin: bool = False  # the file's own operation fails at more demand, so a plan may

    @property
    def given_pressures(self) -> dict[str, float]:
        """The minimum pressures that hold as modelled, and under any stress."""
        if self.modelled_pressures is None:
            return self.system.min_pressures
        return self.modelled_pressures

    def as_modelled(self) -> "Problem":
        """Without the service pressures, the stresses and the weight on starts."""
        duties = {name: replace(duty, start_weight=0.0) for name, duty in self.duties.items()}
        return Problem(replace(self.system, min_pressures=self.given_pressures), self.ends, duties)

    def under(self, stress: Stress) -> "Problem":
        plain = self.as_modelled()
        return Problem(stress.system(plain.system), stress.ends(plain.ends), plain.duties)

    def starts_of(self, station: StationStarts, schedule: Floats) -> Ints:
        """How many of its pumps start, at each step."""
        columns = dict(zip(self.system.scheduled, schedule.T, strict=True))
        return np.sum([self.duties[name].starting(columns[name]) for name in station.pumps], axis=0)

    def piece(
        self, nodes: Collection[str], links: Collection[str], ports: tuple[str, ...]
    ) -> "Problem":
        system = self.system.piece(nodes, links, ports)
        stores, given = self.system.store_numbers(system.stores), self.modelled_pressures
        return Problem(
            system,
            self.ends.of_stores(stores),
            only(self.duties, system.scheduled),
            None if given is None else only(given, system.min_pressures),
            tuple(stress.piece(nodes, links, stores) for stress in self.stresses),
            self.may_lack_margin,
        )
