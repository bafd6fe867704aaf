"""The least and the greatest flow in a link."""

import math
import re

from consigne.hydraulics.network import Kind, Network
from consigne.hydraulics.units import flow_units
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.terms import Terms

_FLOW = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(.*)")


def build_flow_limits(network: Network, terms: Terms) -> dict[str, tuple[float, float]]:
    """As `System.flow_limits` holds them. Where several entries hold, the strictest does.

    A greatest flow holds in both directions. A least flow is from the link's start to its end, or
    the other way if it is negative.
    """
    limits = dict[str, tuple[float, float]]()
    for flag, entries in (("--max-flow", terms.max_flow), ("--min-flow", terms.min_flow)):
        for entry in entries:
            name, flow = _link_and_flow(network, entry, option := f"{flag} {entry}")
            if flag == "--max-flow":
                if flow < 0:
                    raise InputError(f"{option}: it holds in both directions, so give it no sign.")
                low, high = -flow, flow
            elif flow >= 0:
                low, high = flow, math.inf
            elif (kind := network.links[name].kind) in (Kind.PUMP, Kind.CHECK_VALVE):
                raise InputError(f"{option}: a {kind.value} carries no flow backwards.")
            else:
                low, high = -math.inf, flow
            least, most = limits.get(name, (low, high))
            limits[name] = least, most = max(least, low), min(most, high)
            if least > most:
                raise InputError(
                    f"Limits contradict each other: no flow in {name} keeps to {option} and to "
                    "its other --min-flow or --max-flow."
                )
    return limits


def _link_and_flow(network: Network, entry: str, option: str) -> tuple[str, float]:
    name, _, text = entry.rpartition("=")
    units = flow_units() | {"": network.units.flow.si}
    found = _FLOW.fullmatch(text.strip().lower().replace("³", "3"))
    if not (name and found and found[2] in units):
        raise InputError(
            f"{option}: expected LINK=Q, where Q is a number of {network.units.flow.name}, or has "
            "a unit, as in 20L/s, 70m3/h or 300gpm."
        )
    require_known(name, network.links, "link", option)
    return name, float(found[1]) * units[found[2]]
