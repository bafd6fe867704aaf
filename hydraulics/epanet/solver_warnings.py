"""What EPANET warns of during a replay, gathered by asset and put into words.

EPANET's own report repeats each warning at every solution, and names no junction for a negative
pressure. So the conditions behind its warnings are read from the toolkit instead.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from consigne.hydraulics.epanet.meter import Reading
from consigne.hydraulics.epanet.project import Gauges, Project
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.network import Kind, Link
from consigne.hydraulics.system import LEVEL_TOLERANCE, System
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import listed

# The toolkit's states of a link.
_CLOSED, _PAST_CURVE, _LACKS_FLOW, _LACKS_PRESSURE = 2, 5, 6, 7
_BY_STATE = {  # the text before the hours, and after them
    _PAST_CURVE: (
        "EPANET warns that pump {} exceeds the maximum flow of its curve",
        ". Its head and power there are extrapolated, so check the curve.",
    ),
    _LACKS_FLOW: ("EPANET warns that valve {} is open but cannot deliver its flow", "."),
    _LACKS_PRESSURE: ("EPANET warns that valve {} is open but cannot deliver its pressure", "."),
}
_NEGATIVE = "EPANET warns of negative pressures"
_LOST_ORDER = (
    ", although the schedule closes it. EPANET ignores that order while a full or an empty tank "
    "is holding the link shut. Close it at a time when the tank is neither."
)
_LEAST_SHOWN = 60  # s: a shorter spell is given by its start alone


class WarningLog:
    def __init__(self, project: Project, system: System) -> None:
        self._project, self._system, self._gauges = project, system, Gauges(project)
        self._network = network = system.network
        self._grounds = np.array([junction.elevation for junction in network.junctions.values()])
        self._links = list(network.links)
        self._trials = en.getoption(project, en.TRIALS)
        # The instants of each warning, by the text before its times and the text after them.
        self._instants: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._negative: dict[str, None] = {}

    def see(self, instant: int, reading: Reading) -> None:
        for warning in self._found(reading):
            self._instants[warning].append(instant)

    def compare(self, instant: int, ordered: Floats, running: Sequence[bool]) -> None:
        """Note the links that are on although a schedule's row has them off."""
        for name, value, is_on in zip(self._system.scheduled, ordered, running, strict=True):
            if is_on and not value and name in self._system.at_tanks:
                self._instants[f"Link {name} is open in EPANET", _LOST_ORDER].append(instant)

    def texts(self, times: Sequence[int]) -> tuple[str, ...]:
        """Write a warning for each asset and cause, given the times of the instants."""
        found = []
        for (before, after), instants in self._instants.items():
            if spells := list(self._spells(instants, times)):
                junctions = f"{listed(list(self._negative))}." if before == _NEGATIVE else ""
                found.append(f"{before} {listed(spells)}{after}{junctions}")
        return tuple(found)

    def _spells(self, instants: list[int], times: Sequence[int]) -> Iterator[str]:
        held, clock = np.array([k for k in instants if k + 1 < len(times)]), self._system.clock
        for spell in np.split(held, np.flatnonzero(np.diff(held) > 1) + 1) if len(held) else ():
            start, end = times[spell[0]], times[spell[-1] + 1]
            brief = end - start < _LEAST_SHOWN
            yield f"at {clock.text(start)}" if brief else clock.between(start, end)

    def _found(self, reading: Reading) -> Iterator[tuple[str, str]]:
        p, network = self._project, self._network
        codes = self._gauges.links(en.PUMP_STATE)
        for k in np.flatnonzero(codes >= _PAST_CURVE).tolist():
            before, after = _BY_STATE[int(codes[k])]
            yield before.format(self._links[k]), after
        if reading.stalled.any():
            states = dict(zip(self._links, codes.tolist(), strict=True))
            for name, stalled in zip(network.pumps, reading.stalled.tolist(), strict=True):
                if stalled:
                    cause = self._stall_cause(network.links[name], states, reading)
                    yield f"Pump {name} is on but moves no water", f", since {cause}"
        count = len(self._grounds)
        served = self._gauges.nodes(en.DEMAND)[:count] > 0
        low = np.flatnonzero(served & (reading.heads[:count] < self._grounds))
        if len(low):
            self._negative |= dict.fromkeys(network.nodes[k] for k in low.tolist())
            yield _NEGATIVE, ", at these junctions: "
        if en.getstatistic(p, en.ITERATIONS) > self._trials:
            if en.getstatistic(p, en.RELATIVEERROR) <= network.options.accuracy:
                yield "EPANET warns that links keep changing status", ", so it may be unstable."
            else:
                yield "EPANET warns that it does not reach the file's accuracy", "."

    def _stall_cause(self, pump: Link, states: dict[str, float], reading: Reading) -> str:
        network = self._network
        levels = dict(zip(self._network.tanks, reading.levels.tolist(), strict=True))
        for downstream in (True, False):
            barriers = self._barriers(pump, downstream, states, levels)
            if barriers is None:
                continue
            tanks = [name for name in barriers if barriers[name]]
            if tanks and downstream:
                return (
                    f"tank {listed(tanks)} is full. Stop the pump when that happens, or solve "
                    "with --never-full."
                )
            if tanks:
                return f"tank {listed(tanks)}, which feeds it, is empty."
            side = "its water has nowhere to go" if downstream else "no water reaches it"
            return f"{side}: {listed(list(barriers))} is closed." if barriers else f"{side}."
        if pump.pump and pump.pump.heads:
            heads = dict(zip(network.nodes, reading.heads.tolist(), strict=True))
            speed = en.getlinkvalue(self._project, self._links.index(pump.id) + 1, en.SETTING)
            if heads[pump.end] - heads[pump.start] > 0.99 * pump.pump.heads[0][1] * speed**2:
                return "the head across it is more than it can deliver at that speed."
        return "EPANET holds it shut."

    def _barriers(
        self, pump: Link, downstream: bool, states: dict[str, float], levels: dict[str, float]
    ) -> dict[str, bool] | None:
        """Find what shuts off one side of a pump, or return None if that side is open.

        Each ID maps to True for a tank, and to False for a link.
        """
        network, found = self._network, dict[str, bool]()
        waiting = [pump.end if downstream else pump.start]
        seen = set(waiting)
        while waiting:
            node = waiting.pop()
            if tank := network.tanks.get(node):
                room = (
                    tank.max_level - levels[node] if downstream else levels[node] - tank.min_level
                )
                if room > LEVEL_TOLERANCE or (downstream and tank.may_overflow):
                    return None
                found[node] = True
                continue
            if node in network.reservoirs or (downstream and network.junctions[node].has_demand):
                return None
            for link in network.links_at[node]:
                onward, other = (link.start == node) == downstream, link.other_end(node)
                one_way = link.pump or link.kind in (Kind.CHECK_VALVE, Kind.PRV, Kind.PSV)
                if link is pump or other in seen or (one_way and not onward):
                    continue
                if states[link.id] == _CLOSED and link.kind != Kind.CHECK_VALVE:
                    found[link.id] = False
                else:
                    seen.add(other)
                    waiting.append(other)
        return found
