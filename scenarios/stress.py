"""The stresses that a schedule is tried under: a finer hydraulic step, and more or less demand."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from consigne.hydraulics.epanet.violations import Breach
from consigne.hydraulics.system import System, Waste
from consigne.runtime.arrays import Floats
from consigne.scenarios.ends import Ends

FINE_STEP = 60  # s
END_SHARE = 0.02  # of a tank's range, by which it may miss its end level at the fine step


@dataclass(frozen=True)
class Stress:
    """A change of the demand or of the hydraulic step, under which a schedule must still hold.

    The hydraulics must balance, no tank may empty or spill, and each junction keeps its minimum
    pressure. End levels count only at the usual demand.
    """

    name: str  # its key in `result.json`
    words: str
    demand: float = 1.0  # the factor on consumption
    hydraulic_step: int | None = None
    # A strict stress keeps maximum pressures too and, at the usual demand, every limit in full.
    strict: bool = True
    # The limits that follow from the file's own operation under this stress.
    min_pressures: dict[str, float] = field(default_factory=dict)
    end_lows: Floats | None = None
    wastes: tuple[Waste, ...] | None = None

    def system(self, usual: System) -> System:
        network = usual.network
        if self.hydraulic_step:
            times = replace(network.times, hydraulic_step=self.hydraulic_step)
            network = replace(network, times=times)
        if self.demand != 1:
            network = network.scaled(self.demand)
        wastes = usual.wastes if self.wastes is None else self.wastes
        return replace(
            usual,
            network=network,
            min_pressures=usual.min_pressures | self.min_pressures,
            wastes=tuple(waste for waste in wastes if waste.kind != Breach.OVERFLOW),
        )

    def ends(self, usual: Ends) -> Ends:
        if self.demand != 1:
            return usual.lifted()
        ends = usual if self.end_lows is None else replace(usual, lows=self.end_lows)
        return ends.widened(self._end_slack(ends))

    def piece(self, nodes: Collection[str], links: Collection[str], stores: list[int]) -> "Stress":
        """Cut the stress to a piece of the network, whose `stores` are numbered in the whole."""
        return replace(
            self,
            min_pressures={k: least for k, least in self.min_pressures.items() if k in nodes},
            end_lows=None if self.end_lows is None else self.end_lows[stores],
            wastes=self.wastes and tuple(x for x in self.wastes if x.lies_in(nodes, links)),
        )

    def end_allowance(self, usual: Ends) -> Floats:
        """Return the metres by which each store may end lower under this stress than without."""
        if self.demand != 1:
            return np.full(len(usual.lows), np.inf)
        lows, slack = self.ends(usual).lows, self._end_slack(usual)
        return np.subtract(usual.lows, lows, out=slack, where=np.isfinite(usual.lows))

    def _end_slack(self, ends: Ends) -> Floats:
        """Return the metres by which each store may miss its end level."""
        share = 0.0 if self.strict else END_SHARE
        return share * np.array([store.max_level - store.min_level for store in ends.tanks])


FINE = Stress("step_60s", "at a 60 s hydraulic step", hydraulic_step=FINE_STEP)
MORE_DEMAND = Stress("demand_plus_5", "at +5 % demand", demand=1.05)
LESS_DEMAND = Stress("demand_minus_5", "at -5 % demand", demand=0.95)
REPORTED = (FINE, MORE_DEMAND, LESS_DEMAND)
