"""Finding the tanks that are too small to be storage, such as pressure vessels.

A schedule cannot switch a pump within a step, so the pumps that such a tank switches keep their
own controls.
"""

import math
from dataclasses import replace
from statistics import fmean

import networkx as nx
import numpy as np

from consigne.hydraulics.controls import CLOSED
from consigne.hydraulics.network import Kind, Network
from consigne.hydraulics.units import HOUR
from consigne.runtime.errors import InputError, listed
from consigne.scenarios.terms import Terms

_ONE_WAY = (Kind.CHECK_VALVE, Kind.PRV, Kind.PSV, Kind.FCV)


def with_vessels(network: Network, terms: Terms) -> Network:
    """Fill in `Network.vessels`. A pump that --valve names is scheduled all the same."""
    switching = _pumps_by_tank(network)
    zones = _Zones(network, switching)
    lasts = {tank: zones.lasts(tank) for tank in switching}
    left = {tank: tuple(k for k in own if k not in terms.valve) for tank, own in switching.items()}
    links = {*network.pumps, *network.switched, *terms.valve}
    # Under a step so long that no tank lasts it, those that last an hour are still storage.
    for seconds in (terms.step * 60, min(terms.step * 60, HOUR)):
        vessels = {tank: pumps for tank, pumps in left.items() if pumps and lasts[tank] < seconds}
        network = replace(network, vessels=vessels)
        if not vessels or links - {*network.vessel_pumps}:
            return network
    raise InputError(
        "There is nothing to schedule: every pump is switched by a tank too small to last a step "
        f"({listed(list(vessels))}). Shorten --step, or schedule a pump all the same with "
        f"--valve {network.vessel_pumps[0]}."
    )


def _pumps_by_tank(network: Network) -> dict[str, list[str]]:
    """List the pumps that each tank switches, through an enabled control or rule."""
    pairs = [(control.node, control.link) for control in network.controls if control.enabled]
    pairs += [(node, k) for rule in network.rules for node in rule.nodes for k in rule.targets]
    found: dict[str, list[str]] = {}
    for node, link in dict.fromkeys(pairs):
        if node and node in network.tanks and link in network.pumps:
            found.setdefault(node, []).append(link)
    return found


class _Zones:
    """The pieces of a network within which water can flow either way, and what each one holds."""

    def __init__(self, network: Network, switching: dict[str, list[str]]) -> None:
        self._network, self._switching = network, switching
        worked = {control.link for control in network.controls if control.enabled}
        worked.update(name for rule in network.rules for name in rule.targets)
        links = [
            link
            for link in network.links.values()
            if not link.pump and (link.setting != CLOSED or link.id in worked)
        ]
        mains = nx.Graph((x.start, x.end) for x in links if x.kind not in _ONE_WAY)
        mains.add_nodes_from(network.nodes)
        pieces = list(nx.connected_components(mains))
        self._zone = zone = {node: k for k, nodes in enumerate(pieces) for node in nodes}
        self._downhill = nx.DiGraph((zone[x.start], zone[x.end]) for x in links)
        self._downhill.add_nodes_from(range(len(pieces)))
        self._volumes, self._demands = np.zeros((2, len(pieces)))  # m3, and mean m3/s
        for name, tank in network.tanks.items():
            self._volumes[zone[name]] += tank.volume(tank.max_level) - tank.volume(tank.min_level)
        for name in network.reservoirs:
            self._volumes[zone[name]] = math.inf
        means = {None: 1.0} | {name: fmean(values) for name, values in network.patterns.items()}
        for name, junction in network.junctions.items():
            self._demands[zone[name]] += sum(x.flow * means[x.pattern] for x in junction.demands)

    def lasts(self, tank: str) -> float:
        """Estimate the seconds in which a tank's zone empties, or fills from its wells.

        Lower zones may be what drains it, or may have storage of their own that cannot flow back.
        """
        own = self._zone[tank]
        return min(self._last({own}), self._last({own, *nx.descendants(self._downhill, own)}))

    def _last(self, zones: set[int]) -> float:
        """Estimate the seconds that these zones last, with the pumps that their tanks switch off.

        Any other pump that helps is at its duty point.
        """
        network, zone = self._network, self._zone
        off = {k for tank, pumps in self._switching.items() if zone[tank] in zones for k in pumps}
        demand = float(self._demands[list(zones)].sum())
        flow = abs(demand)
        for name, pump in network.pumps.items():
            link = network.links[name]
            inward = (zone[link.end] in zones) - (zone[link.start] in zones)
            if name not in off and inward * demand > 0:
                flow -= pump.duty[0]
        return float(self._volumes[list(zones)].sum()) / flow if flow > 0 else math.inf
