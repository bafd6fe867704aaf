"""A zone's districts, the arcs that join them, and the corners at which each arc is extreme.

Pumps divide a zone into districts, in each of which the water must balance. The flows that enter
those balances are the arcs: what each tank and each reservoir receives, what each station passes,
and what each district consumes, in that order. A station is all the pumps from one district to
another.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from consigne.hydraulics.controls import CLOSED
from consigne.hydraulics.system import System
from consigne.runtime.arrays import Bools, Floats, Ints

_FEW_TANKS = 4  # with more, a district's largest is spared corners of its own


@dataclass(frozen=True)
class Corners:
    """The corners of a box at which a zone is solved. The lowest and the highest come first."""

    patterns: Bools  # (corners, tanks), true at a tank's high end
    roles: Ints  # (2, arcs): the corner at which each arc is least, and most; or -1


class Districts:
    def __init__(self, system: System) -> None:
        network, graph = system.network, nx.Graph()
        graph.add_nodes_from(network.nodes)
        for link in network.links.values():  # one that stays closed divides districts too
            if not link.pump and (link.setting != CLOSED or link.id in system.changing):
                graph.add_edge(link.start, link.end)
        self.of = {x: k for k, own in enumerate(nx.connected_components(graph)) for x in own}
        self._tanks = list(network.tanks.values())
        self.terminals = [*network.tanks, *network.reservoirs]
        # A pump with a bypass has both ends in one district, and so is a station by itself.
        ends = [(self.of[x.start], self.of[x.end], x.id) for x in network.links.values() if x.pump]
        keys = [(start, end, name if start == end else "") for start, end, name in ends]
        self._stations = list(dict.fromkeys(keys))
        # (pumps, stations): 1 where the pump belongs to the station.
        self.members: Floats = np.eye(len(self._stations))[list(map(self._stations.index, keys))]
        self.station_arcs = slice(len(self.terminals), len(self.terminals) + len(self._stations))
        self.consumption_arcs = slice(self.station_arcs.stop, None)

    @cached_property
    def balances(self) -> Floats:
        """Return (districts, arcs) signs: 1 where an arc feeds a district, -1 where it draws."""
        unit = np.eye(max(self.of.values()) + 1)
        taken = (-unit[self.of[name]] for name in self.terminals)
        passed = (unit[end] - unit[start] for start, end, _ in self._stations)
        return np.array([*taken, *passed, *-unit]).T

    @cached_property
    def largest_tanks(self) -> dict[int, int]:
        """Return the number of the largest tank in each district that has a tank."""
        by_size = sorted(range(len(self._tanks)), key=lambda k: self._tanks[k].area)
        return {self.of[self._tanks[k].id]: k for k in by_size}

    @cached_property
    def corners(self) -> Corners:
        """Find the corners of a box at which each arc's flow is least and most.

        A set of tanks receives most when they are low and all others are high. That holds for each
        tank, and for all the tanks beyond a station that is their only way to the rest. Reservoirs
        receive most, and districts consume most, when every tank is high.
        """
        count = len(self._tanks)
        patterns = {(False,) * count: 0} | {(True,) * count: int(count > 0)}
        roles = np.repeat([[0], [int(count > 0)]], self.balances.shape[1], axis=1)
        by_balance = self.largest_tanks.values() if count > _FEW_TANKS else ()
        alone = (
            [x == k for x in range(count)] if k not in by_balance else None for k in range(count)
        )
        receivers = dict(enumerate(alone))
        receivers |= enumerate(map(self._beyond, range(len(self._stations))), len(self.terminals))
        for (arc, own), end in itertools.product(receivers.items(), (0, 1)):
            pattern = tuple(each != end for each in own or ())
            roles[end, arc] = -1 if own is None else patterns.setdefault(pattern, len(patterns))
        return Corners(np.array(list(patterns), dtype=bool).reshape(len(patterns), count), roles)

    def _beyond(self, station: int) -> list[bool] | None:
        """Mark the tanks that a station feeds, unless they have another way to its suction side."""
        (start, end, _), graph = self._stations[station], nx.Graph()
        graph.add_node(end)
        graph.add_edges_from(own[:2] for k, own in enumerate(self._stations) if k != station)
        fed = nx.node_connected_component(graph, end)
        return None if start in fed else [self.of[tank.id] in fed for tank in self._tanks]
