"""Reading one hydraulic solution out of EPANET."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.epanet.link_states import Links, LinkStates
from consigne.hydraulics.epanet.project import Gauges, Project, link_index, node_index
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.epanet.violations import Breach
from consigne.hydraulics.stepping import STALLED_FLOW
from consigne.hydraulics.system import CUT_OFF_PRESSURE, PRESSURE_TOLERANCE, System
from consigne.runtime.arrays import Floats, Ints

LOOSEST_BALANCE = 1e-2


@dataclass(frozen=True)
class Reading:
    """One hydraulic solution, in SI."""

    heads: Floats  # at every node
    levels: Floats
    inflows: Floats  # per tank
    spills: Floats
    pressures: Floats  # per junction of `System.min_pressures`
    capped: Floats  # the pressures per junction of `System.max_pressures`
    draws: Floats  # per reservoir; water that flows back into one counts for nothing
    power: Floats
    stalled: Floats
    wastes: Floats  # m3/s, for each of `System.wastes`
    balanced: bool
    links: LinkStates


class Meter:
    """Takes a `Reading` from a project that holds the system's network."""

    def __init__(self, project: Project, system: System) -> None:
        self._project, self._network = project, system.network
        self._gauges = Gauges(project)
        tanks = system.network.tanks.values()
        self._tanks = self.node_positions(system.network.tanks)
        self._bottoms = np.array([tank.elevation for tank in tanks])
        self._limits = system.min_levels, system.max_levels
        self._brims = np.array([math.inf if t.may_overflow else t.max_level for t in tanks])
        self._watched = self._junctions(system.min_pressures), self._junctions(system.max_pressures)
        self._reservoirs = self.node_positions(system.network.reservoirs)
        self._pumps = Links(project, system.network, system.network.pumps)
        self._wastes = np.array([waste.kind for waste in system.wastes])
        assets = {kind: tuple(x.asset for x in system.wastes if x.kind == kind) for kind in Breach}
        self._wells, self._well_grounds = self._junctions(assets[Breach.LOST_WATER])
        self._emitters = self.node_positions(assets[Breach.EMITTER_INFLOW])
        self._overflowing = [list(self._network.tanks).index(k) for k in assets[Breach.OVERFLOW]]
        breakers = (self._network.links[name] for name in assets[Breach.LIFTED_WATER])
        self._breakers = [
            (link_index(project, link.id), self.node_positions((link.start, link.end)))
            for link in breakers
        ]

    def node_positions(self, nodes: Iterable[str]) -> Ints:
        return np.array([node_index(self._project, name) - 1 for name in nodes], dtype=np.int64)

    def _junctions(self, names: Collection[str]) -> tuple[Ints, Floats]:
        """Return the positions and the elevations of these junctions."""
        elevations = [self._network.junctions[name].elevation for name in names]
        return self.node_positions(names), np.array(elevations)

    def flow(self, link: int) -> float:
        return en.getlinkvalue(self._project, link, en.FLOW) * self._network.units.flow.si

    def levels(self) -> Floats:
        heads = self._gauges.nodes(en.HEAD)[self._tanks]
        levels = heads * self._network.units.length.si - self._bottoms
        for limit in self._limits:  # "exactly full" must survive the round-off of units
            levels = np.where(np.abs(levels - limit) < 1e-9, limit, levels)
        return levels

    def read(self) -> Reading:
        p, units = self._project, self._network.units
        heads, levels = self._gauges.nodes(en.HEAD) * units.length.si, self.levels()
        demands = self._gauges.nodes(en.DEMAND) * units.flow.si
        inflows = demands[self._tanks]
        pressures, capped = (heads[nodes] - grounds for nodes, grounds in self._watched)
        allowed = max(LOOSEST_BALANCE, self._network.options.accuracy)
        links = LinkStates.read(self._gauges)
        return Reading(
            heads=heads,
            levels=levels,
            inflows=inflows,
            spills=np.where(levels >= self._brims, np.maximum(inflows, 0), 0),
            pressures=pressures,
            capped=capped,
            draws=np.maximum(-demands[self._reservoirs], 0),
            power=self._pumps.powers(links),
            stalled=np.where(
                self._pumps.flows(links) < STALLED_FLOW, self._pumps.are_on(links), 0.0
            ),
            wastes=self._wasted(heads, demands, levels),
            balanced=en.getstatistic(p, en.RELATIVEERROR) <= allowed,
            links=links,
        )

    def _wasted(self, heads: Floats, demands: Floats, levels: Floats) -> Floats:
        flows, kinds = np.zeros(len(self._wastes)), self._wastes
        if not len(flows):
            return flows
        is_cut_off = heads[self._wells] - self._well_grounds > CUT_OFF_PRESSURE
        flows[kinds == Breach.LOST_WATER] = -demands[self._wells] * is_cut_off
        if len(self._emitters):
            emitted = self._gauges.nodes(en.EMITTERFLOW)[self._emitters]
            flows[kinds == Breach.EMITTER_INFLOW] = -emitted * self._network.units.flow.si
        flows[kinds == Breach.LIFTED_WATER] = [
            -self.flow(link) * (heads[start] - heads[end] > PRESSURE_TOLERANCE)
            for link, (start, end) in self._breakers
        ]
        is_full = (levels >= self._limits[1])[self._overflowing]
        flows[kinds == Breach.OVERFLOW] = demands[self._tanks[self._overflowing]] * is_full
        return np.maximum(np.nan_to_num(flows), 0)
