"""Reading one hydraulic solution out of EPANET."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.controls import CLOSED, OPEN
from hydraulics.epanet.project import Gauges, Project, link_index, node_index
from hydraulics.epanet.toolkit import en
from hydraulics.epanet.violations import Breach
from hydraulics.network import PIPES, Kind, Link, setting_unit
from hydraulics.stepping import STALLED_FLOW
from hydraulics.system import CUT_OFF_PRESSURE, PRESSURE_TOLERANCE, System

LOOSEST_BALANCE = 1e-2
_REGULATING = 4  # the toolkit's state of a valve that holds its setting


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


class Meter:
    """Takes a `Reading` from a project that holds the system's network."""

    def __init__(self, project: Project, system: System) -> None:
        self._project, self._network = project, system.network
        self._gauges = Gauges(project)
        tanks = system.network.tanks.values()
        self._tanks = self.node_positions(tuple(system.network.tanks))
        self._bottoms = np.array([tank.elevation for tank in tanks])
        self._limits = system.min_levels, system.max_levels
        self._brims = np.array([math.inf if t.may_overflow else t.max_level for t in tanks])
        self._watched = [
            (
                self.node_positions(tuple(names)),
                np.array([self._network.junctions[j].elevation for j in names]),
            )
            for names in (system.min_pressures, system.max_pressures)
        ]
        self._reservoirs = self.node_positions(tuple(system.network.reservoirs))
        self._pumps = [link_index(project, name) for name in system.network.pumps]
        self._pump_set = frozenset(self._pumps)
        self._wastes = np.array([waste.kind for waste in system.wastes])
        assets = {kind: tuple(x.asset for x in system.wastes if x.kind == kind) for kind in Breach}
        self._wells, self._emitters, self._overflows = (
            self.node_positions(assets[kind])
            for kind in (Breach.LOST_WATER, Breach.EMITTER_INFLOW, Breach.OVERFLOW)
        )
        wells = (self._network.junctions[name] for name in assets[Breach.LOST_WATER])
        self._well_grounds = np.array([well.elevation for well in wells])
        self._overflowing = [list(self._network.tanks).index(k) for k in assets[Breach.OVERFLOW]]
        breakers = (self._network.links[name] for name in assets[Breach.LIFTED_WATER])
        self._breakers = [
            (link_index(project, link.id), self.node_positions((link.start, link.end)))
            for link in breakers
        ]

    @cached_property
    def _links(self) -> Ints:
        return np.array([link_index(self._project, name) - 1 for name in self._network.links])

    def node_positions(self, nodes: tuple[str, ...]) -> Ints:
        return np.array([node_index(self._project, name) - 1 for name in nodes], dtype=np.int64)

    def flow(self, link: int) -> float:
        return en.getlinkvalue(self._project, link, en.FLOW) * self._network.units.flow.si

    def flows(self) -> Floats:
        """The flow in every link, in the network's order."""
        return self._gauges.links(en.FLOW)[self._links] * self._network.units.flow.si

    def is_on(self, link: int) -> bool:
        """Whether the link is switched on, even if the hydraulics hold it shut."""
        p = self._project
        if link not in self._pump_set:
            return bool(en.getlinkvalue(p, link, en.STATUS))
        return (
            en.getlinkvalue(p, link, en.SETTING) > 0
            and en.getlinkvalue(p, link, en.PUMP_STATE) != en.PUMP_CLOSED
        )

    def setting(self, link: Link, index: int) -> float:
        """What the link is set to, as in `Link.setting`, even if the hydraulics hold it shut."""
        state = en.getlinkvalue(self._project, index, en.PUMP_STATE)
        value = en.getlinkvalue(self._project, index, en.SETTING)
        if link.pump:
            return value if value > 0 and state != en.PUMP_CLOSED else CLOSED
        if link.kind not in (Kind.GPV, *PIPES) and (value or state == _REGULATING):
            return value * setting_unit(link.kind, self._network.units)
        return CLOSED if state == en.PUMP_CLOSED else OPEN

    def is_set_open(self, link: Link, index: int) -> bool:
        """A check valve always is: only the hydraulics shut it."""
        return link.kind == Kind.CHECK_VALVE or self.setting(link, index) != CLOSED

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
        return Reading(
            heads=heads,
            levels=levels,
            inflows=inflows,
            spills=np.where(levels >= self._brims, np.maximum(inflows, 0), 0),
            pressures=pressures,
            capped=capped,
            draws=np.maximum(-demands[self._reservoirs], 0),
            power=np.array([en.getlinkvalue(p, pump, en.ENERGY) for pump in self._pumps]),
            stalled=np.array(
                [self.flow(pump) < STALLED_FLOW and self.is_on(pump) for pump in self._pumps], float
            ),
            wastes=self._wasted(heads, demands, levels),
            balanced=en.getstatistic(p, en.RELATIVEERROR) <= allowed,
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
        flows[kinds == Breach.OVERFLOW] = demands[self._overflows] * is_full
        return np.maximum(np.nan_to_num(flows), 0)
