"""What breaking a limit costs inside the dynamic program.

Penalties are steep but finite, since an infinite one would spread through interpolation. They
scale with the dearest water that the part can buy, so that no currency or size is special.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.stepping import Outcome, level_floors
from hydraulics.system import System
from hydraulics.units import HORSEPOWER, HOUR, LIFT_PER_HORSEPOWER

_KWH_PER_LIFT = HORSEPOWER / LIFT_PER_HORSEPOWER / HOUR / 0.6  # per m3 and m, at a poor efficiency
_BREACH = 4.0  # steps of pumping, for any violation and again for each metre of it
_STALL = 1e-4  # of a step of pumping, per pump-hour: enough to break a tie
_CHATTER = 0.1
_BRIM = 1.0
_FLOOR = 3.0  # times the water missing under a floor
# A missed end costs (this many times the missing water, and these steps of pumping at once).
# The fewer the tanks, the finer the table, and the steeper the edge that it can hold.
_END_BY_TANKS, _END = {1: (10.0, 0.8), 2: (5.0, 0.25)}, (2.0, 0.1)


@dataclass(frozen=True)
class Penalties:
    water: float  # the cost of the dearest m3
    step: float  # of running the largest pump for a step, at that cost
    per_miss: Floats  # for each tank, then the total: the cost of a metre's worth of that water
    cautions: Floats  # for each tank, then the total: how steeply a missed end is penalised
    brims: Floats  # for each tank: a level to stay under if that is cheap, or infinity
    cushions: Floats  # and one to stay over, or minus infinity
    headroom: Floats | None = None  # for each step: kW past which the demand charge is paid
    floors: Floats | None = None  # (steps, tanks): levels under which more demand would empty one
    dread: float = 1.0  # the share of the usual penalty that a violation costs

    @staticmethod
    def of(
        system: System,
        water: float,
        flow: float,
        cautions: Floats,
        spillers: Collection[str],
        cushion: float,
    ) -> "Penalties":
        """`cushion` is a share of each tank's height."""
        floors = np.maximum(level_floors(system), system.min_levels)
        cushions = np.minimum(floors + cushion * (system.max_levels - floors), system.start_levels)
        cushions[system.underground | (cushion == 0)] = -np.inf
        brims = np.where([tank.id in spillers for tank in system.stores], system.max_levels, np.inf)
        areas = np.append(system.areas, system.surface.areas.sum())
        return Penalties(
            water, water * flow * system.clock.step, water * areas, cautions, brims, cushions
        )

    @property
    def per_metre(self) -> Floats:
        return self.per_miss[:-1]

    def of_breach(self, violation: Floats) -> Floats:
        return self.step * self.dread * _BREACH * ((violation > 0) + violation)

    def of_step(self, outcome: Outcome) -> Floats:
        thin = np.maximum(self.cushions - outcome.levels, 0) @ self.per_metre
        brimming = (outcome.levels >= self.brims).sum(axis=1)
        habits = _BRIM * brimming + _STALL * outcome.stalled + _CHATTER * (outcome.chatter > 0)
        return thin + self.of_breach(outcome.violation) + self.step * habits

    def of_allowances(self, step: int, outcome: Outcome, charge: float) -> Floats | float:
        total: Floats | float = 0.0
        if self.headroom is not None:
            total = charge * np.maximum(outcome.peaks[:, -1] - self.headroom[step], 0)
        if self.floors is not None:
            under = np.maximum(self.floors[step] - outcome.levels, 0)
            total = total + _FLOOR * under @ self.per_metre
        return total

    def of_misses(self, metres: Floats) -> Floats:
        """For end conditions missed by (batch, tanks + 1) metres, as `Ends.misses` gives them."""
        slope, jump = _END_BY_TANKS.get(len(self.per_metre), _END)
        missed = self.cautions * (slope * self.per_miss * metres + jump * self.step)
        return np.where(metres > 0, missed, 0).sum(axis=1)

    @property
    def forbidden(self) -> float:
        return 100 * self.step


def dearest_pumping(system: System) -> tuple[float, float]:
    """(the most that a m3 costs to treat and pump, the largest pump's flow); 0 without one."""
    duties = {name: pump.duty for name, pump in system.network.pumps.items()}
    costs = (
        np.abs(system.prices[name]).max() * head * _KWH_PER_LIFT
        for name, (_, head) in duties.items()
    )
    dearest = max(costs, default=0) + system.treatment_prices.max(initial=0)
    heads, hours = (head for _, head in duties.values()), system.clock.horizon / HOUR
    dearest += system.demand_charge / hours * max(heads, default=0) * _KWH_PER_LIFT
    return float(dearest), max((flow for flow, _ in duties.values()), default=0.0)
