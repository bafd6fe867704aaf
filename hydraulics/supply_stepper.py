"""A stepper that adds, to another's hydraulics, what lies behind the sources."""

from dataclasses import replace

import numpy as np

from hydraulics.aquifers import AREA
from hydraulics.arrays import Floats
from hydraulics.stepping import NO_BOUNDARY, Boundary, Outcome, Stepper
from hydraulics.system import System


class SupplyStepper:
    """It pays for treatment, and its levels go on past the tanks with one for each aquifer."""

    def __init__(self, system: System, hydraulics: Stepper) -> None:
        self.system, self.effort, self._hydraulics = system, hydraulics.effort, hydraulics

    def step(
        self,
        step: int,
        levels: Floats,
        values: Floats,
        boundary: Boundary = NO_BOUNDARY,
        memory: Floats | None = None,
    ) -> Outcome:
        system, tanks = self.system, len(self.system.network.tanks)
        outcome = self._once_each(step, levels[:, :tanks], values, boundary, memory)
        stocks, reservoirs = levels[:, tanks:].copy(), list(system.network.reservoirs)
        lacks = np.zeros_like(stocks)
        for k, aquifer in enumerate(system.aquifers):
            drawn = aquifer.drawn(reservoirs, outcome.draws)
            volumes = aquifer.advanced(step, stocks[:, k] * AREA, drawn)
            lacks[:, k] = np.maximum(aquifer.least - volumes, 0) / AREA
            stocks[:, k] = np.maximum(volumes, aquifer.least) / AREA
        cost = outcome.cost + outcome.draws @ system.treatment_prices
        return replace(
            outcome,
            levels=np.hstack([outcome.levels, stocks]),
            deficits=np.hstack([outcome.deficits, lacks]),
            violation=outcome.violation + lacks.sum(axis=1),
            cost=cost,
        )

    def _once_each(
        self, step: int, levels: Floats, values: Floats, boundary: Boundary, memory: Floats | None
    ) -> Outcome:
        """A run of rows that differ only in their aquifers shares one solution."""
        remembers = memory is not None and memory.size
        if boundary.flow.ndim > 1 or not self.system.aquifers or remembers:
            return self._hydraulics.step(step, levels, values, boundary, memory)
        fresh = (np.diff(np.hstack([levels, values]), axis=0, prepend=np.nan) != 0).any(axis=1)
        fresh[:1] = True
        outcome = self._hydraulics.step(step, levels[fresh], values[fresh], boundary)
        return Outcome(*(column[np.cumsum(fresh) - 1] for column in outcome.columns()))
