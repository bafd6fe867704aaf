"""Limits on pressure: as the user states them, and as they apply to each junction."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from consigne.hydraulics.epanet.violations import Breach, Violation
from consigne.hydraulics.network import Network
from consigne.hydraulics.system import System
from consigne.hydraulics.units import PRESSURE_UNITS, metres_of_head
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import InputError, require_known

WEAK_SLACK = 1.0  # m under a weak junction's own lowest pressure
WEAK_SHARE = 0.1  # of the junctions; past it, the minimum is meant as a change, and none is excused
_UNITS = {unit.casefold(): unit for unit in PRESSURE_UNITS}
_QUANTITY = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+)) *({'|'.join(_UNITS)})?")


@dataclass(frozen=True)
class Pressures:
    """The minimums or the maximums that the user gave, in metres."""

    general: float  # for every junction with demand
    named: dict[str, float]
    has_general: bool  # the user gave it

    def excused(self, network: Network, lowest: Floats) -> dict[str, float]:
        """Return a lower minimum for each junction that the own operation leaves too low.

        `lowest` has that operation's lowest pressure at every junction.
        """
        pairs = zip(network.junctions.values(), lowest.tolist(), strict=True)
        own_lowest = {junction.id: low for junction, low in pairs if junction.has_demand}
        weak = {name: low - WEAK_SLACK for name, low in own_lowest.items() if low < self.general}
        if len(weak) > WEAK_SHARE * len(own_lowest):
            return {}
        return {name: floor for name, floor in weak.items() if name not in self.named}


def minimums_of(entries: Iterable[str], network: Network) -> Pressures:
    return parse_pressures("--min-pressure", entries, 0, network)


def parse_pressures(
    option: str, entries: Iterable[str], general: float, network: Network
) -> Pressures:
    """Read each `[JUNCTION=]P`. A later entry overrides an earlier one."""
    named, has_general = {}, False
    for entry in entries:
        junction, _, quantity = (part.strip() for part in entry.rpartition("="))
        match = _QUANTITY.fullmatch(quantity.casefold())
        if not match:
            raise InputError(
                f"{option} {entry}: expected a pressure such as 20m, 35psi or 2.5bar, "
                "alone or after JUNCTION=."
            )
        unit = _UNITS[match[2]] if match[2] else network.units.pressure.name
        metres = float(match[1]) * metres_of_head(unit, network.options.specific_gravity)
        if junction:
            require_known(junction, network.junctions, "junction", f"{option} {entry}")
            named[junction] = metres
        else:
            general, has_general = metres, True
    return Pressures(general, named, has_general)


def pressure_violation(
    system: System, kind: Breach, junction: str, time: int, reached: float, limit: float
) -> Violation:
    show, gap = system.network.units.pressure.show, abs(reached - limit)
    verb, side = "rises", "over its maximum"
    if reached < limit:
        verb, side = "falls", "under its minimum"
    text = f"junction {junction} {verb} to {show(reached)} at {system.clock.text(time)}, "
    text += f"{show(gap)} {side} of {show(limit)}"
    return Violation(kind, junction, time, text, gap, gap, "pressure")
