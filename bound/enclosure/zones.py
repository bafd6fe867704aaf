"""A network cut at its tanks and reservoirs. Given the levels, each zone is solved on its own."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from consigne.bound.enclosure.allowances import LEAST_FLOW_ERROR, flow_error
from consigne.bound.enclosure.districts import Districts
from consigne.bound.enclosure.pumps import StandIns
from consigne.hydraulics.compiled.layout import lay_out
from consigne.hydraulics.compiled.steady import States, solve_steady
from consigne.hydraulics.compiled.tables import Work
from consigne.hydraulics.controls import CLOSED, OPEN
from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats, Ints

FULL, EMPTY = math.inf, -math.inf  # as volumes: a tank that holds its links shut against the flow
_INSIDE = 1e-7  # m from the top or the bottom, at which a tank does not yet hold them shut
_SECONDS_PER_LINK = 4e-8  # for one solution in one lane
_FIXED_LINKS = 12  # the work of a solution that does not grow with the network, in links


def unsure_links(system: System) -> tuple[str, ...]:
    """List the unscheduled links whose settings at a given time are not known beforehand.

    Besides those that controls and rules work, a constant-power pump may be held shut once it has
    stalled, and a timer may fail to close a link while a tank holds it shut.
    """
    network, timed = system.network, (system.network.links[x.link] for x in system.controls)
    at_tanks = (x.id for x in timed if x.start in network.tanks or x.end in network.tanks)
    latching = (name for name, pump in network.pumps.items() if not pump.heads)
    names = dict.fromkeys((*system.operated, *at_tanks, *latching))
    return tuple(name for name in names if name not in system.scheduled)


def possible_settings(system: System, name: str) -> list[float]:
    """List the settings that one of `unsure_links` can have."""
    link, actions = system.network.links[name], (x for rule in system.rules for x in rule.actions)
    settings = {link.setting, *(each.setting for each in system.controls if each.link == name)}
    settings |= {x.setting for x in actions if x.link == name and x.setting is not None}
    if not link.pump:
        return sorted(settings)
    settings |= set(system.network.patterns.get(link.pump.speed_pattern or "", ()))
    settings |= set() if link.pump.heads else {CLOSED}
    return sorted({1.0 if x == OPEN else x if x > 0 else CLOSED for x in settings})


def zone_members(system: System) -> list[tuple[set[str], set[str]]]:
    """Return the nodes and the links of each zone. A tank or a reservoir may be in several."""
    network, graph = system.network, nx.Graph()
    for link in network.links.values():
        ends = (node for node in (link.start, link.end) if node in network.junctions)
        graph.add_node(link)
        graph.add_edges_from((link, node) for node in ends)
    zones = ([x for x in own if not isinstance(x, str)] for own in nx.connected_components(graph))
    return [
        ({node for link in links for node in (link.start, link.end)}, {link.id for link in links})
        for links in zones
    ]


@dataclass(frozen=True)
class Solutions:
    """A zone's hydraulics, with a row for each state. A row that did not settle is all NaN."""

    flows: Floats  # (rows, arcs) m3/s
    heads: Floats  # (rows, 2, pumps) m, at suction and discharge
    breaches: Floats  # (rows, 2) m by which a pressure is under its minimum, and over its maximum


class Zone:
    def __init__(
        self,
        system: System,
        times: Ints,
        stand_ins: Sequence[StandIns] = (),
        is_solved: bool = True,
        shared: Collection[str] = (),
    ) -> None:
        """Lay out a system whose unsure links are scheduled, for periods that begin at `times`.

        Without `is_solved`, nothing is ever learnt of its hydraulics. The `shared` reservoirs are
        in other zones too.
        """
        network = system.network
        self.system, self.times, self._layout = system, times, lay_out(system, times)
        self.tanks, self.pumps = list(network.tanks.values()), list(network.pumps)
        self.districts, self.stand_ins = Districts(system), stand_ins
        self.is_solved = is_solved
        self.is_shared = np.array([name in shared for name in network.reservoirs], dtype=bool)
        self.effort = _SECONDS_PER_LINK * (len(self._layout.model.links) + _FIXED_LINKS)
        self.flow_error = flow_error(system)
        self._periods = [each for own in self._layout.periods for each in own]
        model = self._layout.model
        self._device_links = model.links[len(model.links) - len(model.devices) :]
        self._pump_devices = [self._layout.devices.index(name) for name in self.pumps]

    @cached_property
    def demands(self) -> Floats:
        """Sum the negative demands, and the positive ones, as (periods, 2, districts)."""
        network = self.system.network
        sums = np.zeros((len(self.times), 2, len(self.districts.balances)))
        factors = {x: network.multipliers(x, self.times) for x in (None, *network.patterns)}
        for name, junction in network.junctions.items():
            flow = sum(each.flow * factors[each.pattern] for each in junction.demands)
            sums[:, 0, self.districts.of[name]] += np.minimum(flow, 0)
            sums[:, 1, self.districts.of[name]] += np.maximum(flow, 0)
        return sums

    @cached_property
    def leaky(self) -> list[int]:
        """List the districts whose consumption depends on their pressures."""
        junctions = self.system.network.junctions.values()
        return sorted({self.districts.of[x.id] for x in junctions if x.emitter or any(x.leakage)})

    def speeds(self, period: int, settings: Floats) -> Floats:
        """Return the (rows, pumps) speeds under these settings of the scheduled links."""
        devices = self._pump_devices
        columns = self._layout.model.devices["column"][devices]
        speeds = np.tile(self._periods[period].settings[devices], (len(settings), 1))
        speeds[:, columns >= 0] = settings[:, columns[columns >= 0]]
        return np.maximum(speeds, 0)

    def solve(self, period: int, volumes: Floats, settings: Floats) -> Solutions:
        """Solve the hydraulics of each state, trying once more where they do not settle."""
        found = self._solved(period, volumes, settings)
        rows = np.flatnonzero(np.isnan(found.breaches[:, 0]))
        if self.is_solved and len(rows):
            again = self._solved(period, volumes[rows], settings[rows])
            for values, own in zip(vars(found).values(), vars(again).values(), strict=True):
                values[rows] = own
        return found

    def _solved(self, period: int, volumes: Floats, settings: Floats) -> Solutions:
        layout, count = self._layout, len(volumes)
        model = layout.model._replace(accuracy=LEAST_FLOW_ERROR)
        links = self._device_links[self._pump_devices]
        nodes = np.concatenate([links["start"], links["end"]]).astype(np.int64)
        sizes = len(model.devices), len(nodes), 2
        outputs = *(np.zeros((count, size)) for size in sizes), np.zeros(count)
        jobs = States(self._levels(volumes), np.ascontiguousarray(settings), nodes, *outputs)
        if count and self.is_solved:
            solve_steady(model, self._periods[period], jobs, Work.for_model(model, layout.nodes))
        flows, heads = jobs.flows @ self._arcs_of_devices, jobs.heads.reshape(count, 2, len(links))
        for values in (flows, heads, jobs.breaches):
            values[jobs.solved == 0] = np.nan
        return Solutions(flows, heads, jobs.breaches)

    @cached_property
    def _arcs_of_devices(self) -> Floats:
        """Return the (devices, arcs) matrix that turns the devices' flows into the arcs'."""
        links, districts = self._device_links, self.districts
        terminals = len(self._periods[0].demands) + np.arange(len(districts.terminals))
        received = 1.0 * (links["end"][:, None] == terminals)
        received -= links["start"][:, None] == terminals
        known = np.hstack([received, np.eye(len(links))[:, self._pump_devices] @ districts.members])
        consumed = known @ districts.balances[:, : districts.station_arcs.stop].T
        return np.hstack([known, consumed])

    def _levels(self, volumes: Floats) -> Floats:
        levels = np.empty(volumes.shape)
        for k, tank in enumerate(self.tanks):
            own, (heights, held) = volumes[:, k], np.array(tank.volumes).T
            margin = _INSIDE * np.isfinite(own)
            least, most = tank.min_level + margin, tank.max_level - margin
            inside = np.clip(np.interp(own, held, heights), least, most)
            levels[:, k] = np.where(own == FULL, most, np.where(own == EMPTY, least, inside))
        return levels
