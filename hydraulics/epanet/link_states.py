"""Reading the flows and the settings of many links at once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.controls import CLOSED, OPEN
from consigne.hydraulics.epanet.project import Gauges, Project, link_index
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.network import PIPES, Kind, Network, setting_unit
from consigne.runtime.arrays import Bools, Floats

_REGULATING = 4  # the toolkit's state of a valve that holds its setting


@dataclass(frozen=True)
class LinkStates:
    """What the toolkit gives for every link, in its own order and units."""

    flows: Floats
    statuses: Floats
    settings: Floats
    states: Floats
    powers: Floats

    @staticmethod
    def read(gauges: Gauges) -> "LinkStates":
        codes = en.FLOW, en.STATUS, en.SETTING, en.PUMP_STATE, en.ENERGY
        return LinkStates(*map(gauges.links, codes))


class Links:
    """Some links of a project. Each method gives a value for each of them, in SI."""

    def __init__(self, project: Project, network: Network, names: Iterable[str]) -> None:
        links = [network.links[name] for name in names]
        self._places = np.array([link_index(project, link.id) - 1 for link in links], dtype=int)
        kinds = np.array([link.kind for link in links], dtype=object)
        self._pumps, self._check_valves = kinds == Kind.PUMP, kinds == Kind.CHECK_VALVE
        self._valves = ~np.isin(kinds, [Kind.PUMP, Kind.GPV, *PIPES])
        self._flow_unit, self._setting_units = network.units.flow.si, np.ones(len(links))
        self._setting_units[self._valves] = [
            setting_unit(kind, network.units) for kind in kinds[self._valves]
        ]

    def flows(self, now: LinkStates) -> Floats:
        return now.flows[self._places] * self._flow_unit

    def powers(self, now: LinkStates) -> Floats:
        return now.powers[self._places]

    def are_on(self, now: LinkStates) -> Bools:
        """Say whether each link is switched on. A pump is, even if the hydraulics hold it shut."""
        runs = (now.settings[self._places] > 0) & (now.states[self._places] != en.PUMP_CLOSED)
        return np.where(self._pumps, runs, now.statuses[self._places] != 0)

    def settings(self, now: LinkStates) -> Floats:
        """Return each link's setting, as in `Link.setting`, even if the hydraulics hold it shut."""
        values, states = now.settings[self._places], now.states[self._places]
        regulates = self._valves & ((values != 0) | (states == _REGULATING))
        is_closed = (states == en.PUMP_CLOSED) | (self._pumps & (values <= 0))
        has_value = regulates | (self._pumps & ~is_closed)
        return np.where(has_value, values * self._setting_units, np.where(is_closed, CLOSED, OPEN))

    def are_set_open(self, now: LinkStates) -> Bools:
        """Say whether each link is set open. A check valve always is."""
        return self._check_valves | (self.settings(now) != CLOSED)
