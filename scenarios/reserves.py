"""The levels that tanks must keep, from `--reserve` and from a scenario's `reserves`."""

import re
from collections.abc import Iterable, Mapping

from consigne.hydraulics.network import Network
from consigne.hydraulics.units import LENGTHS
from consigne.runtime.errors import InputError, require_known

_QUANTITY = re.compile(rf"(\d+\.?\d*|\.\d+) *(%|{'|'.join(LENGTHS)})?")


def build_reserves(
    network: Network, entries: Iterable[str], levels: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """In metres; and the tanks that start under the general reserve, which keep their start.

    Each entry is `[TANK=]LEVEL`. One for a tank overrides `levels`, and both a general one.
    """
    unit, general = network.units.length, dict[str, float]()
    named = {name: (level * unit.si, f"reserves.{name}") for name, level in levels.items()}
    for entry in entries:
        name, _, quantity = (part.strip() for part in entry.rpartition("="))
        match = _QUANTITY.fullmatch(quantity.casefold())
        if not match or (match[2] == "%" and float(match[1]) >= 100):
            raise InputError(
                f"--reserve {entry}: expected a level such as 1.5m or 4ft, or a share of the "
                "range such as 20%, alone or after TANK=."
            )
        if name:
            require_known(name, network.tanks, "tank", f"--reserve {entry}")
        for tank in [network.tanks[name]] if name else network.tanks.values():
            level = float(match[1]) * LENGTHS.get(match[2], unit.si)
            if match[2] == "%":
                level = tank.min_level + float(match[1]) / 100 * (tank.max_level - tank.min_level)
            if name:
                named[name] = level, f"--reserve {entry}"
            elif tank.id not in network.vessels:
                general[tank.id] = level
    for name, (level, key) in named.items():
        require_known(name, network.tanks, "tank", "reserves")
        if level > (start := network.tanks[name].level) + 1e-9:
            raise InputError(
                f"{key} should be at most the tank's first level, {unit.show(start)}, "
                f"not {level / unit.si:g}."
            )
    low = [x for x, level in general.items() if level > network.tanks[x].level and x not in named]
    general |= {name: network.tanks[name].level for name in low}
    return general | {name: level for name, (level, _) in named.items()}, low
