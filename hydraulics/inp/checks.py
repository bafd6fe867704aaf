"""Refusing what EPANET would misread without a word."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from consigne.hydraulics.inp.text import LONGEST_LINE, PROSE, InpText, Line, is_number
from consigne.hydraulics.network import Network, Pump, Tank
from consigne.runtime.errors import InputError

_MOST_WORDS = 40  # that EPANET takes from a line
_LEAST_WORDS = {"PIPES": 3, "PUMPS": 3, "VALVES": 5}  # EPANET skips a row with fewer
# In m2: from a shaft to a basin 200 m across. A volume curve in ML or in litres falls outside.
_USUAL_SECTIONS = (1.0, 30_000.0)
_MOST_DISAGREEMENT = 10.0  # times, between an unusual section and that of the tank's diameter
_LEAST_EFFICIENCY = 1.0  # per cent: EPANET raises any lower one to this


def require_read_whole(name: str, text: InpText, width: Callable[[str], int]) -> None:
    """Refuse a line that EPANET would cut short or skip. `width` counts the bytes of a text."""
    for number, line in enumerate(text, start=1):
        if mistake := _mistake(line, width):
            raise InputError(f"{name}, line {number}: {mistake}")


def _mistake(line: Line, width: Callable[[str], int]) -> str | None:
    words, section = line.words, line.section
    if section in PROSE or not words or words[0].startswith("["):
        return None
    if section == "PATTERNS" and len(words) > _MOST_WORDS:
        return (
            f"pattern {words[0]} has {len(words) - 1} values on one line, and EPANET would drop "
            f"all after the first {_MOST_WORDS - 1}. Split the line into several that each begin "
            f"with {words[0]}."
        )
    if len(line.text) > LONGEST_LINE // 4 and width(line.data.rstrip()) > LONGEST_LINE + 2:
        return (
            f"the line is over {LONGEST_LINE + 2:,} bytes long, and EPANET would take the rest for "
            "another line. Shorten it, or split it."
        )
    if len(words) < _LEAST_WORDS.get(section, 0):
        return f"the row of {words[0]} is incomplete, and EPANET would skip it. Complete it."
    if section == "CURVES" and len(words) > 3 and is_number(words[3]):
        return (
            f"curve {words[0]} has more than one point on this line, and EPANET would read only "
            f"the first. Give each point a line that begins with {words[0]}."
        )
    if section == "TANKS" and len(words) > 5 and is_number(words[5]) and float(words[5]) == 0:
        return (
            f"tank {words[0]} has a diameter of 0, so EPANET would take it for a reservoir that "
            "never empties. Give it its diameter (any over 0 will do if it has a volume curve), "
            "or move it to [RESERVOIRS]."
        )
    return None


def require_volumes(network: Network, text: InpText) -> None:
    """Refuse a volume curve from which EPANET would read wrong levels, or none."""
    for number, line in text.numbered("TANKS", "RESERVOIRS"):
        if len(line.words) < 8 or line.words[7] == "*":
            continue
        name, curve = line.words[0], line.words[7]
        if name in network.tanks:
            diameter = float(line.words[5]) * network.units.length.si
            mistake = _volume_mistake(network, network.tanks[name], diameter)
        else:
            mistake = (
                "ends at the volume at which it begins, so EPANET would take the tank for a "
                "reservoir that never empties. At each level, it should give all the volume under "
                "that level."
            )
        if mistake:
            raise InputError(
                f"{network.source.name}, line {number}: the volume curve {curve} of tank {name} "
                f"{mistake}"
            )


def _volume_mistake(network: Network, tank: Tank, diameter: float) -> str | None:
    length, volume = network.units.length, network.units.volume
    for (low, less), (high, more) in itertools.pairwise(tank.volumes):
        if more <= less:
            return (
                f"does not rise from {length.show(low)} to {length.show(high)}. At each level, it "
                "should give all the volume under that level."
            )
    ratio = tank.area / (math.pi * diameter**2 / 4)
    is_usual = _USUAL_SECTIONS[0] <= tank.area <= _USUAL_SECTIONS[1]
    if is_usual or 1 / _MOST_DISAGREEMENT <= ratio <= _MOST_DISAGREEMENT:
        return None
    held = float(tank.volume(tank.max_level) - tank.volume(tank.min_level)) / volume.si
    across = math.sqrt(4 * tank.area / math.pi) / length.si
    return (
        f"gives it {held:.6g} {volume.name} between its limits, {ratio:.3g} times what its "
        f"diameter gives. Write the curve's volumes in {volume.name}. If they are right, set the "
        f"diameter to {across:.3g}."
    )


def require_efficiencies(network: Network, text: InpText) -> None:
    """Refuse efficiencies that cannot be in per cent, since every cost is divided by them."""
    general, curves = 0, {}  # EPANET keeps the last line on each
    for number, line in text.numbered("ENERGY"):
        if line.begins("GLOB", "EFFI"):
            general = number
        elif line.begins("PUMP", "", "EFFI", ""):
            curves[line.words[1]] = line.words[-1]
    cure = "Give efficiencies in per cent, such as 75"
    for name, pump in network.pumps.items():
        if not pump.efficiencies and not _LEAST_EFFICIENCY < network.options.efficiency <= 100:
            raise InputError(
                f"{network.source.name}, line {general}: the global efficiency is read as "
                f"{network.options.efficiency:g} %. {cure}."
            )
        point = _wrong_efficiency(pump) if pump.efficiencies else None
        if point is not None:
            rows = [k for k, line in text.numbered("CURVES") if line.words[0] == curves[name]]
            flow, efficiency = pump.efficiencies[point]
            raise InputError(
                f"{network.source.name}, line {rows[point]}: the efficiency curve {curves[name]} "
                f"gives pump {name} {efficiency:g} % at {network.units.flow.show(flow)}. {cure}, "
                "or take the curve out of [ENERGY] to use the global efficiency."
            )


def _wrong_efficiency(pump: Pump) -> int | None:
    """Find a point that cannot be right. A curve may fall to 0 at either end, but not between."""
    values = np.array([efficiency for _, efficiency in pump.efficiencies])
    if not _LEAST_EFFICIENCY < values.max() <= 100:
        return int(values.argmax())
    working = np.flatnonzero(values > _LEAST_EFFICIENCY)
    return next((k for k in range(working[0], working[-1]) if k not in working), None)
