"""The limits that bind several pumps together: on their power, their starts and their order."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from consigne.hydraulics.system import PowerCap, StationStarts, System
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.limits.entries import number, require_scheduled
from consigne.scenarios.periods import steps_in
from consigne.scenarios.terms import Terms


def build_caps(system: System, terms: Terms) -> tuple[PowerCap, ...]:
    """Each entry is [STATION=]KW[@PERIOD]. Where several hold, the least does."""
    network, caps = system.network, dict[str, PowerCap]()
    for entry in terms.power_cap:
        station, _, rest = entry.rpartition("=")
        (kilowatts, _, period), option = rest.partition("@"), f"--power-cap {entry}"
        pumps = _pumps_of(station, system, terms, option)
        steps = steps_in(period, system.clock, network.times.start_clock, option)
        most = np.where(steps, number(kilowatts.lower().removesuffix("kw"), option), math.inf)
        name = station or "the network"
        before: Floats = caps[name].kilowatts if name in caps else most
        caps[name] = PowerCap(name, pumps, np.minimum(before, most))
    return tuple(caps.values())


def build_station_starts(system: System, terms: Terms) -> tuple[StationStarts, ...]:
    """Each entry is [STATION=]N. Where several hold, the least does."""
    found = dict[str, StationStarts]()
    for entry in terms.station_starts:
        station, most = _station_and_starts(entry)
        option, name = f"--station-starts {entry}", station or "the network"
        named = dict.fromkeys(_pumps_of(station, system, terms, option))
        if not (pumps := tuple(pump for pump in named if station or pump in system.scheduled)):
            raise InputError(f"{option}: no pump is scheduled.")
        for pump in pumps:
            require_scheduled(pump, system, option)
        if name not in found or most < found[name].most:
            found[name] = StationStarts(name, pumps, most)
    return tuple(found.values())


def scaled_station_starts(entries: Sequence[str], factor: Fraction) -> tuple[str, ...]:
    """The same entries for a horizon that is so many times as long, rounded up."""
    limits = map(_station_and_starts, entries)
    return tuple(f"{station}={math.ceil(most * factor)}" for station, most in limits)


def build_interlocks(system: System, terms: Terms) -> tuple[tuple[str, str], ...]:
    """Each entry is PUMP=OTHER. Either may be a scheduled valve."""
    found = []
    for entry in terms.only_with:
        (link, _, other), option = entry.rpartition("="), f"--only-with {entry}"
        if not (link and other) or link == other:
            raise InputError(f"{option}: expected PUMP=OTHER, with two different links.")
        for name in (link, other):
            require_scheduled(name, system, option)
        found.append((link, other))
    return tuple(dict.fromkeys(found))


def _station_and_starts(entry: str) -> tuple[str, int]:
    station, _, text = entry.rpartition("=")
    if not (most := number(text, option := f"--station-starts {entry}")).is_integer():
        raise InputError(f"{option}: '{text}' should be a whole number.")
    return station, int(most)


def _pumps_of(station: str, system: System, terms: Terms, option: str) -> tuple[str, ...]:
    """A station is a plant, or pumps with commas between them. An empty one is every pump."""
    if plant := terms.plants.get(station):
        pumps = tuple(pump for group in plant.pumps for pump in group)
    else:
        pumps = tuple(station.split(",")) if station else tuple(system.network.pumps)
    for pump in pumps:
        require_known(pump, [*system.network.pumps, *terms.plants], "pump or plant", option)
    return pumps
